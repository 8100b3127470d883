import { execFileSync } from 'node:child_process';
import { existsSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { gunzipSync, gzipSync } from 'node:zlib';
import fc from 'fast-check';
import { describe, expect, test, vi } from 'vitest';
import { ObjectSplitter } from '../../dist/cli/changes/json-objects.js';
import { readChanges } from '../../dist/cli/changes/reader.js';
import { scratchDirectory } from '../support/scratch.js';
import { read, text } from '../cli/read.js';
import { chainOf, inRepository, jsonLines, MAIN, start } from '../cli/run.js';

const row = (version, key = 'a') => JSON.stringify({ version, key, value: '1' });

test('objects are found whatever they hold, and wherever the text is cut into pieces', () => {
  const objects = fc.array(fc.dictionary(fc.string(), fc.jsonValue({ maxDepth: 2 })), { maxLength: 4 });
  fc.assert(
    fc.property(objects, fc.boolean(), fc.nat(2), fc.integer({ min: 1, max: 9 }), (rows, isArray, indent, size) => {
      const lines = rows.map((object) => JSON.stringify(object, null, indent));
      const content = `# {"not": "a row"}\n${isArray ? JSON.stringify(rows, null, indent) : lines.join('\n')}\n`;
      const splitter = new ObjectSplitter();
      const found = [];
      for (let at = 0; at < content.length; at += size) found.push(...splitter.read(content.slice(at, at + size)));
      found.push(...splitter.end());
      expect(
        found.map(({ json, state, memberCount }) => [JSON.stringify(JSON.parse(json)), state, memberCount]),
      ).toEqual(rows.map((object) => [JSON.stringify(object), 'whole', Object.keys(object).length]));
      expect(splitter.line).toBe(content.split('\n').length);
    }),
    { seed: 1, numRuns: 500 },
  );
});

test.each([
  `${row(1)}${row(2)}`,
  `${row(1)},\n${row(2)},\n`,
  `[\n${row(1)}, // the first\n${row(2)},\n]`,
  `[${row(1)}]\n[]\n[${row(2)}]\n`,
])('%j is two rows', async (content) => {
  expect(await read(content)).toEqual({ blocks: [1, 2].map((version) => [version, ['61', '31']]), warnings: [] });
});

test('an array that is cut anywhere never ends its last version', async () => {
  const content = JSON.stringify(jsonLines([row(1), row(2), row(2, 'b')].join('\n')), null, 1);
  for (let length = 1; length < content.length; length++) {
    const { blocks, code } = await read(content.slice(0, length));
    expect([code, blocks.slice(1)]).toEqual(['INVALID_INPUT', []]);
  }
});

test('an array on one line is committed before it ends', async () => {
  const { child, output, ended } = start(MAIN, ['commit', '-']);
  child.stdin.write(`[${row(1)},${row(2)},`);
  await vi.waitUntil(() => output.stdout.startsWith('1 0x'), { timeout: 60_000 });
  child.stdin.end(`${row(3)}]`);
  expect(await ended).toMatchObject({ code: 0, stdout: expect.stringMatching(/^1 .*\n2 .*\n3 .*\n$/) });
});

test('an array on one line may be larger than a row may be', async () => {
  const padding = Array(140).fill(gzipSync(Buffer.alloc(2 ** 20, ' ')));
  const content = Buffer.concat([gzipSync(`[${row(1)},`), ...padding, gzipSync(`${row(2)}]`)]);
  expect((await read(content)).blocks).toHaveLength(2);
});

test.each([
  [`[${row(1)},${row(1)},{"version":1,"key":true,"value":"1"}]`, /line 1, row 3: the key must be a string/],
  [`[\n {\n  "key": "a",\n  "value": "1"\n },\n {\n  "key": "b"\n }\n]`, /line 6: the row has no "value"/],
  [`${row(1)}\n{"version":1,"key":"b",\n${row(1)}\n`, /line 2: not valid JSON/],
  [`${row(1)}\n/*\n${row(1)}\n*/`, /line 2: not valid JSON/],
  [`${row(1)}]`, /line 1: not valid JSON/],
  ['{"key":"a","value":"1","key":"b","value":"2"}', /two members are named "key"/],
  ['{"key":"a","value":{"balance":"1"}}', /got a JSON object; encode it/],
  ['[]', /no rows/],
])('%j is refused at its place', async (content, cause) => {
  expect(await read(content)).toMatchObject({ blocks: [], message: expect.stringMatching(cause) });
});

describe.each([0, 2])('valid JSON of another shape, indented by %i', (indent) => {
  const accounts = Object.fromEntries(Array.from({ length: 200_000 }, (_, i) => [`0x${i}`, { balance: '1' }]));
  test.each([
    [
      'a genesis file',
      { config: { chainId: 1 }, alloc: { '0x01': { balance: '1' } } },
      /a genesis file.*docs\/cli\.md/,
    ],
    ['a large genesis file', { config: { chainId: 1 }, alloc: accounts }, /a genesis file.*docs\/cli\.md/],
    ['a map', { alice: '100', bob: '5' }, /maps keys to values.*to_entries/],
    ['a large map', accounts, /maps keys to values.*to_entries/],
    ['wrapped rows', { id: 1, result: [{ key: 'a', value: '1' }] }, /wraps the rows.*'\.result\[\]'/],
    ['a block', { version: 1, 'the rows': [{ key: 'a', value: '1' }] }, /'\{version\} \+ \.\["the rows"\]\[\]'/],
    ['pairs', [['a', '1']], /array holds .* turn pairs into rows/],
    ['strings', ['a', 'b'], /array holds .* and not rows/],
    ['numbers', [1, 2], /array holds .* and not rows/],
  ])('%s is called what it is', async (_, shape, advice) => {
    const { message } = await read(JSON.stringify(shape, null, indent));
    expect(message).toMatch(advice);
    expect(message).not.toContain('not valid JSON');
  });
});

test('a number keeps its digits in a pretty row', async () => {
  const { blocks } = await read('{\n "n": {"value": 1},\n "key": 7,\n "value": 1.50\n}', { values: 'text' });
  expect(blocks).toEqual([[undefined, [text('7'), text('1.50')]]]);
});

test('a stop is heeded within gzip data that has all been read', async () => {
  const path = join(scratchDirectory(), 'blank.gz');
  writeFileSync(path, gzipSync(`${row(1)}\n${row(2)}${'\n'.repeat(2 ** 22)}`));
  const controller = new AbortController();
  const reading = (async () => {
    for await (const _ of readChanges(path, { signal: controller.signal })) setImmediate(() => controller.abort());
  })();
  await expect(reading).rejects.toMatchObject({ name: 'AbortError' });
});

describe.skipIf(process.platform === 'win32')("the manual's recipe for a genesis file", () => {
  const GENESIS = inRepository('../shared/data/ethereum-genesis');

  function load(alloc) {
    const manual = readFileSync(inRepository('docs/cli.md'), 'utf8');
    const [, script, command] = /Loading a genesis file\n[^]*?```js\n([^]*?)```[^]*?```sh\n([^]*?)```/.exec(manual);
    const cwd = scratchDirectory();
    writeFileSync(join(cwd, 'genesis-rows.mjs'), script);
    writeFileSync(join(cwd, 'genesis.json'), JSON.stringify({ config: { chainId: 1 }, alloc }, null, 2));
    const aldbaran = `aldbaran() { "${process.execPath}" "${MAIN}" "$@"; }`;
    return execFileSync('sh', ['-c', `${aldbaran}\n${command}`], { cwd, encoding: 'utf8', stdio: 'pipe' });
  }

  test('takes addresses and balances however they are spelt', () => {
    const balance = (number) => Buffer.from(number.toString(16).padStart(64, '0'), 'hex');
    const writes = [
      { key: Buffer.alloc(20, 0xab), value: balance(0x1ffn) },
      { key: Buffer.alloc(20, 0xcd), value: balance(10n ** 24n) },
    ];
    const alloc = { [`0x${'AB'.repeat(20)}`]: { balance: '0x1ff' }, ['cd'.repeat(20)]: { balance: `${10n ** 24n}` } };
    expect(load(alloc)).toBe(chainOf([[0, writes]]).lines[0]);
  });

  test('commits nothing if an account holds more than it converts', () => {
    const alloc = { ['ab'.repeat(20)]: { balance: '1' }, ['cd'.repeat(20)]: { balance: '1', code: '0x60' } };
    expect(() => load(alloc)).toThrow(expect.objectContaining({ stdout: '', stderr: expect.stringContaining('code') }));
  });

  test("gives the root of Ethereum's genesis", ({ skip }) => {
    skip(!existsSync(`${GENESIS}.roots`), '../shared/data is not there');
    const rows = jsonLines(gunzipSync(readFileSync(`${GENESIS}.jsonl.gz`)).toString());
    const alloc = Object.fromEntries(rows.map(({ key, value }) => [key.slice(2), { balance: `${BigInt(value)}` }]));
    expect(load(alloc)).toBe(readFileSync(`${GENESIS}.roots`, 'utf8'));
  });
});
