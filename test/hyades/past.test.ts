// Handles on one state, and their views.
import { describe, expect, test, vi } from 'vitest';
import { footingOf } from '../../dist/hyades/past-state.js';
import { applyWitness, compact, verifyExclusion, verifyInclusion } from '../../dist/index.js';
import { missingFile } from '../../dist/snapshot/format/faults.js';
import { coded, collect, keyOf, openHistory, range, Recording } from '../snapshot/support.js';
import { randomWrites, stage, utf8 } from '../support/model.js';

const KEYS = range(0, 44).map(keyOf);

async function expectReads(source, model) {
  const values = KEYS.map((key) => model.get(key));
  expect(KEYS.map((key) => source.getSync(key))).toEqual(values);
  expect(await source.getMany(KEYS)).toEqual(values);
  expect(await Promise.all(KEYS.map((key) => source.get(key)))).toEqual(values);
  expect(KEYS.map((key) => source.hasSync(key))).toEqual(values.map(Boolean));
  expect(await Promise.all(KEYS.map((key) => source.has(key)))).toEqual(values.map(Boolean));
  for (const key of KEYS.slice(-9)) {
    const [{ root, proof }, value, options] = [await source.prove(key), model.get(key), { hash: model.hash }];
    expect(root).toEqual(model.root());
    expect(value ? verifyInclusion(root, key, value, proof, options) : verifyExclusion(root, key, proof, options)).toBe(
      true,
    );
  }
}

describe.for(['blake2s', 'sha256'])('with %s', (hash) => {
  test('a handle answers as the history does, on and between snapshots, by version and by root', async () => {
    const recording = await (await Recording.open({ hash, snapshotEvery: { versions: 3 } })).grow(7);
    const history = await openHistory(recording.directory);
    for (const [version, model] of recording.models) {
      const past = await history.at({ version });
      expect([past.version, past.root, past.hash]).toEqual([version, model.root(), hash]);
      await expectReads(past, model);
      expect(await history.getMany(KEYS, { version })).toEqual(KEYS.map((key) => model.get(key)));
      expect(await collect(past.entries())).toEqual(await collect(history.entries({ version })));
      expect(await past.proveMany(KEYS)).toEqual(await history.proveMany(KEYS, { version }));
      expect(await past.proveRange({ limit: 3 })).toEqual(await history.proveRange({ limit: 3, version }));
      const newestAlike = [...recording.models].findLast(([, other]) => `${other.root()}` === `${past.root}`)[0];
      expect((await history.at({ root: past.root })).version).toBe(newestAlike);
    }
  });

  test('views of a past state give the roots and witnesses of the model', async () => {
    const recording = await (await Recording.open({ hash, snapshotEvery: { versions: 3 } })).grow(5);
    const history = await openHistory(recording.directory);
    for (const [version, stored] of recording.models) {
      let [source, model] = [await history.at({ version }), stored];
      for (const next of [version + 1, version + 5]) {
        const view = source.view(next === version + 1 ? {} : { version: next });
        const writes = randomWrites(recording.random, 9, 45);
        stage(view, writes);
        const mark = view.savepoint();
        stage(view, randomWrites(recording.random, 9, 45));
        view.revertTo(mark);
        const after = model.clone().commit(next, writes);
        await expectReads(view, after);
        expect(await view.root()).toEqual(after.root());
        expect(applyWitness(model.root(), await view.witness(), { version: next, writes }, { hash })).toEqual(
          after.root(),
        );
        [source, model] = [view, after];
      }
    }
  });
});

test('a handle fails once its state is gone, even if its number is in use again', async () => {
  const recording = await Recording.open({ snapshotEvery: { versions: 2 } });
  const write = (text) => recording.commit([{ key: keyOf(0), value: utf8(text) }]);
  for (const version of range(1, 6)) await write(`old ${version}`);
  await recording.state.snapshot();
  const history = await openHistory(recording.directory);
  const [first, third, fifth] = await Promise.all([1, 3, 5].map((version) => history.at({ version })));
  const view = fifth.view();
  await recording.rollback(4);
  await write('new');
  await recording.state.snapshot();
  await compact(recording.directory, { before: 3 });
  for (const [source, code] of [
    [first, 'UNKNOWN_VERSION'],
    [fifth, 'ROLLED_BACK'],
    [view, 'ROLLED_BACK'],
  ]) {
    expect(() => source.getSync(keyOf(0))).toThrow(coded(code));
    await expect(source.prove(keyOf(0))).rejects.toEqual(coded(code));
  }
  await expect(collect(fifth.entries())).rejects.toEqual(coded('ROLLED_BACK'));
  expect(third.getSync(keyOf(0))).toEqual(utf8('old 3'));
  await expect(history.at({ root: fifth.root })).rejects.toEqual(coded('UNKNOWN_VERSION', 'root'));
  await expect(history.at({ version: 5, root: fifth.root })).rejects.toEqual(coded('ROOT_MISMATCH'));
  await history.close();
  expect(() => third.getSync(keyOf(0))).toThrow(coded('CLOSED'));
});

test('a view goes stale when one beneath it changes, and stray options are refused', async () => {
  const recording = await (await Recording.open()).grow(2);
  const history = await openHistory(recording.directory);
  const past = await history.at();
  const [parent, key] = [past.view(), keyOf(0)];
  const grandchild = parent.view().view();
  parent.put(key, key);
  expect(() => grandchild.getSync(key)).toThrow(coded('STALE_VIEW', 'written'));
  parent.discard();
  await expect(parent.root()).rejects.toEqual(coded('STALE_VIEW', 'discarded'));
  expect(() => past.view({ version: 2 })).toThrow(coded('INVALID_VERSION'));
  expect(() => past.getSync(key, { version: 1 })).toThrow(coded('INVALID_ARGUMENT', 'history.at()'));
  await expect(history.at(1)).rejects.toEqual(coded('INVALID_ARGUMENT'));
  await expect(history.latest({ version: 1 })).rejects.toEqual(coded('INVALID_ARGUMENT'));
  await expect(history.proveRange({ version: 1 }, { version: 2 })).rejects.toEqual(coded('INVALID_VERSION'));
});

test('an iteration that meets a passing fault after it has cut a batch leaves nothing out in silence', async () => {
  const recording = await (await Recording.open({ snapshotEvery: { versions: 3 } })).grow(9);
  const past = await (await openHistory(recording.directory)).at();
  const { chain } = footingOf(past).reader;
  // The first look at the directory finds the version, and the second follows the first batch.
  vi.spyOn(chain, 'refresh')
    .mockImplementationOnce(() => {})
    .mockImplementationOnce(() => {
      chain.catalog.generation++;
      throw missingFile('a file that is being restored');
    });
  await expect(collect(past.entries())).rejects.toEqual(coded('MISSING_FILE'));
});
