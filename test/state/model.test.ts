// Every kind of state, held against the model through the one interface that they share.
import { describe, expect, test } from 'vitest';
import { applyWitness, Producer, verifyKey, verifyMany, verifyRange } from '../../dist/index.js';
import { hex, Model, seededRandom, stage, utf8 } from '../support/model.js';
import { scratchDirectory } from '../support/scratch.js';
import { coded } from '../support/states.js';
import { BACKENDS, openStore } from '../support/stores.js';
import { scaled } from '../support/tier.js';
import { openReader } from '../sync/support.js';

const KEY_COUNT = 60;
const SIZE = 4;
const keyOf = (index) => Uint8Array.of(index, 0, 0, 1);
/** These have values of `SIZE` bytes, and the odd keys values of any length. */
const KEYS = Array.from({ length: KEY_COUNT }, (_, index) => keyOf(index));
const ODD_KEYS = [new Uint8Array(0), utf8('odd'), new Uint8Array(300).fill(0xff)];
const join = (arrays) => new Uint8Array(Buffer.concat(arrays));

function someWrites(random, count) {
  return Array.from({ length: count }, () => {
    const isOdd = random(8) === 0;
    const value = random(4) === 0 ? undefined : random.bytes(isOdd ? random(3) * 100 : SIZE);
    return { key: isOdd ? ODD_KEYS[random(ODD_KEYS.length)] : keyOf(random(KEY_COUNT)), value };
  });
}

/** Checks that the bytes are in private memory, and overwrites them, which no later answer may show. */
function spoil(result) {
  if (!(result instanceof Uint8Array)) return Object.values(Object(result)).forEach(spoil);
  expect(result.buffer).toBeInstanceOf(ArrayBuffer);
  result.fill(0xee);
}

function expectOwn(result, expected) {
  expect(result).toEqual(expected);
  spoil(result);
}

async function expectReads(reader, model, version) {
  const keys = [...ODD_KEYS, ...KEYS];
  const values = keys.map((key) => model.get(key));
  const present = values.map((value) => value !== undefined);
  expectOwn(keys.map(reader.getSync, reader), values);
  expectOwn(await Promise.all(keys.map(reader.get, reader)), values);
  expectOwn(await reader.getMany(keys), values);
  expect(keys.map(reader.hasSync, reader)).toEqual(present);
  expect(await Promise.all(keys.map(reader.has, reader))).toEqual(present);
  const asked = [...KEYS, KEYS[0]].reverse();
  expectOwn(reader.getPacked({ keys: join(asked), keySize: SIZE, valueSize: SIZE }), {
    values: join(asked.map((key) => model.get(key) ?? new Uint8Array(SIZE))),
    present: Uint8Array.from(asked, (key) => (model.get(key) ? 1 : 0)),
  });

  const [root, some] = [model.root(), keys.slice(0, 6)];
  const proofs = await Promise.all([reader.proveMany(some), reader.proveRange(), ...some.map(reader.prove, reader)]);
  const [many, range, ...single] = proofs;
  for (const proved of proofs) expect(proved).toMatchObject({ version, root });
  const leaves = some.map((key) => model.leaf(key));
  expect(single.map(({ proof }, i) => verifyKey(root, some[i], proof))).toEqual(leaves);
  expect(verifyMany(root, some, many.proof)).toEqual(leaves);
  expect(verifyRange(root, {}, range.proof).leaves).toEqual(model.sorted().map(({ key }) => model.leaf(key)));
  spoil(proofs);
}

/** Writes in each way that the view has, and reverts some. Returns the writes that stand. */
function execute(view, random, canShare) {
  const writes = [];
  for (let step = 0; step < 5; step++) {
    const mark = view.savepoint();
    let made = someWrites(random, random(12));
    const way = random(canShare ? 3 : 2);
    if (way === 0) stage(view, made);
    else if (way === 1) {
      made = made.filter(({ key }) => key.length === SIZE);
      const values = join(made.map(({ value }) => value ?? new Uint8Array(SIZE)));
      const deletes = Uint8Array.from(made, ({ value }) => (value ? 0 : 1));
      view.writePacked({ keys: join(made.map(({ key }) => key)), keySize: SIZE, values, valueSize: SIZE, deletes });
    } else {
      const producer = new Producer();
      stage(producer, made);
      view.writeShared(producer.seal());
    }
    if (random(2) === 0) view.hasSync(keyOf(0));
    if (random(3) === 0) view.revertTo(mark);
    else writes.push(...made);
  }
  return writes;
}

/** Stacks three views on the state, and returns the top one. */
async function expectViews(source, model, version, random, canShare) {
  for (let depth = 0; depth < 3; depth++) {
    const view = source.view({ version: (version += 1 + random(3)) });
    const writes = execute(view, random, canShare);
    const oldRoot = model.root();
    model = model.clone().commit(version, writes);
    const byKey = (list) => Object.fromEntries(list.map((write) => [hex(write.key), write]));
    const listed = view.writes();
    expect(listed).toHaveLength(Object.keys(byKey(writes)).length);
    expectOwn(byKey(listed), byKey(writes));
    expectOwn(applyWitness(oldRoot, await view.witness(), { version, writes: view.writes() }), model.root());
    expectOwn(await view.root(), model.root());
    await expectReads(view, model, version);
    source = view;
  }
  return { view: source, model, version };
}

const VALUE_PLACES = {
  memory: () => ({ keepValues: true }),
  files: () => ({ directory: scratchDirectory(), snapshotEvery: { versions: 4 }, journalEvery: { versions: 1 } }),
};

describe.for(BACKENDS)('%s', (backend) => {
  const cases = Object.keys(VALUE_PLACES).flatMap((place, i) =>
    scaled([0], [0, 2, 4, 6]).map((seed) => [place, seed + i]),
  );

  test.for(cases)('every state agrees with the model, values in %s, seed %i', async ([place, seed], context) => {
    const random = seededRandom(seed);
    const options = VALUE_PLACES[place]();
    const state = await openStore(context, { backend, ...options });
    let [model, version] = [new Model(), 0];
    await expectReads(state, model, version);
    const versions = [];
    const pins = [{ model, version, pinning: state.pin() }];
    for (let round = 0; round < 2; round++) {
      const writes = someWrites(random, 50);
      stage(state, writes);
      await expectReads(state, model, version);
      model = model.clone().commit(++version, writes);
      versions.push({ model, version });
      const committing = state.commit();
      pins.push({ model, version, pinning: state.pin() });
      await Promise.all([committing, expectReads(state, model, version)]);
      let view;
      ({ view, model, version } = await expectViews(state, model, version, random, true));
      versions.push({ model, version });
      const [commit] = await Promise.all([view.commit(), expectReads(state, model, version)]);
      expectOwn(commit, { version, root: model.root() });
    }
    for (const pinned of pins) {
      const pin = await pinned.pinning;
      stage(state, someWrites(random, 20));
      const writing = state.commit();
      expectOwn(pin.root, pinned.model.root());
      await expectReads(pin, pinned.model, pinned.version);
      await expectViews(pin, pinned.model, pinned.version, random, true);
      await writing;
    }
    if (!options.directory) return;
    await state.flush();
    const history = await openReader(options.directory);
    for (const past of versions.slice(0, 2)) {
      stage(state, someWrites(random, 20));
      const writing = state.commit();
      const handle = await history.at({ version: past.version });
      expectOwn(handle.root, past.model.root());
      await expectReads(handle, past.model, past.version);
      await expectViews(handle, past.model, past.version, random, false);
      await writing;
    }
  });

  async function everyState(context) {
    const directory = scratchDirectory();
    const state = await openStore(context, { backend, directory });
    state.put(keyOf(1), Uint8Array.of(1, 2));
    state.put(keyOf(2), new Uint8Array(0));
    await state.commit();
    await state.snapshot();
    const past = await (await openReader(directory)).at();
    const pin = await state.pin();
    return { state, past, pin, readers: [state, state.view(), pin, pin.view(), past, past.view()] };
  }

  test('getPacked refuses what does not fit', async (context) => {
    for (const reader of (await everyState(context)).readers) {
      const read = (fields) => () =>
        reader.getPacked({ keys: join([keyOf(0), keyOf(1)]), keySize: 4, valueSize: 2, ...fields });
      for (const valueSize of [0, 1, 3])
        expect(read({ valueSize })).toThrow(coded('INVALID_ARGUMENT', 'key 1 is 2 bytes long'));
      expect(read({ keySize: 3 })).toThrow(coded('INVALID_ARGUMENT', 'no multiple of keySize 3'));
      expect(read({ keySize: 0 })).toThrow(coded('INVALID_ARGUMENT', 'keySize'));
      expect(read({ valueSize: undefined })).toThrow(coded('INVALID_ARGUMENT', 'valueSize'));
      expect(read({ keys: [keyOf(0)] })).toThrow(coded('INVALID_ARGUMENT', 'Uint8Array'));
      expect(read({ values: keyOf(0) })).toThrow(coded('INVALID_ARGUMENT', 'no option "values"'));
      expect(read({ keys: new Uint8Array(400), valueSize: 2 ** 26 })).toThrow(coded('TOO_LARGE', '2 GiB'));
      const none = new Uint8Array(0);
      expect(read({ keys: none })()).toEqual({ values: none, present: none });
      expect(read({ keys: join([keyOf(0), keyOf(2)]), valueSize: 0 })()).toEqual({
        values: none,
        present: Uint8Array.of(0, 1),
      });
    }
  });

  test('views end alike on the store, on a pin and on the past', async (context) => {
    const { state, pin, past } = await everyState(context);
    for (const source of [state, pin, past]) {
      const parent = source.view();
      const child = parent.view();
      parent.writePacked({ keys: new Uint8Array(0), keySize: 1, values: new Uint8Array(0), valueSize: 1 });
      parent.revertTo(parent.savepoint());
      expect(child.writes()).toEqual([]);
      parent.put(keyOf(3), keyOf(3), { version: 2 });
      expect(() => child.writes()).toThrow(coded('STALE_VIEW', 'beneath it was written to'));
      const writes = parent.writes();
      parent[Symbol.dispose]();
      parent[Symbol.dispose]();
      expect(writes).toEqual([{ key: keyOf(3), value: keyOf(3) }]);
      const packed = { keys: new Uint8Array(0), keySize: 1, valueSize: 1 };
      for (const call of [
        () => parent.getPacked(packed),
        () => parent.share(),
        () => parent.view(),
        () => parent.commit(),
      ]) {
        await expect(async () => call()).rejects.toEqual(coded('STALE_VIEW', 'discarded'));
      }
    }
    const view = past.view();
    await expect(view.commit()).rejects.toEqual(coded('UNSUPPORTED', 'past version has no commit'));
    expect(() => view.share()).toThrow(coded('UNSUPPORTED'));
    expect(() => view.writeShared(new Producer().seal())).toThrow(coded('UNSUPPORTED'));
    expect(await view.root()).toEqual(past.root);
  });

  test('a view may be disposed of while its commit is in flight', async (context) => {
    const { state } = await everyState(context);
    const block = state.view();
    block.put(keyOf(3), keyOf(4));
    const next = block.view();
    const commit = block.commit();
    block[Symbol.dispose]();
    expect(next.getSync(keyOf(3))).toEqual(keyOf(4));
    expect((await commit).root).toEqual(await next.root());
  });
});
