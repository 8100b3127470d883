import { gzipSync } from 'node:zlib';
import fc from 'fast-check';
import { describe, expect, test } from 'vitest';
import { spell, toBytes } from '../../dist/cli/spelling.js';
import { hex, seededRandom, utf8 } from '../support/model.js';
import { read, text } from './read.js';
import { jsonLines } from './run.js';

const utf16 = (string) => Buffer.from(string, 'utf16le');
const CSV = 'version,key,value,op\n1,alice,100,put\n1,0xABcd,café,\n2,0x616c696365,,delete\n';
const JSONL =
  '{"version":1,"key":"alice","value":"100"}\n{"version":1,"key":"0xABcd","value":"café"}\n{"version":2,"key":"0x616c696365","value":null}\n';
const BLOCKS = [
  [1, [text('alice'), text('100')], ['abcd', text('café')]],
  [2, [text('alice'), undefined]],
];

describe.each([
  ['CSV', CSV],
  ['JSON Lines', JSONL],
  ['a JSON array', `${JSON.stringify(jsonLines(JSONL))}\n`],
  ['a pretty JSON array', `${JSON.stringify(jsonLines(JSONL), null, 2)}\n`],
  [
    'pretty JSON rows',
    jsonLines(JSONL)
      .map((row) => `${JSON.stringify(row, null, '\t')}\n`)
      .join(''),
  ],
])('%s as people save it', (_, clean) => {
  test.each(
    Object.entries({
      clean,
      gzipped: gzipSync(clean),
      'in two gzip members': Buffer.concat([gzipSync(clean.slice(0, 2)), gzipSync(clean.slice(2))]),
      'with a byte-order mark': `\ufeff${clean}`,
      'UTF-16': utf16(`\ufeff${clean}`),
      'UTF-16, big-endian': utf16(`\ufeff${clean}`).swap16(),
      'UTF-16 without a mark, gzipped': gzipSync(utf16(clean)),
      CRLF: clean.replaceAll('\n', '\r\n'),
      CR: clean.replaceAll('\n', '\r'),
      'mixed line ends': clean.replace('\n', '\r\n'),
      'no last line end': clean.trimEnd(),
      'blank lines': `\n \n${clean.replaceAll('\n', '\n  \n')}\n`,
      'names in capitals': clean.replace(/version|key|value/g, (name) => name.toUpperCase()),
      'in a code fence': `\`\`\`text\n${clean}\`\`\`\n`,
      'a comment at the top': `# exported today\n${clean}`,
      'versions with a decimal point': clean.replace(/\b([12]),/g, '$1.0,'),
    }),
  )('%s', async (_, content) => {
    expect(await read(content)).toEqual({ blocks: BLOCKS, warnings: [] });
  });

  test('a code page is refused at its line, and read once it is named', async () => {
    const content = Buffer.from(clean, 'latin1');
    expect((await read(content)).message).toMatch(/(line [2-9]|row 2): the value .* not valid UTF-8.*--encoding/);
    expect((await read(content, { encoding: 'windows-1252' })).blocks).toEqual(BLOCKS);
  });
});

test.each(
  Object.entries({
    semicolons: CSV.replaceAll(',', ';'),
    tabs: CSV.replaceAll(',', '\t'),
    'spaces after separators': CSV.replaceAll(',', ', '),
    'every cell quoted': CSV.replace(/^.+$/gm, (line) => `"${line.replaceAll(',', '","')}"`),
    'a title with quotes and commas': `The 5" report, final\nBy,someone\n\n${CSV}`,
    "Excel's separator line": `sep=;\n${CSV.replaceAll(',', ';')}`,
    'an empty last column and bare separators': `${CSV.replaceAll('\n', ',\n')},,,,\n`,
    'another column, in reverse order': CSV.replace(/^.+$/gm, (line) => `note,${line.split(',').toReversed()}`),
    'op in capitals': CSV.replace('delete', 'DELETE'),
  }),
)('CSV with %s', async (_, content) => {
  expect(await read(content)).toEqual({ blocks: BLOCKS, warnings: [] });
});

describe('columns with other names', () => {
  const ONE_ROW = [[undefined, ['01', text('5')]]];

  test.each([
    'address,tokens\n0x01,5\n',
    'Airdrop, final\nDate,2024-01-01\n\naddress;tokens\n0x01;5\n',
    'value,address\n5,0x01\n',
    ',address,tokens\n0,0x01,5\n',
  ])('two are the key and the value, and a warning says so: %j', async (content) => {
    expect(await read(content)).toEqual({
      blocks: ONE_ROW,
      warnings: [expect.stringContaining('"address" as the key')],
    });
  });

  test('flags choose among more', async () => {
    const content = 'Block,Tokens,Address\n7,5,0x01\n';
    expect((await read(content)).message).toMatch(/no "key" among "Block", "Tokens", "Address".*--key/);
    const options = { key: 'address', value: 'tokens' };
    expect(await read(content, options)).toEqual({ blocks: ONE_ROW, warnings: [expect.stringContaining('"Block"')] });
    expect((await read(content, { ...options, versionColumn: 'block' })).blocks).toEqual([[7, ['01', text('5')]]]);
    expect((await read(content, { ...options, versionColumn: 'height' })).message).toMatch(/no "height"/);
    expect((await read('{"a":"0x01","b":5}', { key: 'a', value: 'b' })).blocks).toEqual(ONE_ROW);
  });

  test('hex in the second column only is not guessed at', async () => {
    expect((await read('tokens,address\n5,0x01\n')).message).toMatch(/--key "tokens" or --key "address"/);
    expect((await read('tokens,address\n5,0x01\n', { key: 'address' })).blocks).toEqual(ONE_ROW);
  });

  test('a row of totals below addresses gets a warning', async () => {
    expect((await read('key,value\n0x01,5\nTotal,5\n')).warnings).toEqual([expect.stringContaining('"Total"')]);
  });

  test('a misspelt flag is not guessed at', async () => {
    expect((await read('address,tokens\n0x01,5\n', { key: 'adress' })).message).toMatch(/no "adress"/);
  });

  test.each(['0x01,5\n0x02,6\n', 'alice,100\nbob,7\n', 'alice,red\nbob,green\n'])(
    'a first row is never lost as a header: %j',
    async (content) => {
      expect((await read(content)).message).toMatch(/line 1: .*--columns key,value/);
      expect((await read(content, { columns: ['key', 'value'] })).blocks[0]).toHaveLength(3);
    },
  );

  test('a header repeated by joining files is no row', async () => {
    const { blocks, warnings } = await read('key,value\n0x01,5\n\ufeffkey,value\n');
    expect([blocks, warnings]).toEqual([ONE_ROW, [expect.stringContaining('repeats the header')]]);
  });
});

test.each([
  ['long bare hex', `key,value\n${'ab'.repeat(20)},1`, '--keys hex', { keys: 'hex' }, ['ab'.repeat(20), '31']],
  ['padded digits', `key,value\na,${'0'.repeat(31)}1`, '--values hex', { values: 'hex' }, ['61', `${'0'.repeat(31)}1`]],
  ['odd hex', 'key,value\na,0x1', '--values text', { values: 'text' }, ['61', text('0x1')]],
  ['a letter beyond ASCII in hex', 'key,value\na,0xšš', '--values text', { values: 'text' }, ['61', text('0xšš')]],
  ['hex with a space', '\n{"key":" 0x01","value":"1"}', '--keys text', { keys: 'text' }, [text(' 0x01'), '31']],
  ['an empty value', 'key,value\na,', '--empty keep', { empty: 'keep' }, ['61', '']],
  ['an empty quoted value', 'key,value\na,""', '--empty delete', { empty: 'delete' }, ['61', undefined]],
  ['an empty key', 'key,value\n,1', '--empty keep', { empty: 'keep' }, ['', '31']],
  ['an exponent', 'key,value\na,1.23E+18', '--values text', { values: 'text' }, ['61', text('1.23E+18')]],
  ['a fraction', '\n{"key":"a","value":1.50}', '--values text', { values: 'text' }, ['61', text('1.50')]],
  [
    'a number beyond 2^53',
    '\n{"note":"\\"7","key":"a","value":9007199254740993}',
    '--values text',
    { values: 'text' },
    ['61', text('9007199254740993')],
  ],
])('%s is refused with its line and the flag that settles it', async (_, content, flag, options, write) => {
  const refused = await read(content);
  expect(refused).toMatchObject({ blocks: [], code: 'INVALID_INPUT', message: expect.stringContaining(flag) });
  expect(refused.message).toMatch(/^FILE, line 2: /);
  expect((await read(content, options)).blocks).toEqual([[undefined, write]]);
});

test.each([
  ['1000000000000000000000', text('1000000000000000000000')],
  ['cafe', text('cafe')],
  ['0XFF', 'ff'],
  ['0x', ''],
  ['', ''],
  ['\ufffd', 'efbfbd'],
])('the JSON value %j is plain', async (value, expected) => {
  expect((await read(JSON.stringify({ key: 'a', value }))).blocks).toEqual([[undefined, ['61', expected]]]);
});

test.each(['e\u0301', 'a\u00a0b', 'a\u0000', 'NULL', '#DIV/0!', '514.0', '2 254'])(
  '%j is kept byte for byte, with one warning',
  async (value) => {
    const { blocks, warnings } = await read(`key,value\na,${value}\na,${value}\n`);
    expect([blocks[0][1], warnings.length]).toEqual([['61', text(value)], 1]);
  },
);

test('base64 is read in both alphabets, and strictly', async () => {
  const readValue = (value) => read(`key,value\na,${value}\n`, { values: 'base64' });
  for (const good of ['+/8=', '-_8']) expect((await readValue(good)).blocks).toEqual([[undefined, ['61', 'fbff']]]);
  for (const bad of ['+/8==', 'a b', 'A', '+/9=']) expect((await readValue(bad)).message).toMatch(/not base64/);
});

describe('a bad row ends no block that it may belong to', () => {
  const rows = (...lines) => ['{"version":1,"key":"a","value":"1"}', '{"version":2,"key":"b","value":"1"}', ...lines];
  test.each([
    ['of the open version', '{"version":2,"key":"c","value":true}', [1], /must be a string/],
    ['of a later version', '{"version":3,"key":"c"}', [1, 2], /no "value"/],
    ['cut short', '{"version":3,"key":"c","val', [1], /not valid JSON/],
    ['with an unreadable version', '{"version":"3.000","key":"c","value":"1"}', [1], /whole number/],
    ['with too high a version', '{"version":4503599627370496,"key":"c","value":"1"}', [1], /whole number/],
    ['without a version', '{"key":"c","value":"1"}', [1], /no version/],
    ['out of order', '{"version":1,"key":"c","value":"1"}', [1], /version 1 follows version 2/],
    ['that puts null', '{"version":2,"key":"c","value":null,"op":"put"}', [1], /no value/],
    ['with an unknown op', '{"version":2,"key":"c","value":"1","op":"add"}', [1], /op must be/],
    ['with half a character', '{"version":2,"key":"\\ud800","value":"1"}', [1], /surrogate/],
  ])('a row %s', async (_, bad, versions, cause) => {
    const { blocks, message } = await read(rows(bad, '{"version":9,"key":"z","value":"1"}').join('\n'));
    expect(blocks.map(([version]) => version)).toEqual(versions);
    expect(message).toMatch(/^FILE, line 3: /);
    expect(message).toMatch(cause);
  });

  test.each([
    ['3,c', /expected 3 cells, got 2/],
    ['3,c,1,5', /expected 3 cells, got 4/],
    ['3,c,"open', /never closes/],
    ['3,c,5" disk', /quote is out of place/],
    [',c,1', /an empty cell/],
  ])('the CSV row %j, counted past a cell of two lines', async (bad, cause) => {
    const { blocks, message } = await read(
      `title\r\nversion,key,value\r\n1,a,"x\r\ny"\r\n\r\n2,b,1\r\n${bad}\r\n9,z,1`,
    );
    expect(blocks).toEqual([[1, ['61', text('x\r\ny')]]]);
    expect(message).toMatch(/^FILE, line 7: /);
    expect(message).toMatch(cause);
  });
});

test('a gzip file that is cut or changed anywhere gives no block at all, or the right ones', async () => {
  const whole = gzipSync(JSONL);
  for (let at = 2; at < whole.length; at++) {
    expect(await read(whole.subarray(0, at))).toMatchObject({ blocks: [], message: expect.stringContaining('gzip') });
    const { blocks, code } = await read(Buffer.from(whole).fill(whole[at] ^ 4, at, at + 1));
    expect(blocks).toEqual(code ? [] : BLOCKS);
  }
});

test.each([
  ['', /no rows/],
  ['key,value\n', /no rows/],
  ['PK\x03\x04rest', /save it as CSV/],
  ['\x7fELF\x02,\x01\n', /binary data/],
  ['just words\n', /line 1: expected a JSON object or a CSV header/],
  ['key,value,Value,value\na,1,2,3', /line 1: two columns are named "value"/],
])('%j is refused for what it is', async (content, cause) => {
  expect((await read(content)).message).toMatch(cause);
});

test('limits of size and nesting', async () => {
  const tooLarge = { blocks: [], code: 'TOO_LARGE' };
  expect((await read(`key,value\n0x${'00'.repeat(65_536)},1`)).blocks).toHaveLength(1);
  expect(await read(`key,value\n0x${'00'.repeat(65_537)},1`)).toMatchObject(tooLarge);
  expect(await read(`{"key":"a","value":${'['.repeat(2 ** 21)}`)).toMatchObject(tooLarge);
  const endlessLine = Array(140).fill(gzipSync(Buffer.alloc(2 ** 20, 'z')));
  expect(await read(Buffer.concat(endlessLine))).toMatchObject(tooLarge);
});

test.each([',', 'json'])('rows and line numbers survive every chunk boundary (%s)', async (format) => {
  const random = seededRandom(7);
  const rows = Array.from({ length: 9000 }, (_, i) => [i >> 8, `k${i}`, `z${'é😀'.repeat(random(12))}`]);
  const lines = rows.map(([version, key, value]) =>
    format === 'json' ? JSON.stringify({ version, key, value }) : [version, key, value].join(),
  );
  const content = [format === 'json' ? '' : 'version,key,value', ...lines].join('\r\n');
  for (const encode of [utf8, utf16]) {
    const { blocks } = await read(encode(content));
    const found = blocks.flatMap(([version, ...writes]) => writes.map((write) => [version, ...write].join()));
    expect(found).toEqual(rows.map(([version, key, value]) => [version, text(key), text(value)].join()));
    expect((await read(encode(`${content}\r\nbad`))).message).toMatch(/^FILE, line 9002: /);
  }
});

test('what is printed reads back as the same bytes', () => {
  const tricky = fc.constantFrom('0x', '0xab', 'ab'.repeat(16), '1e+21', ' a', 'a\tb', 'null');
  const anyBytes = fc.oneof(fc.uint8Array(), fc.oneof(tricky, fc.string({ unit: 'binary' }), fc.string()).map(utf8));
  fc.assert(
    fc.property(anyBytes, fc.constantFrom(undefined, 'hex', 'base64'), (bytes, spelling) => {
      expect(hex(toBytes(spell(bytes, spelling), 'value', spelling))).toBe(hex(bytes));
    }),
    { seed: 1, numRuns: 1000 },
  );
});
