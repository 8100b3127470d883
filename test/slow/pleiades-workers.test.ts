// Real worker threads read shared states, and are held against the model.
import { setTimeout as sleep } from 'node:timers/promises';
import { describe, expect, onTestFinished, test } from 'vitest';
import { compact, Producer } from '../../dist/index.js';
import { openWithFiles } from '../../dist/pleiades/pleiades.js';
import { systemFiles } from '../../dist/snapshot/directory/file-layer.js';
import { Model, seededRandom, stage, utf8 } from '../support/model.js';
import { remoteProducer } from '../support/remote-producer.js';
import { CADENCES, coded, inHex, wordKeys } from '../support/states.js';
import { openStore, packedBlock, skipWithoutAddon, unpack } from '../support/stores.js';

const KEYS = wordKeys(120);
const PLACES = {
  'kept values': () => ({ keepValues: true, rollbackDepth: 1000 }),
  'kept values and files': () => ({ ...CADENCES['journals and snapshots'](), keepValues: true }),
  ...CADENCES,
};
const MAIN_PLACES = ['kept values', 'kept values and files', 'journals and snapshots'];
const STALE = coded('STALE_VIEW');

const open = (context, place) => openStore(context, { backend: 'native', ...PLACES[place]() });
const valuesOf = (model) => inHex(KEYS.map(model.get, model));
const wordOf = (n) => new Uint8Array(Uint32Array.of(n).buffer);

function someWrites(random, count = random(20)) {
  return Array.from({ length: count }, () => ({
    key: KEYS[random(KEYS.length)],
    value: random(4) === 0 ? undefined : random.bytes(random(10) === 0 ? 5000 : random(40)),
  }));
}

/** Gives every key the same value. */
function fill(target, n, keys = KEYS) {
  for (const key of keys) target.put(key, wordOf(n));
  return target;
}
const filledWith = (n) => inHex(KEYS.map(() => wordOf(n)));

function sealWrites(producer, writes) {
  for (const { key, value } of writes) {
    if (value) producer.put(key, value);
    else producer.delete(key);
  }
  return producer.seal();
}

const cases = Object.keys(PLACES).flatMap((place, i) => [0, 10].map((seed) => [place, seed + i]));

test.for(cases)('workers see exactly the shared state, with %s, seed %i', async ([place, seed], context) => {
  const state = await open(context, place);
  const workers = [remoteProducer(), remoteProducer()];
  const random = seededRandom(seed);
  const hasFiles = state.info().directory !== undefined;
  const anyWorker = () => workers[random(workers.length)];
  const expectHandle = async ({ handle, values }) => expect(await anyWorker().read(KEYS, handle)).toEqual(values);
  const inFlight = [];
  const pinned = [];
  let [committed, version] = [new Model(), 0];
  for (let block = 0; block < 40; block++) {
    for (let count = random(3); count > 0; count--) {
      const writes = someWrites(random);
      stage(state, writes);
      committed = committed.clone().commit(++version, writes);
      inFlight.push(state.commit());
    }
    if (hasFiles && random(4) === 0) inFlight.push(random(2) ? state.snapshot() : state.flush());
    let [view, model] = [state, committed];
    for (let depth = 1 + random(3); depth > 0; depth--) {
      view = view.view();
      version++;
      const shared = [{ handle: view.share(), values: valuesOf(model) }];
      for (let round = random(6); round > 0; round--) {
        const [mark, before, writes] = [view.savepoint(), model, someWrites(random, 1 + random(20))];
        if (random(2) === 0) stage(view, writes);
        else view.writeShared(await anyWorker().run(sealWrites, writes));
        model = model.clone().commit(version, writes);
        shared.push({ handle: view.share(), values: valuesOf(model) });
        if (random(2) === 0) await expectHandle(shared.at(-1));
        if (random(3) === 0) expect(inHex(KEYS.map(view.getSync, view))).toEqual(valuesOf(model));
        if (random(5) === 0) await view.root();
        if (random(4) > 0) continue;
        view.revertTo(mark);
        model = before;
        await expect(expectHandle(shared.pop())).rejects.toEqual(STALE);
      }
      for (const each of shared) await expectHandle(each);
    }
    if (random(2) === 0) {
      // Its handle outlasts the commit of the views beneath it.
      const child = view.view();
      const handle = child.share();
      inFlight.push(view.commit());
      await expectHandle({ handle, values: valuesOf(model) });
      await Promise.all(inFlight);
      await expectHandle({ handle, values: valuesOf(model) });
    } else inFlight.push(view.commit());
    expect(inHex(KEYS.map(state.getSync, state))).toEqual(valuesOf((committed = model)));
    if (random(3) === 0) pinned.push({ handle: (await state.pin()).share(), values: valuesOf(model) });
    if (pinned.length > 0) await expectHandle(pinned[random(pinned.length)]);
  }
  await Promise.all(inFlight);
  expect(state.latest).toEqual({ version, root: committed.root() });
  if (hasFiles) await state.snapshot();
  for (const each of pinned) await expectHandle(each);
});

test.for(Object.keys(CADENCES))('a handle follows its rows from memory into the files, with %s', async (place, c) => {
  const state = await open(c, place);
  const worker = remoteProducer();
  const random = seededRandom(4);
  const model = new Model();
  const keys = wordKeys(20_000).filter((_, i) => i % 50 === 0);
  const shared = [];
  for (let version = 1; version <= 6; version++) {
    // The shards seal the journal of a large block, and the writer that of a small one.
    const count = version % 2 ? 6000 : 50;
    const block = { ...packedBlock(random, count, 20_000), values: random.bytes(count * 64), valueSize: 64 };
    state.writePacked(block);
    model.commit(version, unpack(block));
    void state.commit();
    shared.push({ handle: (await state.pin()).share(), values: inHex(keys.map(model.get, model)) });
    for (const { handle, values } of shared.slice(-2)) expect(await worker.read(keys, handle)).toEqual(values);
  }
  await state.snapshot();
  expect(await worker.read(keys)).toEqual(shared.at(-1).values);
  for (const reader of [worker, remoteProducer()]) {
    for (const { handle, values } of shared) expect(await reader.read(keys, handle)).toEqual(values);
  }
});

test('a worker reads rows that the disk has taken, and those that it has not, after their memory is reused', async (c) => {
  skipWithoutAddon(c);
  let gate;
  async function create(path) {
    const file = await systemFiles.create(path);
    return { ...file, write: async (...args) => (await gate, file.write(...args)) };
  }
  const options = { backend: 'native', threads: 1, ...CADENCES['manual snapshots']() };
  const state = await openWithFiles(options, { ...systemFiles, create });
  onTestFinished(() => state.close());
  const [worker, random, model] = [remoteProducer(), seededRandom(6), new Model()];
  function holdDisk() {
    let release;
    gate = new Promise((resolve) => (release = resolve));
    return release;
  }
  async function commit(keys) {
    const writes = keys.map((key) => ({ key, value: random.bytes(3000) }));
    stage(state, writes);
    model.commit((await state.commit()).version, writes);
  }
  let release = holdDisk();
  await commit(KEYS.slice(0, 60));
  await commit(KEYS.slice(60));
  const [handle, values] = [(await state.pin()).share(), valuesOf(model)];
  expect(await worker.read(KEYS, handle)).toEqual(values);
  for (let round = 0; round < 3; round++) {
    release();
    await sleep(20);
    release = holdDisk();
    // The leaves that the handle shares with the newest state learn of this snapshot before the directory has it.
    if (round === 1) void state.snapshot();
    await commit(KEYS.slice(0, 100));
    expect(await worker.read(KEYS).finally(release)).toEqual(values);
  }
  await state.snapshot();
  expect(await worker.read(KEYS)).toEqual(values);
});

describe.for(MAIN_PLACES)('with %s', (place) => {
  test("a producer's reads see its own writes, until it reverts, seals or discards them", async (context) => {
    const state = await open(context, place);
    await fill(state, 1).commit();
    const block = state.view();
    const [seen, batch] = await remoteProducer().run(
      (producer, handle, [a, b, c]) => {
        const log = [];
        const look = () => {
          const { values, present } = producer.getPacked({ keys: Buffer.concat([a, b, c]), keySize: 4, valueSize: 4 });
          log.push([a, b, c].map((key, i) => `${producer.getSync(key)?.[0]} ${present[i]} ${values[4 * i]}`).join());
        };
        producer.readFrom(handle);
        producer.put(c, Uint8Array.of(9, 0, 0, 0));
        producer.discard();
        producer.put(a, Uint8Array.of(2, 0, 0, 0));
        const mark = producer.savepoint();
        producer.put(a, Uint8Array.of(3, 0, 0, 0));
        producer.delete(b);
        look();
        producer.revertTo(mark);
        look();
        const sealed = producer.seal();
        look();
        return [log, sealed];
      },
      block.share(),
      KEYS,
    );
    expect(seen).toEqual(['3 1 3,undefined 0 0,1 1 1', '2 1 2,1 1 1,1 1 1', '1 1 1,1 1 1,1 1 1']);
    block.writeShared(batch);
    expect(block.writes()).toEqual([{ key: KEYS[0], value: wordOf(2) }]);
  });

  test('64 batches in each of 32 rounds, with the owner reading and writing between them', async (context) => {
    const [BATCHES, ROUNDS] = [64, 32];
    const state = await open(context, place);
    const workers = [remoteProducer(), remoteProducer()];
    const [total, ...keys] = wordKeys(1 + 2 * BATCHES);
    const counts = keys.map(() => 0);
    void fill(state, 0, [total, ...keys]).commit();
    const increment = (producer, handle, parts) => {
      producer.readFrom(handle);
      return parts.map((key) => {
        producer.put(key, new Uint8Array(Uint32Array.of(Buffer.from(producer.getSync(key)).readUInt32LE() + 1).buffer));
        return producer.seal();
      });
    };
    const block = state.view();
    for (let round = 0; round < ROUNDS; round++) {
      const handle = block.share();
      const chosen = Array.from({ length: BATCHES }, (_, i) => (i + 5 * round) % keys.length);
      const halves = [chosen.slice(0, BATCHES / 2), chosen.slice(BATCHES / 2)];
      const answers = halves.map((half, i) =>
        workers[i].run(
          increment,
          handle,
          half.map((n) => keys[n]),
        ),
      );
      for (const [i, batch] of (await Promise.all(answers)).flat().entries()) {
        block.writeShared(batch);
        counts[chosen[i]]++;
        if (i % 23 !== round % 23) continue;
        expect(block.getSync(keys[chosen[i]])).toEqual(wordOf(counts[chosen[i]]));
        block.put(total, wordOf(round));
      }
    }
    const writes = keys.map((key, i) => ({ key, value: wordOf(counts[i]) }));
    const model = new Model().commit(2, [...writes, { key: total, value: wordOf(ROUNDS - 1) }]);
    expect(await block.root()).toEqual(model.root());
    expect((await block.commit()).root).toEqual(model.root());
  });

  test('a handle ends with its view or pin, and the producer goes on with the next', async (context) => {
    const state = await open(context, place);
    const worker = remoteProducer();
    await fill(state, 1).commit();
    const endings = {
      commit: (view) => view.commit(),
      discard: (view) => view.discard(),
      'a write beneath': (_, parent) => parent.delete(utf8('absent')),
      'a revert beneath': (_, parent, mark) => parent.revertTo(mark),
      'a rival': () => state.view().commit(),
      'a direct commit': () => state.commit(),
      rollback: () => state.rollback(1),
      close: () => state.close(),
    };
    for (const [i, [name, end]] of Object.entries(endings).entries()) {
      const parent = state.view();
      const mark = parent.savepoint();
      const view = fill(fill(parent, i, KEYS.slice(10)).view(), i, KEYS.slice(0, 10));
      const handle = view.share();
      expect(await worker.read(KEYS, handle), name).toEqual(filledWith(i));
      await end(view, parent, mark);
      await expect(worker.read(KEYS), name).rejects.toEqual(STALE);
      await expect(worker.read(KEYS, handle), name).rejects.toEqual(STALE);
      if (name === 'close') await expect(remoteProducer().read(KEYS, handle)).rejects.toEqual(STALE);
    }

    const other = await open(context, place);
    await fill(other, 77).commit();
    const pin = await other.pin();
    expect(await worker.read(KEYS, pin.share())).toEqual(filledWith(77));
    pin.release();
    await expect(worker.read(KEYS)).rejects.toEqual(STALE);
  });

  test('handles on pins, and on their views, are right or stale after a rollback', async (context) => {
    const state = await open(context, place);
    const worker = remoteProducer();
    const pins = [];
    for (let version = 1; version <= 7; version++) {
      await fill(state, version).commit();
      pins[version] = await state.pin();
    }
    const sources = [4, 5, 6].flatMap((version) => [pins[version], pins[version].view()].map((at) => [version, at]));
    const handles = sources.map(([, source]) => source.share());
    expect(await worker.read(KEYS, handles[2])).toEqual(filledWith(5));
    await state.rollback(5);
    for (let version = 6; version <= 9; version++) await fill(state, 10 * version).commit();
    const isInFiles = place in CADENCES;
    for (const [i, [version, source]] of sources.entries()) {
      const reading = worker.read(KEYS, handles[i]);
      if (version > 5 || isInFiles) await expect(reading).rejects.toEqual(STALE);
      else expect(await reading).toEqual(filledWith(version));
      if (version <= 5) expect(await worker.read(KEYS, source.share())).toEqual(filledWith(version));
    }
  });

  /** Reads for as long as it can. Every value must be `n`. */
  function readUntilStale(producer, handle, n, keys, signal) {
    producer.readFrom(handle);
    const packed = { keys: Buffer.concat(keys), keySize: 4, valueSize: 4 };
    for (;;) {
      const seen = new Uint32Array(producer.getPacked(packed).values.buffer);
      if (!seen.every((value) => value === n)) return `saw ${seen}`;
      for (const key of keys) if (producer.getSync(key)?.[0] !== n) return `saw ${producer.getSync(key)}`;
      Atomics.store(signal, 0, 1);
    }
  }

  async function startReading(worker, handle, n) {
    const signal = new Int32Array(new SharedArrayBuffer(4));
    let hasEnded = false;
    const outcome = worker
      .run(readUntilStale, handle, n, KEYS, signal)
      .catch((error) => error)
      .finally(() => (hasEnded = true));
    while (!Atomics.load(signal, 0) && !hasEnded) await sleep(1);
    return { outcome };
  }

  test('a worker that is reading when its handle ends gets an error, and no other value', async (context) => {
    const state = await open(context, place);
    const worker = remoteProducer();
    const rounds = 60;
    await fill(state, 0).commit();
    for (let n = 1; n <= rounds; n++) {
      void fill(state, n, KEYS.slice(40)).commit();
      const view = fill(state.view(), n, KEYS.slice(0, 40));
      const { outcome } = await startReading(worker, view.share(), n);
      if (n === rounds) await state.close();
      else {
        if (n % 3 === 0) await state.rollback(state.latest.version - 1);
        else if (n % 3 === 1) void view.commit();
        // These take over the memory that the handle had.
        for (let i = 0; i < 3; i++) await fill(state, 255).commit();
      }
      expect(await outcome).toEqual(STALE);
    }
  });

  test('a worker that sleeps, or is terminated as it reads, holds nothing up', async (context) => {
    const state = await open(context, place);
    const signal = new Int32Array(new SharedArrayBuffer(4));
    await fill(state, 1).commit();
    const sleeper = remoteProducer();
    await sleeper.read(KEYS, state.view().share());
    const waking = sleeper.run(
      (producer, cell, key) => (Atomics.wait(cell, 0, 0), producer.getSync(key)),
      signal,
      KEYS[0],
    );
    for (let n = 2; n <= 10; n++) {
      const [worker, view] = [remoteProducer(), fill(state.view(), n)];
      const batch = await worker.run(sealWrites, [{ key: utf8('last'), value: wordOf(n) }]);
      await startReading(worker, view.share(), n);
      await worker.terminate();
      view.writeShared(batch);
      await view.commit();
      expect(inHex([...KEYS, utf8('last')].map(state.getSync, state))).toEqual([...filledWith(n), filledWith(n)[0]]);
    }
    await state.rollback(2);
    await state.close();
    Atomics.store(signal, 0, 1);
    Atomics.notify(signal, 0);
    await expect(waking).rejects.toEqual(STALE);
  });

  test.for([1, 2, 6])('the owner may block while workers read, with %i threads', async (threads, context) => {
    const state = await openStore(context, { backend: 'native', threads, ...PLACES[place]() });
    const worker = remoteProducer();
    const signal = new Int32Array(new SharedArrayBuffer(4));
    const many = wordKeys(20_000);
    const report = (producer, handle, keys, cell) => {
      producer.readFrom(handle);
      const sum = keys.reduce((total, key) => total + producer.getSync(key)[0], 0);
      Atomics.store(cell, 0, sum);
      Atomics.notify(cell, 0);
    };
    // The event loop never turns, so no commit resolves, and those that the files hold back do not even start.
    for (let n = 1; n <= 5; n++) {
      void fill(state, n, n % 2 ? KEYS : many).commit();
      const view = fill(state.view(), n + 1, KEYS.slice(0, 1));
      Atomics.store(signal, 0, 0);
      void worker.run(report, view.share(), KEYS, signal);
      Atomics.wait(signal, 0, 0, 20_000);
      expect(Atomics.load(signal, 0)).toBe(n * KEYS.length + 1);
      void view.commit();
    }
  });
});

test.for(['a snapshot each version', 'a journal each version'])(
  'a compaction under a handle, with %s',
  async (place, context) => {
    const options = CADENCES[place]();
    const state = await openStore(context, { backend: 'native', ...options });
    const worker = remoteProducer();
    const handles = [];
    for (let version = 1; version <= 6; version++) {
      await fill(state, version).commit();
      // Or the handle would bring the rows itself.
      await state.flush();
      handles[version] = (await state.pin()).share();
      if (version === 3) await state.snapshot();
    }
    await state.snapshot();
    await fill(state, 7).commit();
    await state.snapshot();
    expect(await worker.read(KEYS, handles[6])).toEqual(filledWith(6));
    await compact(options.directory, { before: 5 });
    for (const reader of [worker, remoteProducer()]) {
      for (const version of [5, 6]) expect(await reader.read(KEYS, handles[version])).toEqual(filledWith(version));
    }
    // One that had the old files open might still find them.
    await expect(remoteProducer().read(KEYS, handles[2])).rejects.toEqual(coded('STALE_VIEW', 'compaction dropped'));
  },
);

test('without values, a worker can tell which keys are present', async (context) => {
  const state = await openStore(context, { backend: 'native' });
  void fill(state, 1, KEYS.slice(0, 2)).commit();
  const view = state.view();
  view.delete(KEYS[0]);
  const worker = remoteProducer();
  const has = (producer, handle, keys) => (producer.readFrom(handle), keys.map((key) => producer.hasSync(key)));
  expect(await worker.run(has, view.share(), KEYS.slice(0, 3))).toEqual([false, true, false]);
  await expect(worker.read(KEYS)).rejects.toEqual(coded('VALUES_NOT_KEPT'));
});

test('the JS back end shares nothing, but its views take batches', async (context) => {
  const state = await openStore(context, { backend: 'js', keepValues: true });
  const view = state.view();
  for (const source of [view, await state.pin()]) expect(() => source.share()).toThrow(coded('UNSUPPORTED', 'native'));
  view.writeShared(fill(new Producer(), 3).seal());
  expect(inHex(KEYS.map(view.getSync, view))).toEqual(filledWith(3));
});

test('a producer refuses to read without a handle, and what is no handle', async (context) => {
  const state = await open(context, 'kept values');
  await fill(state, 1).commit();
  const producer = new Producer();
  expect(() => producer.getSync(KEYS[0])).toThrow(coded('INVALID_ARGUMENT', 'readFrom'));
  const view = state.view();
  const handle = view.share();
  producer.readFrom(handle);
  for (const given of [undefined, null, {}, view, JSON.parse(JSON.stringify(handle)), producer.seal()]) {
    expect(() => producer.readFrom(given)).toThrow(coded('INVALID_ARGUMENT', 'what share\\(\\) returned'));
  }
  expect(producer.getSync(KEYS[0])).toEqual(wordOf(1));
  const mark = producer.savepoint();
  producer.put(KEYS[0], wordOf(2));
  producer.seal();
  expect(() => producer.revertTo(mark)).toThrow(coded('INVALID_ARGUMENT'));
});
