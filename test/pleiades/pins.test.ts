import { describe, expect, test } from 'vitest';
import { compact, verifyMany, verifyScan } from '../../dist/index.js';
import { Model, seededRandom, stage, utf8 } from '../support/model.js';
import { scratchDirectory } from '../support/scratch.js';
import { CADENCES, coded, inHex, wordKeys } from '../support/states.js';
import { BACKENDS, openStore, packedBlock } from '../support/stores.js';
import { scaled } from '../support/tier.js';

const KEYS = wordKeys(48);
const PLACES = {
  'hashes alone': () => ({ rollbackDepth: 1000 }),
  'kept values': () => ({ keepValues: true, rollbackDepth: 1000 }),
  'kept values and files': () => ({ ...CADENCES['journals and snapshots'](), keepValues: true }),
  ...CADENCES,
};
const MAIN_PLACES = ['hashes alone', 'kept values', 'journals and snapshots'];
const hasValues = ({ keepValues, directory }) => Boolean(keepValues || directory);

function someWrites(random, count = random(16)) {
  return Array.from({ length: count }, () => ({
    key: KEYS[random(KEYS.length)],
    value: random(4) === 0 ? undefined : random.bytes(random(8) === 0 ? 700 : random(40)),
  }));
}

async function expectState(reader, model, version, withValues = true) {
  expect(KEYS.map(reader.hasSync, reader)).toEqual(KEYS.map((key) => model.get(key) !== undefined));
  if (withValues) expect(inHex(KEYS.map(reader.getSync, reader))).toEqual(inHex(KEYS.map(model.get, model)));
  const proved = await reader.proveMany(KEYS);
  expect(proved.version).toBe(version);
  expect(verifyMany((model.knownRoot ??= model.root()), KEYS, proved.proof)).toHaveLength(KEYS.length);
}

/** A store with the model of each of its versions. */
async function openModelled(context, options, seed = 1) {
  const state = await openStore(context, options);
  const random = seededRandom(seed);
  const models = [new Model()];
  function commit(writes = someWrites(random, 30), target = state) {
    stage(target, writes);
    models.push(models.at(-1).clone().commit(models.length, writes));
    return target.commit();
  }
  function rollback(version) {
    models.length = version + 1;
    return state.rollback(version);
  }
  return { state, random, models, commit, rollback };
}

describe.for(BACKENDS)('%s', (backend) => {
  const cases = scaled(MAIN_PLACES, Object.keys(PLACES)).flatMap((place, i) =>
    scaled([0], [0, 10]).map((seed) => [place, seed + i]),
  );

  test.for(cases)('pins keep their state whatever follows, with %s, seed %i', async ([place, seed], context) => {
    const options = { backend, ...PLACES[place]() };
    const { state, random, models, commit, rollback } = await openModelled(context, options, seed);
    const inFlight = [commit()];
    let pins = [];
    const expectPin = async ({ pinning, model, version }) => {
      const pin = await pinning;
      expect([pin.version, pin.root]).toEqual([version, (model.knownRoot ??= model.root())]);
      await expectState(pin, model, version, hasValues(options));
    };
    for (let step = 0; step < scaled(50, 250); step++) {
      const action = random(14);
      if (action < 4) inFlight.push(commit(someWrites(random)));
      else if (action < 6) {
        const [view, writes] = [state.view(), someWrites(random)];
        stage(view, writes);
        await view.root();
        inFlight.push(commit(writes.slice(-1), view));
        models.push(models.pop().commit(models.length, writes));
      } else if (action < 9) pins.push({ pinning: state.pin(), model: models.at(-1), version: models.length - 1 });
      else if (action === 9 && options.directory) inFlight.push(random(2) ? state.snapshot() : state.flush());
      else if (action === 10) {
        const version = Math.max(1, models.length - 1 - random(5));
        await rollback(version);
        for (const { pinning } of pins.filter((pin) => pin.version > version)) {
          await expect((await pinning).has(KEYS[0])).rejects.toEqual(coded('ROLLED_BACK'));
        }
        pins = pins.filter((pin) => pin.version <= version);
        for (const pin of pins.slice(-3)) await expectPin(pin);
      } else if (pins.length > 0) {
        const index = random(pins.length);
        await expectPin(pins[index]);
        if (action === 11) (await pins.splice(index, 1)[0].pinning).release();
      }
    }
    await Promise.all(inFlight);
    for (const pin of pins) await expectPin(pin);
    await expectState(state, models.at(-1), models.length - 1, hasValues(options));
  });

  test('a pin before the first commit is of the empty state, and sees no uncommitted write', async (context) => {
    const { state, commit } = await openModelled(context, { backend, directory: scratchDirectory() });
    state.put(KEYS[0], utf8('staged'));
    const pin = await state.pin();
    await commit();
    expect([pin.version, pin.root]).toEqual([0, new Uint8Array(32)]);
    await expectState(pin, new Model(), 0);
  });

  test('without values, a pin says so', async (context) => {
    const { state, commit } = await openModelled(context, { backend });
    await commit();
    await expect((await state.pin()).get(KEYS[0])).rejects.toEqual(coded('VALUES_NOT_KEPT'));
  });

  test.for(scaled(MAIN_PLACES, Object.keys(PLACES)))(
    'a rollback ends the pins above it, with %s',
    async (place, context) => {
      const options = { backend, ...PLACES[place]() };
      const { state, models, commit, rollback } = await openModelled(context, options);
      const pinning = [];
      for (let version = 1; version <= 7; version++) pinning[version] = (commit(), state.pin());
      const pins = await Promise.all(pinning);
      const views = pins.map((pin) => pin?.view());
      // Where every third version has a snapshot, this one lies between two.
      await rollback(5);
      for (let i = 0; i < 4; i++) await commit();
      if (options.directory) await state.snapshot();
      for (const version of [6, 7]) {
        expect(() => pins[version].hasSync(KEYS[0])).toThrow(coded('ROLLED_BACK', `version 5 .* version ${version}`));
        await expect(pins[version].prove(KEYS[0])).rejects.toEqual(coded('ROLLED_BACK'));
        expect(() => views[version].hasSync(KEYS[0])).toThrow(coded('ROLLED_BACK'));
      }
      for (let version = 1; version <= 5; version++) {
        await expectState(pins[version], models[version], version, hasValues(options));
        await expectState(views[version], models[version], version + 1, hasValues(options));
      }
    },
  );

  test.for(['kept values', 'journals and snapshots'])('pins around a rollback in flight, with %s', async (place, c) => {
    const { state, models, commit, rollback } = await openModelled(c, { backend, ...PLACES[place]() });
    await Promise.all([commit(), commit()]);
    const old = await state.pin();
    const calls = [commit(), commit(), commit(), state.pin(), rollback(4), state.pin(), commit(), state.pin()];
    expect(inHex(await old.getMany(KEYS))).toEqual(inHex(KEYS.map(models[2].get, models[2])));
    const [dropped, , landed, , next] = (await Promise.all(calls)).slice(3);
    expect(() => dropped.getSync(KEYS[0])).toThrow(coded('ROLLED_BACK'));
    await expectState(landed, models[4], 4);
    await expectState(next, models[5], 5);
  });

  test('a compaction ends a pin only if it drops the values that the pin reads', async (context) => {
    for (const keepValues of [false, true]) {
      const directory = scratchDirectory();
      const { state, random, models, commit } = await openModelled(context, { backend, directory, keepValues });
      const pins = [];
      for (let version = 1; version <= 6; version++) {
        await commit(KEYS.slice(version).map((key) => ({ key, value: random.bytes(9) })));
        pins[version] = await state.pin();
      }
      await state.snapshot();
      await compact(directory, { before: 4 });
      await commit();
      await state.snapshot();
      for (const version of [4, 5, 6]) await expectState(pins[version], models[version], version);
      await expectState(pins[2], models[2], 2, keepValues);
      if (keepValues) continue;
      expect(() => KEYS.map(pins[2].getSync, pins[2])).toThrow(coded('STALE_VIEW', 'version 2 .* compaction'));
    }
  });

  test('release ends a pin with its views, and no other pin', async (context) => {
    const { state, models, commit } = await openModelled(context, { backend, keepValues: true });
    await commit();
    const [pin, twin] = await Promise.all([state.pin(), state.pin()]);
    const view = pin.view();
    view.put(KEYS[0], utf8('call'));
    await expect(view.commit()).rejects.toEqual(coded('UNSUPPORTED', 'pinned version has no commit'));
    await commit();
    const [proving, rooting] = [pin.proveMany(KEYS), view.root()];
    pin[Symbol.dispose]();
    pin.release();
    expect((await proving).root).toEqual(models[1].root());
    const called = models[1].clone().commit(2, [{ key: KEYS[0], value: utf8('call') }]);
    expect(await rooting).toEqual(called.root());
    const calls = [
      () => pin.get(KEYS[0]),
      () => pin.view(),
      () => pin.share(),
      () => pin.table('t'),
      () => view.root(),
    ];
    for (const call of calls) await expect(async () => call()).rejects.toEqual(coded('STALE_VIEW', 'released'));
    await expectState(twin, models[1], 1);
  });

  test('close ends the pins, after the calls under way', async (context) => {
    const { state, models, commit } = await openModelled(context, { backend, directory: scratchDirectory() });
    await commit();
    const pin = await state.pin();
    const view = pin.view();
    view.put(KEYS[0], utf8('call'));
    const [proving, , late] = [pin.prove(KEYS[0]), commit(), state.pin()];
    await state.close();
    expect((await proving).root).toEqual(models[1].root());
    for (const reader of [pin, view, await late]) expect(() => reader.getSync(KEYS[0])).toThrow(coded('CLOSED'));
    await expect(state.pin()).rejects.toEqual(coded('CLOSED'));
    for (const ended of [view, pin, await late]) ended[Symbol.dispose]();
  });

  test('maxPinnedBytes ends the oldest pins first, and none within two commits', async (context) => {
    const maxPinnedBytes = 768 * 1024;
    const { state, random, models, commit } = await openModelled(context, {
      backend,
      keepValues: true,
      maxPinnedBytes,
    });
    const commitMany = async (count) => {
      for (let i = 0; i < count; i++) await commit(someWrites(random, 100));
    };
    const old = await state.pin();
    await commitMany(10);
    const young = await state.pin();
    await expectState(old, models[0], 0);
    await commitMany(12);
    expect(() => old.getSync(KEYS[0])).toThrow(coded('STALE_VIEW', `maxPinnedBytes is ${maxPinnedBytes}`));
    await expectState(young, models[10], 10);

    const last = await state.pin();
    for (let i = 0; i < 2; i++) await commit(someWrites(random, 3000));
    await expectState(last, models[22], 22);
    await commit([]);
    expect(() => last.getSync(KEYS[0])).toThrow(coded('STALE_VIEW', 'maxPinnedBytes'));
  });

  test.for(scaled(MAIN_PLACES, Object.keys(PLACES)).slice(1))(
    "a pin's tables stay as they were, with %s",
    async (place, context) => {
      const state = await openStore(context, { backend, ...PLACES[place]() });
      const random = seededRandom(5);
      const rows = new Map();
      const pins = [];
      for (let version = 1; version <= 6; version++) {
        const block = version % 2 ? state : state.view();
        for (let i = 0; i < 150; i++) {
          const [key, value] = [`row-${random(600)}`.padEnd(40, '.'), random(4) ? `${version}` : undefined];
          stage(block.table('bank'), [{ key: utf8(key), value: value && utf8(value) }]);
          if (value) rows.set(key, value);
          else rows.delete(key);
        }
        void block.commit();
        pins.push({ pinning: state.pin(), expected: [...rows].sort(([a], [b]) => (a < b ? -1 : 1)) });
      }
      await state.rollback(5);
      state.table('bank').clear();
      await state.commit();
      const texts = (entries) => Array.from(entries, ({ key, value }) => [key, value].map((b) => `${Buffer.from(b)}`));
      for (const { pinning, expected } of pins.slice(0, 5)) {
        const pin = await pinning;
        expect(texts(pin.table('bank').scan())).toEqual(expected);
        const { proof } = await pin.table('bank').proveScan({});
        expect(texts(verifyScan(pin.root, 'bank', {}, proof).entries)).toEqual(expected);
        const view = pin.view();
        view.table('bank').put(utf8('a'), utf8('first'));
        expect(texts(view.table('bank').scan())).toEqual([['a', 'first'], ...expected]);
      }
      const dropped = await pins[5].pinning;
      expect(() => [...dropped.table('bank').scan()]).toThrow(coded('ROLLED_BACK'));
    },
  );
});

test('what a pin holds is counted, stays within maxPinnedBytes, and is freed with it', async (context) => {
  const maxPinnedBytes = 2 ** 22;
  const state = await openStore(context, { backend: 'native', keepValues: true, maxPinnedBytes });
  const random = seededRandom(3);
  const commit = async (count) => {
    state.writePacked(packedBlock(random, count, 100_000, 2 ** 30));
    await state.commit();
    return state.stats().memoryBytes;
  };
  const unpinned = await commit(1_000_000);
  const pin = await state.pin();
  const held = [];
  for (let i = 0; i < 40; i++) held.push((await commit(400)) - unpinned);
  expect(() => pin.getSync(KEYS[0])).toThrow(coded('STALE_VIEW'));
  expect(Math.max(...held)).toBeGreaterThan(maxPinnedBytes / 8);
  expect(Math.max(...held)).toBeLessThan(maxPinnedBytes);
  expect(held.at(-1)).toBeLessThan(maxPinnedBytes / 32);
});
