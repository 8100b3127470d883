import { expect, onTestFinished, test, vi } from 'vitest';
import { tableKey, verifyExclusion, verifyInclusion, verifyMany } from '../../dist/index.js';
import { Rows } from '../../dist/tables/row-source.js';
import { hex, Model, stage, unhex, utf8 } from '../support/model.js';
import { openStore } from '../support/stores.js';
import { pairsOf, rowKey } from './naive.js';
import { numberedRows, write } from './support.js';

const codeOf = (code) => expect.objectContaining({ code });

test('a table has the reads and key proofs of a state, over its own rows', async (context) => {
  const state = await openStore(context, { keepValues: true });
  const [a, b, none] = ['0a', '0b', ''].map(unhex);
  const { root } = await write(state, [
    ['bank', '0a', '01'],
    ['bank', '', ''],
    ['ban', '6b0b', '02'],
    [undefined, '0b', '03'],
  ]).commit();
  const bank = state.table('bank');
  expect([bank.name, bank.getSync(a), bank.getSync(b), bank.getSync(none)]).toEqual([
    'bank',
    unhex('01'),
    undefined,
    none,
  ]);
  expect([bank.hasSync(none), await bank.has(b), await bank.get(a)]).toEqual([true, false, unhex('01')]);
  expect(await bank.getMany([b, a])).toEqual([undefined, unhex('01')]);
  expect(await Promise.all([a, b].map(bank.get, bank))).toEqual([unhex('01'), undefined]);
  expect(bank.getPacked({ keys: unhex('0b0a'), keySize: 1, valueSize: 1 })).toEqual({
    values: unhex('0001'),
    present: unhex('0001'),
  });
  const proofs = await Promise.all([bank.prove(a), bank.prove(b), bank.proveMany([a, b])]);
  expect(verifyInclusion(root, tableKey('bank', a), unhex('01'), proofs[0].proof)).toBe(true);
  expect(verifyExclusion(root, tableKey('bank', b), proofs[1].proof)).toBe(true);
  const leaves = verifyMany(root, [tableKey('bank', a), tableKey('bank', b)], proofs[2].proof);
  expect(leaves.map(Boolean)).toEqual([true, false]);
  expect(pairsOf(bank.scan())).toEqual([
    ['', ''],
    ['0a', '01'],
  ]);
  expect([...state.table('never').scan()]).toEqual([]);
  expect(() => bank.getSync(a, { version: 7 })).toThrow(codeOf('INVALID_VERSION'));
});

test('bad names, keys and ranges are refused at the call, and write nothing', async (context) => {
  const view = (await openStore(context, { keepValues: true })).view();
  const table = view.table('t');
  const key = unhex('01');
  for (const name of [undefined, key, 7, '\ud800']) expect(() => view.table(name)).toThrow(codeOf('INVALID_ARGUMENT'));
  for (const call of [
    () => view.table('é'.repeat(128)),
    () => tableKey('t', new Uint8Array(1025)),
    () => table.put(new Uint8Array(1025), key),
  ])
    expect(call).toThrow(codeOf('TOO_LARGE'));
  for (const range of [null, key, { start: key }, { gt: '01' }, { limit: -1 }, { limit: 1.5 }, { reverse: 1 }]) {
    expect(() => table.scan(range)).toThrow(codeOf('INVALID_ARGUMENT'));
    expect(() => table.clear(range)).toThrow(codeOf('INVALID_ARGUMENT'));
    await expect(table.proveScan(range)).rejects.toEqual(codeOf('INVALID_ARGUMENT'));
  }
  expect(() => table.put('01', key)).toThrow(codeOf('INVALID_ARGUMENT'));
  expect(() => table.put(key)).toThrow(codeOf('INVALID_ARGUMENT'));
  expect(view.writes()).toEqual([]);
  view.table(`${'é'.repeat(127)}e`).put(new Uint8Array(1024), key);
  expect(view.writes()).toHaveLength(3);
});

test('a scan copies its range, even a Buffer', async (context) => {
  const state = await openStore(context, { keepValues: true });
  await write(state, [
    ['t', '01ff00', '01'],
    ['t', '02', '02'],
  ]).commit();
  const prefix = Buffer.from('01ff', 'hex');
  const scan = state.table('t').scan({ prefix });
  expect(hex(prefix)).toBe('01ff');
  prefix.fill(2);
  expect(pairsOf(scan)).toEqual([['01ff00', '01']]);
});

test("keys that only resemble a table's are plain keys, with the roots that they always had", async (context) => {
  const state = await openStore(context);
  const mark = rowKey('t', '').slice(0, 20);
  const near = [
    mark,
    `${mark}00`,
    `${mark}020174`,
    `${mark}000574`,
    `${mark.slice(0, 18)}00000174`,
    rowKey('t', '00'.repeat(1025)),
  ];
  const writes = near.map((key) => ({ key: unhex(key), value: utf8('plain') }));
  stage(state, writes);
  expect((await state.commit()).root).toEqual(new Model().commit(1, writes).root());
});

test('a scan reads only so many bytes ahead, and loses no row for it', async (context) => {
  const state = await openStore(context, { keepValues: true });
  const rows = numberedRows('t', 200).map(([name, key], i) => [
    name,
    key,
    'ab'.repeat(i < 90 || i % 7 === 0 ? 1 : 30_000),
  ]);
  await write(state, rows).commit();
  const { getEach } = Rows.prototype;
  let mostBytes = 0;
  const reads = vi.spyOn(Rows.prototype, 'getEach').mockImplementation(function (...args) {
    const values = getEach.apply(this, args);
    mostBytes = Math.max(mostBytes, values.byteLength);
    return values;
  });
  onTestFinished(() => reads.mockRestore());
  expect(pairsOf(state.table('t').scan())).toEqual(rows.map((row) => row.slice(1)));
  expect(mostBytes).toSatisfy((bytes) => bytes >= 30_000 && bytes < 2 ** 18);
});
