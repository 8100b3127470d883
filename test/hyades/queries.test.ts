import { describe, expect, test } from 'vitest';
import { check, compact, Hyades, inspect, verifyChanges, verifyExclusion } from '../../dist/index.js';
import { coded, collect, expectVersions, keyOf, openHistory, range, Recording } from '../snapshot/support.js';
import { digest, hex, randomWrites, SUITES, utf8 } from '../support/model.js';

const put = (index, text) => ({ key: keyOf(index), value: utf8(text) });
const remove = (index) => ({ key: keyOf(index), value: undefined });

function differences(older, newer) {
  const keys = [...new Map([...older.entries, ...newer.entries]).values()].sort((a, b) =>
    Buffer.compare(a.keyHash, b.keyHash),
  );
  const changed = keys.filter(({ key }) => older.leaf(key)?.version !== newer.leaf(key)?.version);
  return changed.map(({ key }) => ({ key, before: older.get(key), after: newer.get(key) }));
}

describe.each(SUITES.flatMap((hash) => [1, 5].map((every) => [hash, every])))(
  'with %s and a snapshot every %i',
  (hash, versions) => {
    test("every query agrees with the model, and every proof is the live tree's", async () => {
      const backend = (hash === 'sha256') === (versions === 1) ? 'js' : 'auto';
      const recording = await Recording.open({ seed: versions, hash, backend, snapshotEvery: { versions } });
      const { state, random, models } = recording;
      const history = await openHistory(recording.directory, { maxOpenFiles: 3 });
      const live = [];
      for (let version = 0; version < 28; version += 1 + random(2)) {
        await recording.commit(randomWrites(random, random(25), 40), version);
        const keys = range(0, 3).map(() => keyOf(random(50)));
        const bounds = { start: digest(hash, keys[1]), limit: 1 + random(9) };
        live.push({
          version,
          keys,
          bounds,
          proofs: [await state.prove(keys[0]), await state.proveMany(keys), await state.proveRange(bounds)],
        });
      }
      await state.snapshot();
      for (const isCompressed of [false, true]) {
        if (isCompressed) await compact(recording.directory, { compress: true });
        await expectVersions(history, models);
        expect(history.hash).toBe(hash);
        for (const { version, keys, bounds, proofs } of live.toReversed()) {
          const model = models.get(version);
          expect(await history.prove(keys[0], { version })).toEqual({ ...proofs[0], value: model.get(keys[0]) });
          expect(await history.proveMany(keys, { version })).toEqual(proofs[1]);
          expect(await history.proveRange({ ...bounds, version })).toEqual(proofs[2]);
          expect(await history.proveRange(bounds, { version })).toEqual(proofs[2]);
          expect(await history.get(keys[1], { version })).toEqual(model.get(keys[1]));
          expect(await history.has(keys[2], { version })).toBe(model.get(keys[2]) !== undefined);

          const other = live[random(live.length)].version;
          const expected = differences(models.get(other), model);
          expect(await collect(history.diff(other, version))).toEqual(expected);
          const { oldRoot, root, proof } = await history.proveChanges(other, version);
          expect([oldRoot, root]).toEqual([models.get(other).root(), model.root()]);
          expect(verifyChanges(oldRoot, root, proof, { hash }).map(({ after }) => after)).toEqual(
            expected.map(({ key }) => model.leaf(key)),
          );
        }
        for (const key of range(25, 40).map(keyOf)) {
          expect(await collect(history.keyHistory(key))).toEqual(recording.writesTo(key));
          const [from, to] = [random(30), random(30)].sort((a, b) => a - b);
          expect(await collect(history.keyHistory(key, { from, to }))).toEqual(recording.writesTo(key, from, to));
        }
      }
    });
  },
);

test.each([1, 3])(
  'empty states, empty values, deleted keys and old neighbours survive the files (every %i)',
  async (versions) => {
    const recording = await Recording.open({ snapshotEvery: { versions } });
    const all = range(0, 5);
    const empty = { key: new Uint8Array(0), value: new Uint8Array(0) };
    const blocks = [
      [],
      all.map((index) => put(index, '')),
      ...all.flatMap((index) => [[remove(index)], [], [put(index, 'back')]]),
    ];
    for (const writes of [...blocks, ...all.map((index) => [remove(index)]), [], [empty]])
      await recording.commit(writes);
    await recording.commit([put(1, 'last')], 2 ** 52 - 1);
    await recording.reopen();
    const history = await openHistory(recording.directory);
    await expectVersions(history, recording.models);
    for (const [version, model] of recording.models) {
      for (const key of [empty.key, ...all.map(keyOf)]) {
        const { root, proof, value } = await history.prove(key, { version });
        expect([value, verifyExclusion(root, key, proof)]).toEqual([model.get(key), model.get(key) === undefined]);
      }
    }
    expect(await collect(history.keyHistory(keyOf(1)))).toEqual(recording.writesTo(keyOf(1)));
  },
);

test.each([1, 4])(
  'keyHistory has same-value puts and deletes of a present key, and nothing else (every %i)',
  async (versions) => {
    const recording = await Recording.open({ snapshotEvery: { versions } });
    const blocks = [
      [remove(0)],
      [put(0, 'x'), put(0, 'a')],
      [put(0, 'a')],
      [put(1, 'b')],
      [remove(0)],
      [put(0, 'x'), remove(0)],
      [put(0, '')],
      [remove(0)],
    ];
    for (const writes of blocks) await recording.commit(writes);
    await recording.state.snapshot();
    const history = await openHistory(recording.directory);
    const spelled = async (options) =>
      (await collect(history.keyHistory(keyOf(0), options))).map(({ version, value }) => [
        version,
        value && hex(value),
      ]);
    const all = [
      [2, '61'],
      [3, '61'],
      [5, undefined],
      [7, ''],
      [8, undefined],
    ];
    expect(await spelled()).toEqual(all);
    await compact(recording.directory, { before: 6, keep: [2] });
    expect(await spelled()).toEqual(all.slice(3));
    expect(await spelled({ to: 2 })).toEqual(all.slice(0, 1));
    await expect(spelled({ from: 2 })).rejects.toEqual(coded('UNKNOWN_VERSION', 'whole from 6'));
    await expect(spelled({ to: 4 })).rejects.toEqual(coded('UNKNOWN_VERSION', 'the nearest are 2 and 6'));
  },
);

test('a store without a snapshot opens, and unknown versions name the near ones', async () => {
  const recording = await Recording.open({ hash: 'sha256', snapshotEvery: { versions: 15 } });
  const { directory } = recording;
  const history = await openHistory(directory);
  expect([await history.latest(), await history.versions(), await collect(history.keyHistory(keyOf(0)))]).toEqual([
    undefined,
    [],
    [],
  ]);
  await expect(history.prove(keyOf(0))).rejects.toEqual(coded('UNKNOWN_VERSION', 'no version yet'));
  expect(await inspect(directory)).toMatchObject({ hash: undefined, versions: 0, files: [] });
  expect(await check(directory)).toMatchObject({ latest: undefined, versions: 0 });
  expect((await compact(directory, { before: 3 })).droppedVersions).toBe(0);
  for (const version of [10, 12, 20, 30]) await recording.commit([put(0, `${version}`)], version);
  await recording.state.snapshot();
  expect(await history.get(keyOf(0))).toEqual(utf8('30'));
  expect([await history.versions({ from: 11, to: 29 }), await history.versions({ from: 12, limit: 1 })]).toEqual([
    [12, 20],
    [12],
  ]);
  for (const [version, near] of [
    [9, 'the oldest is 10'],
    [11, 'the nearest are 10 and 12'],
    [25, 'the nearest are 20 and 30'],
    [31, 'the newest is 30'],
  ]) {
    await expect(history.root(version)).rejects.toEqual(coded('UNKNOWN_VERSION', near));
    await expect(history.get(keyOf(0), { version })).rejects.toEqual(coded('UNKNOWN_VERSION', near));
    await expect(collect(history.diff(10, version))).rejects.toEqual(coded('UNKNOWN_VERSION', near));
  }
  const [oldest, latest] = [10, 30].map((version) => ({ version, root: recording.models.get(version).root() }));
  expect(await inspect(directory)).toMatchObject({ format: 2, hash: 'sha256', oldest, latest, versions: 4 });
  expect(await check(directory, { root: latest.root })).toMatchObject({ latest, versions: 4, keys: 1, files: 2 });
  const progress = [];
  await check(directory, { onProgress: (done, total) => progress.push(done / total) });
  expect([progress[0] < 0.1, progress.at(-1), progress]).toEqual([true, 1, progress.toSorted((a, b) => a - b)]);
  await expect(check(directory, { root: oldest.root })).rejects.toEqual(coded('ROOT_MISMATCH', hex(oldest.root)));
});

test('inputs are copied at the call, and results belong to the caller', async () => {
  const recording = await Recording.open({ snapshotEvery: { versions: 2 } });
  await recording.commit([put(0, 'first'), put(1, 'other')]);
  await recording.commit([put(0, 'second')]);
  await recording.state.snapshot();
  const history = await openHistory(recording.directory);
  const scribble = (result) =>
    result instanceof Uint8Array ? new Uint8Array(result.buffer).fill(9) : Object.values(result ?? 0).forEach(scribble);
  const ask = (key, version) => [
    history.prove(key, { version }),
    history.proveMany([key], { version }),
    history.root(version),
    history.latest(),
    ...[history.keyHistory(key), history.entries({ version }), history.diff(1, 2)].map(async (items) =>
      collect(await items),
    ),
  ];
  for (const version of [1, 2]) {
    const key = utf8('...key-0').subarray(3);
    const pending = ask(key, version);
    key.fill(0);
    const first = await Promise.all(pending);
    const copy = structuredClone(first);
    scribble(first);
    expect(await Promise.all(ask(keyOf(0), version))).toEqual(copy);
  }
});

test('bad arguments and a closed history reject', async () => {
  const { directory } = await (await Recording.open()).grow(3);
  const history = await openHistory(directory);
  const refusals = [
    [() => history.get('0xab'), 'INVALID_ARGUMENT', 'hex or text'],
    [() => history.prove(keyOf(0), 2), 'INVALID_ARGUMENT', 'options'],
    [() => history.prove(keyOf(0), { verison: 2 }), 'INVALID_ARGUMENT', 'verison'],
    [() => history.has(keyOf(0), { version: 1.5 }), 'INVALID_VERSION', '1.5'],
    [() => history.root('1'), 'INVALID_ARGUMENT', 'version'],
    [() => history.proveMany([keyOf(0), 'ab']), 'INVALID_ARGUMENT', 'keys[1]'],
    [() => history.proveRange({ start: keyOf(0) }), 'INVALID_ARGUMENT', 'start'],
    [() => history.proveChanges(1, 3, { maxChanges: 0 }), 'LIMIT_EXCEEDED', 'More than 0'],
    [() => history.keyHistory('ab').next(), 'INVALID_ARGUMENT', 'hex or text'],
    [() => history.keyHistory(keyOf(0), { from: 3, to: 1 }).next(), 'INVALID_ARGUMENT', 'from'],
    [() => history.diff(1).next(), 'INVALID_ARGUMENT', 'to'],
    [() => history.entries({ signal: true }).next(), 'INVALID_ARGUMENT', 'signal'],
    [() => Hyades.open(directory), 'INVALID_ARGUMENT', 'options'],
    [() => Hyades.open({}), 'INVALID_ARGUMENT', 'directory'],
    [() => Hyades.open({ directory, maxOpenFiles: 0 }), 'INVALID_ARGUMENT', 'maxOpenFiles'],
  ];
  for (const [call, code, text] of refusals) await expect(call(), String(call)).rejects.toEqual(coded(code, text));
  const running = history.entries();
  await running.next();
  await history.close();
  for (const call of [history.prove(keyOf(0)), history.versions(), history.latest(), running.next()])
    await expect(call).rejects.toEqual(coded('CLOSED'));
});
