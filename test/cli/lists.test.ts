// Lists that people keep by hand: keys that come twice, and rows that stop early.
import { describe, expect, test } from 'vitest';
import { seededRandom } from '../support/model.js';
import { read } from './read.js';
import { aldbaran } from './run.js';

describe('a key with two values', () => {
  test('is named with its lines, in any spelling, and the last value is committed', async () => {
    const [repeated, last] = await Promise.all(
      ['0xab,100\n0xcd,5\n0xAB,7\n', '0xcd,5\n0xab,7\n'].map((rows) => aldbaran(['commit', '-'], `key,value\n${rows}`)),
    );
    expect(repeated).toMatchObject({ code: 0, stdout: last.stdout });
    expect(repeated.stderr).toMatch(/line 4: 1 key has more than one value.*"0xAB" on lines 2 and 4\n/);
  });

  test.for([
    ['text and hex', 'key,value\na,1\n0x61,2\n', '"0x61" on lines 2 and 3'],
    ['JSON', '{"key":7,"value":"1"}\n{"key":7,"value":""}', '"7" on lines 1 and 2'],
    ['a delete', '{"key":"a","value":""}\n{"key":"a","value":null}', '"a" on lines 1 and 2'],
    ['the empty key', 'key,value\n,1\n,1\n,2\n', '"" on lines 2 and 4'],
  ])('is found in %s', async ([, content, place]) => {
    expect((await read(content, { empty: 'keep' })).warnings).toEqual([expect.stringContaining(place)]);
  });

  test('is counted once, as a map would', async () => {
    const random = seededRandom(9);
    const rows = Array.from({ length: 30_000 }, () => [`k${random(40_000)}`, random(3)]);
    const values = new Map();
    for (const [key, value] of rows) values.set(key, (values.get(key) ?? new Set()).add(value));
    const count = [...values.values()].filter(({ size }) => size > 1).length.toLocaleString('en');
    const { warnings } = await read(`key,value\n${rows.join('\n')}`);
    expect(warnings).toEqual([
      expect.stringMatching(`^${count} keys have .*: ("k\\d+" on lines \\d+ and \\d+, ){3}...$`),
    ]);
  });

  test.for([
    ['the same value twice', 'key,value\na,1\na,0x31\n'],
    ['updates in a file with versions', 'version,key,value\n1,a,1\n1,a,2\n2,a,3\n'],
  ])('is not suspected of %s', async ([, content]) => {
    expect(await read(content)).toMatchObject({ warnings: [], blocks: expect.arrayContaining([expect.anything()]) });
  });
});

describe('a row that leaves out its last cells', () => {
  const FULL = 'version,key,value,id,note\n1,a,10,,\n1,b,7,3,x\n2,c,8,4,\n2,d,9,,\n';
  const SHORT = FULL.replace(/,+$/gm, '');

  test.for([
    ['under a header', SHORT, {}],
    ['without a last line end', SHORT.trim(), {}],
    ['with semicolons', SHORT.replaceAll(',', ';'), {}],
    ['under --columns', SHORT.replace(/.*\n/, ''), { columns: ['version', 'key', 'value', 'id', 'note'] }],
    ['under other names', SHORT.replace('key,value', 'who,amount'), { key: 'who', value: 'amount' }],
  ])('is read %s, with one warning', async ([, content, options]) => {
    expect(await read(content, options)).toEqual({
      blocks: (await read(FULL)).blocks,
      warnings: [expect.stringContaining('leave out "id", "note"')],
    });
  });

  test.for(['key,id,value', 'key,value,version', 'key,value,op', 'id,value,key'])(
    'is refused if one of them is read: %s',
    async (header) => {
      expect(await read(`${header}\n1,2\n`)).toMatchObject({
        blocks: [],
        message: 'FILE, line 2: expected 3 cells, got 2',
      });
    },
  );

  test('still has its other cells watched for deletes', async () => {
    expect((await read('key,value,action,note\na,1,delete\n')).message).toContain('looks like it marks a delete');
  });
});
