import { describe, expect, test } from 'vitest';
import { read, text } from './read.js';
import { aldbaran } from './run.js';

const [BOB, SEVEN] = [text('bob'), text('7')];
const PUT_THEN_DELETE = [
  [1, [BOB, SEVEN]],
  [2, [BOB, undefined]],
];
const TWO_PUTS = [1, 2].map((version) => [version, [BOB, SEVEN]]);

const rowsOf = (name, cells) => cells.map((cell, i) => ({ version: i + 1, key: 'bob', value: '7', [name]: cell }));
const csvOf = (name, cells) =>
  `version,key,value,${name}\n${cells.map((cell, i) => `${i + 1},bob,7,${cell ?? ''}\n`).join('')}`;

describe.each([
  ['CSV', csvOf],
  [
    'JSON Lines',
    (name, cells) =>
      rowsOf(name, cells)
        .map((row) => `${JSON.stringify(row)}\n`)
        .join(''),
  ],
  ['a JSON array', (name, cells) => JSON.stringify(rowsOf(name, cells))],
])('in %s', (_, fileOf) => {
  test.each([
    ['operation', 'put', 'delete'],
    ['Action', 'SET', 'Remove'],
    ['__op', 'c', 'd'],
    ['op_type', 'I', 'D'],
    ['changeType', 'updated', 'deleted'],
    ['event', 'insert', 'KeyDeleted'],
    ['cmd', '+', '-'],
    ['what', undefined, 'delete'],
    ['delete', undefined, true],
    ['deleted', false, 'TRUE'],
    ['isDeleted', 0, 1],
    ['_fivetran_deleted', 'no', 'yes'],
    ['tombstone', null, 'x'],
    ['deleted_at', 'NULL', '2024-05-01T10:00:00Z'],
    ['exists', true, false],
  ])('a delete under %s (%j, then %j) is refused until --op or --ignore settles it', async (name, ...cells) => {
    const content = fileOf(name, cells);
    const refused = await read(content);
    expect(refused).toMatchObject({ blocks: [TWO_PUTS[0]], code: 'INVALID_INPUT' });
    expect(refused.message).toContain(`pass --op "${name}" to obey it, or --ignore "${name}"`);
    expect(await read(content, { op: name })).toEqual({ blocks: PUT_THEN_DELETE, warnings: [] });
    expect(await read(content, { ignore: [name] })).toEqual({ blocks: TWO_PUTS, warnings: [] });
  });

  test.each([
    ['operation', 'put', 'update'],
    ['deleted', false, 0],
    ['removed_at', null, undefined],
    ['type', 'balance', 'nonce'],
    ['airport', 'DEL', 'D'],
    ['liquidity_removed', 500, 20],
    ['air_drop', true, true],
  ])('%s with %j and %j marks nothing', async (name, ...cells) => {
    expect(await read(fileOf(name, cells))).toEqual({ blocks: TWO_PUTS, warnings: [] });
  });

  test.each([
    ['operation', 'löschen'],
    ['type', 'D'],
    ['note', 'delete'],
  ])('%s with %j gets one warning', async (name, cell) => {
    const warnings = [expect.stringMatching(/ignoring .* --op/)];
    expect(await read(fileOf(name, [cell, cell]))).toEqual({ blocks: TWO_PUTS, warnings });
  });

  test('--op guesses at no word, nor at what true means', async () => {
    expect((await read(fileOf('action', ['put', 'burn']), { op: 'action' })).message).toMatch(/action must be "put"/);
    expect((await read(fileOf('active', [true, false]), { op: 'active' })).message).toMatch(/active must be "put"/);
    expect((await read(fileOf('deleted', [0, 'maybe']), { op: 'deleted' })).message).toMatch(/true or false/);
  });
});

test.each([
  ['beside an op that puts', 'key,value,op,deleted\na,1,put,true'],
  ['with an empty value', 'key,value,action\na,,delete'],
  ['without a value, in the first row', '{"key":"a","delete":true}'],
  ['in a nested object', '{"key":"a","value":"1","meta":{"op":"delete"}}'],
  ['as a list', '{"key":"a","value":"1","deletes":["b"]}'],
  ['in a column that would be guessed to hold values', 'key,action\na,delete'],
  ['in a column without a name', 'key,,value\na,delete,1'],
])('a mark %s is refused', async (_, content) => {
  expect(await read(content)).toMatchObject({ blocks: [], message: expect.stringContaining('marks a delete') });
});

test('a row that deletes anyway needs no flag', async () => {
  const deleted = [[1, [BOB, undefined]]];
  expect((await read('{"version":1,"key":"bob","value":null,"deleted":true}')).blocks).toEqual(deleted);
  expect((await read('version,key,value,action\n1,bob,,delete', { empty: 'delete' })).blocks).toEqual(deleted);
});

test('a misspelt --op is named', async () => {
  expect((await read(csvOf('action', ['put']), { op: 'acton' })).message).toMatch(/no "acton" .* --op/);
  expect((await read('{"key":"a","value":"1"}', { op: 'acton' })).warnings).toEqual([expect.stringContaining('acton')]);
});

test('the flags reach the reader', async () => {
  const rootsOf = async (content, ...flags) => (await aldbaran(['commit', '-', ...flags], content)).stdout;
  const content = csvOf('operation', ['put', 'delete']);
  expect(await rootsOf(content, '--op', 'operation')).toMatch(/^1 0x\w+\n2 0x0{64}\n$/);
  const commented = 'key,value,op\na,1,burn\n# b,2,\n';
  expect(await rootsOf(commented, '--ignore', 'op', '--comments', 'skip')).toBe(await rootsOf('key,value\na,1'));
});
