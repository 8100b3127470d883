import { parse } from 'csv-parse/sync';
import fc from 'fast-check';
import { expect, test } from 'vitest';
import { RecordSplitter } from '../../dist/cli/changes/csv-records.js';
import { read, text } from './read.js';

const write = (key, value) => [text(key), text(value)];
const ROWS = [[undefined, write('alice', '1'), write('bob', '2')]];
const around = (line) => `key,value\nalice,1\n${line}\nbob,2\n`;

test('cells are cut as csv-parse cuts them, wherever the lines are handed over', () => {
  const bare = fc.string({ unit: fc.constantFrom('a', 'é', ' ', '\u00a0', '#'), maxLength: 4 });
  const inQuotes = fc.string({ unit: fc.constantFrom('a', ' ', ',', '\t', '""', '\n', '\r\n', '\r'), maxLength: 4 });
  const quoted = fc.tuple(fc.constantFrom('', ' '), inQuotes).map(([pad, cell]) => `${pad}"${cell}"${pad}`);
  const record = fc.array(fc.oneof(bare, quoted), { minLength: 2, maxLength: 4 });
  const file = fc.tuple(fc.array(record), fc.constantFrom(',', '\t', '|'), fc.constantFrom('\n', '\r\n', '\r'));
  fc.assert(
    fc.property(file, fc.boolean(), ([records, delimiter, lineEnd], isByLine) => {
      const content = records.map((cells) => `x${delimiter}${cells.join(delimiter)}${lineEnd}`).join('');
      const splitter = new RecordSplitter(delimiter);
      const found = [];
      for (const lines of isByLine ? content.split(/(?<=\n|\r(?!\n))/) : [content]) {
        for (splitter.feed(lines); splitter.hasMore();) found.push(splitter.next());
      }
      const expected = records.map((cells) => ['x', ...cells.map((cell) => parse(`x,${cell}`, { trim: true })[0][1])]);
      expect(found.filter((cells) => cells !== 'open quote')).toEqual(expected);
      expect(splitter.line).toBe(content.split(/\r\n|\n|\r/).length - 1);
    }),
    { seed: 1, numRuns: 500 },
  );
});

test.each([
  '| key | value |\n|---|---|\n| alice | 1 |\n| bob | 2 |\n',
  '| key | value |\n|:-|-:|\n| alice | 1 |\n| bob | 2 |\n',
  'key | value\n--- | ---\nalice | 1\nbob | 2\n',
  '  key  | value\n-------+-------\n alice | 1\n bob   | 2\n',
  '+-----+---+\n| key | value |\n+-----+---+\n| alice | 1 |\n| bob | 2 |\n+-----+---+\n',
  'key,value\n=====,=====\nalice,1\nbob,2\n',
  around('# second batch'),
  around('// a 5" disk, "odd'),
  around('# one, two, three'),
  around('  #'),
  around('-- from the dump'),
])('what cannot be a row is skipped: %j', async (content) => {
  expect(await read(content)).toEqual({ blocks: ROWS, warnings: [] });
});

test('a comment cannot be a row where versions come first', async () => {
  const content = 'version,key,value\n1,alice,1\n# 1,carol,3\n';
  expect(await read(content)).toEqual({ blocks: [[1, write('alice', '1')]], warnings: [] });
});

test.each(['Key,Value', ' KEY , "value",', '---,---'])('%j is skipped, with one warning', async (line) => {
  const warnings = [expect.stringContaining('skipping')];
  expect(await read(around(`${line}\n${line}`))).toEqual({ blocks: ROWS, warnings });
});

test.each([
  around('value,key'),
  around('Value,KEY'),
  around('key,value,op'),
  'key,value,note\na,1,\nnote,key,value\n,b,2',
])('the header of another file is refused: %j', async (content) => {
  const message = expect.stringMatching(/line 3: .* looks like the header of another file/);
  expect(await read(content)).toMatchObject({ blocks: [], message });
});

test.each(['tokens,address', 'key,value'])('%s is refused below a header of other names', async (line) => {
  const { message } = await read(`address,tokens\n0x01,1\n${line}\n0x02,2`, { key: 'address', value: 'tokens' });
  expect(message).toMatch(/line 3: .* looks like the header of another file/);
});

test.each(['# carol', '// carol', '-- carol'])(
  '%j with a value is refused until --comments settles it',
  async (key) => {
    const content = around(`${key},3`);
    expect((await read(content)).message).toMatch(/line 3: .* --comments skip or --comments keep/);
    expect(await read(content, { comments: 'skip' })).toEqual({ blocks: ROWS, warnings: [] });
    const kept = [ROWS[0].toSpliced(2, 0, write(key, '3'))];
    expect(await read(content, { comments: 'keep' })).toEqual({ blocks: kept, warnings: [] });
    expect((await read(around(`"${key}",3`))).blocks).toEqual(kept);
  },
);

test.each([
  ['#carol', '3', /looks like a comment/],
  ['address', 'amount', /looks like a header/],
  ['Total', '3', /looks like a row of totals/],
  ['...', '...', /looks like a rule or an ellipsis/],
  ['-', '-', /looks like a rule or an ellipsis/],
  ['`0xab`', '3', /Markdown/],
  ['carol', '<deleted>', /not as a missing value or a delete/],
])('%s,%s is kept, with a warning, in CSV and in JSON', async (key, value, warning) => {
  for (const content of [around(`${key},${value}`), JSON.stringify({ key, value })]) {
    const { blocks, warnings } = await read(content);
    expect(blocks[0]).toContainEqual(write(key, value));
    expect(warnings).toEqual([expect.stringMatching(warning)]);
  }
});

test('rows that only resemble such lines are plain', async () => {
  const content = 'version,key,value\n1,key,1\n1,---,1\n1,a,---\n1,a,# b\n';
  const blocks = [[1, write('key', '1'), write('---', '1'), write('a', '---'), write('a', '# b')]];
  expect(await read(content)).toEqual({ blocks, warnings: [] });
  expect((await read('version,key,value\n1,value,key\n')).blocks).toEqual([[1, write('value', 'key')]]);
});

test('rows above the header, as sorting leaves them, do not pass for a title', async () => {
  for (const content of ['1,a,1\n2,b,1\nversion,key,value\n3,c,1\n', '0x01,1\nkey,value\nzed,2\n']) {
    expect((await read(content)).message).toMatch(/line 1: .* looks like a row, but the header is below it/);
  }
  expect((await read('alice,1\nkey,value\nzed,2\n')).warnings).toEqual([expect.stringContaining('skipping "alice,1"')]);
});

test('comments and rules do not mislead the search for the columns', async () => {
  const blocks = [[undefined, ['01', text('5')]]];
  for (const content of ['# by me, today\nwho,what\n0x01,5', '# who,what\n0x01,5', '|who|what|\n|---|---|\n|0x01|5|']) {
    expect((await read(content)).blocks).toEqual(blocks);
  }
  expect((await read('# by me\nKey;Value\n0x01;5', { columns: ['key', 'value'] })).blocks).toEqual(blocks);
});

test('a line of separators, and a quote that never closes, are bounded', async () => {
  expect(await read(`key,value\n${','.repeat(20_000)}`)).toMatchObject({ code: 'TOO_LARGE' });
  expect((await read(`key,value\na,"${'\n'.repeat(2 ** 22)}`)).message).toMatch(/line 2: a quote opens here/);
});
