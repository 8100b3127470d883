import { Readable } from 'node:stream';
import { describe, expect, onTestFinished, test, vi } from 'vitest';
import { Pleiades, Producer } from '../../dist/index.js';
import { utf8 } from '../support/model.js';
import { scratchDirectory } from '../support/scratch.js';
import { BACKENDS, openStore } from '../support/stores.js';

const [a, b, one, two] = ['a', 'b', '1', '2'].map(utf8);
const withCode = (code, message) => expect.objectContaining({ code, message: expect.stringMatching(message) });
const packed = { keys: a, keySize: 1, values: one, valueSize: 1 };
const READS = [
  ['get', a],
  ['has', a],
  ['getMany', [a]],
  ['prove', a],
  ['proveMany', [a]],
  ['proveRange', {}],
];

async function twoVersions(context, options = {}) {
  const state = await openStore(context, { keepValues: true, rollbackDepth: 2, ...options });
  state.put(a, one);
  const first = await state.commit();
  state.put(a, two);
  return { state, first, second: await state.commit() };
}

describe.for(BACKENDS)('%s', (backend) => {
  test.for(READS)('%s refuses another state, and names the call for it', async ([call, argument], context) => {
    const { state, first, second } = await twoVersions(context, { backend });
    for (const reader of [state, state.view()]) {
      const refused = withCode('INVALID_VERSION', new RegExp(`not for -?1(.5)?;.*history\\.${call}\\(`));
      for (const extra of [{ version: 1 }, first, -1, 1.5, 1n]) {
        await expect(reader[call](argument, extra)).rejects.toEqual(refused);
      }
      await expect(reader[call](argument, { root: first.root })).rejects.toThrow(/history.at\({ root }\)/);
      await expect(reader[call](argument, { verison: 1 })).rejects.toThrow(/no option "verison"/);
      await expect(reader[call](argument, { hash: 'sha256' })).rejects.toThrow(/"blake2s"/);
      await expect(reader[call](argument, () => {})).rejects.toThrow(/no callback/);
      await expect(reader[call](argument, Promise.resolve(first))).rejects.toThrow(/await it/);
      await expect(reader[call](argument, { signal: AbortSignal.abort(new Error('stop')) })).rejects.toThrow('stop');
    }
    const plain = await state[call](argument);
    const proved = await state.prove(b);
    for (const extra of [{ version: 2 }, second, proved, 2, {}, undefined, null, { version: undefined }]) {
      expect(await state[call](argument, extra)).toEqual(plain);
    }
    const view = state.view({ version: 7 });
    expect(await view[call](argument, { version: 7, hash: 'blake2s' })).toEqual(await view[call](argument));
  });
});

test('the newest version is the last one called, and a range may name it', async (context) => {
  const { state, first, second } = await twoVersions(context);
  await expect(state.get(a, first.root)).rejects.toThrow(/root is another/);
  expect(await state.proveRange({ limit: 1, ...second })).toEqual(await state.proveRange({ limit: 1 }));
  await expect(state.proveRange({ version: 1 })).rejects.toThrow(/history.proveRange/);
  expect(() => state.stats({ version: 1 })).toThrow(/not for 1/);
  state.delete(a);
  const third = state.commit();
  await expect(state.get(a, second)).rejects.toThrow(/newest version, 3, and not for 2/);
  expect(await state.get(a, { version: 3 })).toBeUndefined();
  await third;
});

test('what callbacks are given is harmless', async (context) => {
  const { state } = await twoVersions(context);
  const keys = [a, b, a, b, a];
  const expected = [two, undefined, two, undefined, two];
  const get = state.get.bind(state);
  expect(await Promise.all(keys.map(get))).toEqual(expected);
  expect(await Promise.all(Array.from(keys, get))).toEqual(expected);
  expect(await Readable.from([a]).map(get).toArray()).toEqual([two]);
  new Set(keys).forEach(state.delete, state);
  keys.forEach(state.delete, state);
  [packed].forEach(state.writePacked, state);
  await state.commit().then(state.close.bind(state));
  expect(state.latest.version).toBe(3);
});

test.for(['store', 'view'])('a write to a %s for one version is not committed as another', async (kind, context) => {
  const { state } = await twoVersions(context);
  const block = kind === 'store' ? state : state.view();
  expect(() => block.put(a, one, { ttl: 5 })).toThrow(/put\(\) has no option "ttl"/);
  expect(() => block.delete(a, { sync: true })).toThrow(/no option "sync"/);
  expect(() => block.put('a', one, { version: 8 })).toThrow(/must be a Uint8Array/);
  expect(await block.get(a)).toEqual(two);
  block.put(b, one, { version: 9 });
  expect(() => block.writePacked(packed, { version: 8 })).toThrow(/made for version 9, not 8/);
  await expect(block.commit()).rejects.toEqual(withCode('INVALID_VERSION', /made for version 9, not 3/));
  await block.commit({ version: 9 });
  expect([await state.get(a), await state.get(b)]).toEqual([two, one]);
  state.put(b, two, { version: 20 });
  state.discard();
  expect((await state.commit()).version).toBe(10);
});

test('calls without options refuse them, and change nothing', async (context) => {
  const { state, first } = await twoVersions(context, { directory: scratchDirectory() });
  const [view, producer] = [state.view(), new Producer({ hash: 'sha256' })];
  for (const call of [
    () => Pleiades.open({}, { directory: 'elsewhere' }),
    () => Pleiades.open(new Map([['directory', 'elsewhere']])),
    () => state.commit({}, { sync: true }),
    () => state.commit(Promise.resolve({ version: 5 })),
    () => state.rollback(1, { root: first.root }),
    () => state.discard({ version: 1 }),
    () => state.snapshot({ directory: 'elsewhere' }),
    () => state.close({ flush: false }),
    () => view.witness({ keys: [a] }),
    () => view.commit({}, { sync: true }),
    () => view.discard({ keepChildren: true }),
    () => new Producer({ maxBytes: 1 }),
    () => producer.put(a, one, { version: 3 }),
    () => producer.delete(a, { version: 3 }),
    () => producer.writePacked(packed, { version: 3 }),
    () => producer.seal({ version: 3 }),
    () => state.writeShared(producer.seal(), producer.seal()),
  ]) {
    await expect(async () => call(), String(call)).rejects.toMatchObject({ code: 'INVALID_ARGUMENT' });
  }
  await expect(state.snapshot({ version: 3 })).rejects.toThrow(/commit\(\) it first/);
  await state.snapshot(first);
  expect(producer.seal().writes).toBe(0);
  expect((await view.commit()).version).toBe(3);
});

test.for([
  [{ snapshotEvery: { ms: 5 } }, /without a directory/],
  [{ backend: 'js', maxMemoryBytes: 2 ** 30 }, /JS back end/],
])('%j has no effect, and says so', async ([options, message], context) => {
  const warn = vi.spyOn(process, 'emitWarning').mockImplementation(() => {});
  onTestFinished(() => warn.mockRestore());
  await openStore(context, options);
  expect(warn).toHaveBeenCalledWith(expect.stringMatching(message), { code: 'ALDBARAN_IDLE_OPTION' });
});
