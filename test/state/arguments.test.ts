// Arguments that would give a wrong answer in silence: a bare version, and an array that has lost its memory.
import { expect, onTestFinished, test, vi } from 'vitest';
import { LightClient } from '../../dist/client.js';
import * as aldbaran from '../../dist/index.js';
import { keyOf, openHistory, puts, startServer } from '../service/support.js';
import { collect, newPath, openReader } from '../sync/support.js';

const key = keyOf(0);
const packed = { keys: key, keySize: key.length, valueSize: 3 };
const READS = [
  ...['get', 'has', 'getSync', 'hasSync', 'prove'].map((call) => [call, key]),
  ...['getMany', 'proveMany'].map((call) => [call, [key]]),
  ['getPacked', packed],
  ['proveRange', {}],
];

async function everyState(context) {
  const store = await openHistory(context);
  await store.commit(puts(2, 'a'), puts(2, 'b'), puts(2, 'c'));
  const history = await openReader(store.directory);
  const past = await history.at();
  return { ...store, history, past, readers: [store.state, store.state.view(), past, past.view()] };
}

function watchWarnings() {
  const warn = vi.spyOn(process, 'emitWarning').mockImplementation(() => {});
  onTestFinished(() => warn.mockRestore());
  return () => warn.mock.calls.splice(0).map(([message, { code }]) => `${code} ${message}`);
}

test.for([0, 1, 2])('a bare %i warns at once, and once, on every read of every state', async (number, context) => {
  const { readers } = await everyState(context);
  const warnings = watchWarnings();
  for (const reader of readers) {
    for (const [call, argument] of READS) {
      const plain = await reader[call](argument);
      expect(await reader[call](argument, number)).toEqual(plain);
      expect(await Promise.all(Array.from([argument, argument], reader[call], reader))).toEqual([plain, plain]);
      expect(warnings()).toEqual([expect.stringMatching(`^ALDBARAN_IGNORED_NUMBER ${call}\\(\\).*history\\.`)]);
    }
  }
});

test("map's index and the state's own version give no warning, and a bigint is a version", async (context) => {
  const { readers } = await everyState(context);
  const warnings = watchWarnings();
  for (const reader of readers) {
    const { version } = await reader.prove(key);
    const value = reader.getSync(key);
    expect([key, key].map(reader.getSync, reader)).toEqual([value, value]);
    expect([reader.getSync(key, version), reader.getSync(key, BigInt(version))]).toEqual([value, value]);
    for (const other of [1n, { version: 1 }]) expect(() => reader.getSync(key, other)).toThrow(/not for 1/);
    expect(() => reader.getSync(key, undefined, { version: 1 })).toThrow(/not for 1/);
  }
  expect(warnings()).toEqual([]);
});

test('a bare number after a write warns, once for all the views of a store', async (context) => {
  const { state } = await everyState(context);
  const warnings = watchWarnings();
  for (const view of [state.view(), state.view()]) {
    Array.from([key, keyOf(1)], view.delete, view);
    expect(view.writes()).toHaveLength(2);
  }
  state.put(key, key, 9);
  expect(warnings()).toEqual([
    expect.stringMatching(/delete\(\).*commit\({ version }\)/),
    expect.stringMatching(/put\(\)/),
  ]);
});

const LOSSES = {
  transferred() {
    const bytes = new Uint8Array(8);
    structuredClone(bytes.buffer, { transfer: [bytes.buffer] });
    return bytes;
  },
  shrunk() {
    const bytes = new Uint8Array(new ArrayBuffer(8, { maxByteLength: 8 }), 0, 8);
    bytes.buffer.resize(4);
    return bytes;
  },
};

test.for(Object.keys(LOSSES))('an array whose buffer was %s is refused, and is not empty', async (loss, context) => {
  const { state, readers, history, past, directory, commits } = await everyState(context);
  const lost = LOSSES[loss]();
  const { root, proof } = await state.prove(key);
  const producer = new aldbaran.Producer();
  const client = new LightClient({ url: (await startServer(directory, { workers: 0 })).url });
  const rows = { keys: key, keySize: key.length, values: key, valueSize: key.length };
  const witness = await state.view().witness();
  const calls = [
    ...[...readers, history].flatMap((reader) => [
      ...['get', 'has', 'prove'].map((call) => () => reader[call](lost)),
      ...['getMany', 'proveMany'].map((call) => () => reader[call]([key, lost])),
      () => reader.proveRange({ start: lost }),
    ]),
    ...readers.flatMap((reader) => [
      () => reader.getSync(lost),
      () => reader.hasSync(lost),
      () => reader.getPacked({ ...packed, keys: lost }),
      () => reader.get(key, { root: lost }),
    ]),
    ...[state, readers[1], readers[3], producer].flatMap((writer) => [
      () => writer.put(lost, key),
      () => writer.put(key, lost),
      () => writer.delete(lost),
      () => writer.writePacked({ ...rows, keys: lost, values: lost }),
      () => writer.writePacked({ ...rows, deletes: lost }),
    ]),
    () => history.at({ root: lost }),
    () => collect(history.keyHistory(lost)),
    () => aldbaran.importState(newPath(), { version: past.version, root, chunks: [lost] }),
    () => aldbaran.hashKey(lost),
    () => aldbaran.hashValue(lost),
    () => aldbaran.verifyInclusion(root, key, lost, proof),
    () => aldbaran.verifyExclusion(root, lost, proof),
    () => aldbaran.verifyKey(root, key, lost),
    () => aldbaran.verifyMany(root, [lost], proof),
    () => aldbaran.applyWitness(root, witness, { version: 4, writes: [{ key: lost }] }),
    () => aldbaran.applyWitness(root, witness, { version: 4, writes: [{ key, value: lost }] }),
    () => client.get(commits[3], lost),
    () => client.getMany(commits[3], [lost]),
  ];
  const refusal = { code: 'INVALID_ARGUMENT', message: expect.stringMatching(/lost its bytes/) };
  for (const call of calls) await expect(async () => call(), String(call)).rejects.toMatchObject(refusal);
  expect([state.stats().stagedWrites, readers[1].writes(), producer.seal().writes]).toEqual([0, [], 0]);
});
