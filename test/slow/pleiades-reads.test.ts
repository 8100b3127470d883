// Reads on the calling thread, against the model, while the shards are busy.
import { readdirSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, test } from 'vitest';
import { compact, Producer } from '../../dist/index.js';
import { digest, hex, randomWrites, seededRandom, stage, utf8 } from '../support/model.js';
import { scratchDirectory } from '../support/scratch.js';
import { openStore, packedBlock, unpack } from '../support/stores.js';

const [a, b, one, two] = ['a', 'b', '1', '2'].map(utf8);
const withCode = (code) => expect.objectContaining({ code });
const text = (value) => value && hex(value);

const ENGINES = [
  ['the native back end', { backend: 'native' }],
  ['the native back end and sha256', { backend: 'native', hash: 'sha256', threads: 3 }],
  ['the JS back end', { backend: 'js' }],
  ['a custom hash', { backend: 'js', hash: { name: 'own', digest: (data) => digest('sha256', data) } }],
];
const STORAGE = [
  ['memory', () => ({ keepValues: true, rollbackDepth: 3 })],
  ['memory and files', () => ({ keepValues: true, directory: scratchDirectory(), snapshotEvery: { versions: 3 } })],
  ['files', () => ({ directory: scratchDirectory(), snapshotEvery: { versions: 2 } })],
  [
    'journal files',
    () => ({ directory: scratchDirectory(), snapshotEvery: { versions: 7 }, journalEvery: { versions: 2 } }),
  ],
];

/** Values by key, both in hex. */
function after(values, writes) {
  const next = new Map(values);
  for (const { key, value } of writes) {
    if (value) next.set(hex(key), hex(value));
    else next.delete(hex(key));
  }
  return next;
}

function expectSyncReads(source, values, keys) {
  expect(keys.map((key) => text(source.getSync(key)))).toEqual(keys.map((key) => values.get(hex(key))));
  expect(keys.map((key) => source.hasSync(key))).toEqual(keys.map((key) => values.has(hex(key))));
}

async function expectReads(source, values, keys) {
  const few = keys.slice(0, 8);
  const reads = [source.getMany(keys), ...['get', 'has'].map((call) => Promise.all(few.map((k) => source[call](k))))];
  const [many, singles, presence] = await Promise.all(reads);
  expect(many.map(text)).toEqual(keys.map((key) => values.get(hex(key))));
  expect(singles).toEqual(many.slice(0, 8));
  expect(presence).toEqual(few.map((key) => values.has(hex(key))));
}

describe.for(ENGINES)('with %s', ([, engine]) => {
  // Another hash changes how leaves are found and checked, and not where values are.
  const storages = engine.hash ? [STORAGE[0], STORAGE[2]] : STORAGE;
  const scale = engine.backend === 'native' ? 8 : 1;

  describe.for(storages)('and values in %s', ([, storage]) => {
    test('reads are right during commits, growth, speculation and rollback', async (context) => {
      const options = { ...engine, ...storage() };
      let state = await openStore(context, options);
      const random = seededRandom(5);
      const history = [new Map()];
      let inFlight;
      for (let round = 1; round <= 14; round++) {
        const keyCount = 200 * scale * round;
        const someKeys = () => Array.from({ length: 150 }, () => utf8(`key-${random(keyCount)}`));
        const writes = randomWrites(random, random(3) ? 150 * scale : 5, keyCount);
        writes.push({ key: someKeys()[0], value: new Uint8Array(random(3) * 40_000).fill(round) });
        const fork = state.view();
        stage(fork, randomWrites(random, 50 * scale, keyCount));
        const speculated = fork.root();
        const producer = new Producer();
        const block = [state, state.view(), producer][round % 3];
        stage(block, writes);
        if (block === producer) state.writeShared(producer.seal());
        expectSyncReads(state, history.at(-1), [...someKeys(), writes[0].key]);
        const commit = (block === producer ? state : block).commit();
        history.push(after(history.at(-1), writes));

        let isDone = false;
        void Promise.all([inFlight, speculated]).then(() => (isDone = true));
        for (let turn = 0; turn < 8 && !isDone; turn++) {
          expectSyncReads(turn % 2 ? state.view() : state, history.at(-1), [...someKeys(), writes.at(-1).key]);
          await expectReads(state, history.at(-1), someKeys());
          await new Promise(setImmediate);
        }
        await inFlight;
        inFlight = commit;

        if (round % 4 === 0) {
          history.length -= 1 + random(2);
          inFlight = state.rollback(history.length - 1);
          expect(() => state.getSync(a)).toThrow(withCode('BUSY'));
          expect(() => state.hasSync(a)).toThrow(withCode('BUSY'));
          const reading = expectReads(state, history.at(-1), [
            ...writes.slice(-9).map(({ key }) => key),
            ...someKeys(),
          ]);
          // The reads before it must not see this one.
          stage(state, writes.slice(-5));
          history.push(after(history.at(-1), writes.slice(-5)));
          const next = state.commit();
          await Promise.all([reading, inFlight]);
          inFlight = next;
        } else if (round % 5 === 0 && options.directory) {
          await state.close();
          state = await openStore(context, { ...options, threads: 1 + random(3) });
        }
      }
      await inFlight;
      const keys = Array.from({ length: 2800 * scale }, (_, n) => utf8(`key-${n}`));
      await expectReads(state, history.at(-1), keys);
    });

    test('values of every size come back whole, as the reader’s own', async (context) => {
      const state = await openStore(context, { ...engine, ...storage() });
      const sizes = [0, 1, 32, 33, 64, 65, 128, 129, 4096, 4097, 30_000, 30_000, 30_000, 65_536, 65_537, 2 ** 20 + 1];
      const random = seededRandom(6);
      const keys = [
        new Uint8Array(0),
        random.bytes(65_536),
        ...sizes.slice(2).map((_, n) => random.bytes(n * 700 + 1)),
      ];
      for (const shift of [0, 1, 7]) {
        const values = keys.map((_, n) =>
          new Uint8Array(sizes[(n + shift) % sizes.length]).map((_, i) => i * n + i / 251),
        );
        keys.forEach((key, n) => state.put(key, values[n]));
        const commit = state.commit();
        for (const wait of [() => {}, () => commit, () => state.info().directory && state.snapshot()]) {
          await wait();
          for (const found of [keys.map((key) => state.getSync(key)), await state.getMany(keys)]) {
            expect(found.map((value, n) => Buffer.compare(value, values[n]))).toEqual(keys.map(() => 0));
            expect(found.map(({ buffer }) => buffer instanceof ArrayBuffer && buffer.byteLength)).toEqual(
              values.map(({ length }) => length),
            );
            for (const value of found) value.fill(0xee);
          }
        }
      }
    });

    test('a read called before close is answered, and one after it refused', async (context) => {
      const state = await openStore(context, { ...engine, ...storage() });
      state.put(a, one);
      await state.commit();
      state.put(a, two);
      void state.commit();
      void state.rollback(1);
      state.writePacked(packedBlock(seededRandom(1), 500 * scale, 2 ** 30));
      void state.commit();
      const [view, reading, closing] = [state.view(), state.getMany([b, a]), state.close()];
      for (const wait of [undefined, closing]) {
        await wait;
        for (const source of [state, view]) {
          expect(() => source.getSync(a)).toThrow(withCode('CLOSED'));
          expect(() => source.hasSync(a)).toThrow(withCode('CLOSED'));
          await expect(source.getMany([a])).rejects.toEqual(withCode('CLOSED'));
        }
      }
      expect(await reading).toEqual([undefined, one]);
    });
  });

  test('without values, presence is known and a view reads its own writes', async (context) => {
    const state = await openStore(context, engine);
    const block = packedBlock(seededRandom(2), 1200 * scale, 900 * scale, 3);
    const values = after([], unpack(block));
    const keys = unpack(block).map(({ key }) => key);
    state.writePacked(block);
    for (const wait of [undefined, state.commit()]) {
      if (wait) await wait;
      expect(keys.map((key) => state.hasSync(key))).toEqual(keys.map((key) => values.has(hex(key))));
      expect(() => state.getSync(keys[0])).toThrow(withCode('VALUES_NOT_KEPT'));
      await expect(state.getMany(keys)).rejects.toEqual(withCode('VALUES_NOT_KEPT'));
    }
    const view = state.view();
    view.put(a, one);
    expect(await view.getMany([a, a])).toEqual([one, one]);
    expect(() => view.getSync(b)).toThrow(withCode('VALUES_NOT_KEPT'));
  });

  test('bad keys are refused by name', async (context) => {
    const state = await openStore(context, { ...engine, keepValues: true });
    for (const source of [state, state.view()]) {
      expect(() => source.getSync('0xab')).toThrow(/key must be a Uint8Array/);
      expect(() => source.hasSync(new Uint8Array(65_537))).toThrow(withCode('TOO_LARGE'));
      expect(() => source.getSync(a, { version: 9 })).toThrow(withCode('INVALID_VERSION'));
      await expect(source.getMany([a, 'ab'])).rejects.toThrow(/keys\[1\]/);
      await expect(source.getMany(a)).rejects.toThrow(/keys must be an array/);
      expect(await source.getMany([])).toEqual([]);
    }
  });

  test('kept values count against maxMemoryBytes', async (context) => {
    const state = await openStore(context, { ...engine, keepValues: true, maxMemoryBytes: 2 ** 21 });
    const putAll = (count) => Array.from({ length: count }, (_, n) => state.put(utf8(`${n}`), new Uint8Array(2 ** 15)));
    putAll(8);
    await state.commit();
    expect(state.stats().memoryBytes).toBeGreaterThan(8 * 2 ** 15);
    putAll(80);
    await expect(state.commit()).rejects.toEqual(withCode('OUT_OF_MEMORY'));
    expect(() => state.getSync(a)).toThrow(withCode('OUT_OF_MEMORY'));
  });
});

describe.for(['native', 'js'])('on the %s back end', (backend) => {
  test.for([false, true])(
    'values outlast a compaction, a resume and a rollback; keepValues %s',
    async (keepValues, context) => {
      const options = { backend, keepValues, directory: scratchDirectory(), hash: 'sha256' };
      let state = await openStore(context, options);
      const random = seededRandom(8);
      const keys = Array.from({ length: 300 }, (_, n) => utf8(`key-${n}`));
      const history = [new Map()];
      while (history.length <= 6) {
        const writes = randomWrites(random, 120, keys.length);
        stage(state, writes);
        history.push(after(history.at(-1), writes));
        await state.commit();
      }
      await state.snapshot();
      expectSyncReads(state, history[6], keys);
      await compact(options.directory, { before: 4 });
      expectSyncReads(state, history[6], keys);
      await state.rollback(5);
      expectSyncReads(state, history[5], keys);
      await state.close();
      state = await openStore(context, options);
      expectSyncReads(state, history[5], keys);
      await state.rollback(4);
      expectSyncReads(state, history[4], keys);
    },
  );

  test('a value that is damaged on disk is never returned', async (context) => {
    const options = { backend, directory: scratchDirectory() };
    const state = await openStore(context, options);
    state.put(a, utf8('a sound value'));
    await state.commit();
    await state.snapshot();
    const name = readdirSync(options.directory, { recursive: true }).find((path) => path.endsWith('.snapshot'));
    const bytes = readFileSync(join(options.directory, name));
    bytes[bytes.indexOf('sound')] ^= 1;
    writeFileSync(join(options.directory, name), bytes);
    expect(() => state.getSync(a)).toThrow(withCode('CORRUPT_FILE'));
    expect(state.hasSync(a)).toBe(true);
    await state.close();
    await expect(openStore(context, { ...options, keepValues: true })).rejects.toEqual(withCode('CORRUPT_FILE'));
  });

  test.for([0, 2])('freed space is reused as sizes drift, with rollbackDepth %i', async (rollbackDepth, context) => {
    const state = await openStore(context, { backend, keepValues: true, rollbackDepth, threads: 1, hash: 'sha256' });
    const random = seededRandom(7);
    const totalBytes = 2 ** 20;
    let [count, peakBytes] = [0, 0];
    for (const size of [2500, 900, 6000, 1300, 3300, 40_000, 1700, 2100, 1000, 4000, 9000, 1500, 2900]) {
      for (let n = 0; n < count; n++) state.delete(utf8(`${n}`));
      count = Math.floor(totalBytes / size);
      for (let n = 0; n < count; n++) state.put(utf8(`${n}`), new Uint8Array(size - random(size >> 3)));
      await state.commit();
      peakBytes = Math.max(peakBytes, state.stats().memoryBytes);
    }
    expect(peakBytes).toBeLessThan((4 + 1.5 * rollbackDepth) * totalBytes);
  });

  test('32-byte values add at most 64 bytes a key', async (context) => {
    const count = backend === 'native' ? 40_000 : 8000;
    const keys = new Uint8Array(Uint32Array.from({ length: count }, (_, n) => n).buffer);
    const [without, kept] = await Promise.all(
      [false, true].map(async (keepValues) => {
        const state = await openStore(context, { backend, keepValues, hash: 'sha256' });
        state.writePacked({ keys, keySize: 4, values: new Uint8Array(32 * count), valueSize: 32 });
        await state.commit();
        return state.stats().memoryBytes;
      }),
    );
    expect((kept - without) / count).toBeGreaterThanOrEqual(32);
    expect((kept - without) / count).toBeLessThanOrEqual(64);
  });
});
