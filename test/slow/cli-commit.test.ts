import { once } from 'node:events';
import { existsSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { gzipSync } from 'node:zlib';
import { describe, expect, test, vi } from 'vitest';
import { capabilities } from '../../dist/index.js';
import { randomWrites, seededRandom, SUITES, utf8 } from '../support/model.js';
import { scratchDirectory } from '../support/scratch.js';
import { aldbaran, chainOf, inRepository, jsonLines, MAIN, start } from '../cli/run.js';

const EDGE_CASES = inRepository('test/fixtures/edge-cases.jsonl');
const DATA = inRepository('../shared/data');
const random = seededRandom(11);
const { files, lines } = chainOf([3, 4, 8, 9].map((version) => [version, randomWrites(random, 20, 30)]));
const rootsIn = async (dir) => (await aldbaran(['roots', '--dir', dir])).stdout;

describe.concurrent.for(['native', 'js'])('on the %s back end', (backend) => {
  const isMissing = backend === 'native' && !capabilities().native;

  test.for(SUITES)('the edge cases give their %s roots', async (hash, { skip }) => {
    skip(isMissing, 'the addon is not built');
    const roots = readFileSync(EDGE_CASES.replace('jsonl', hash === 'sha256' ? 'sha256.roots' : 'roots'), 'utf8');
    const result = await aldbaran(['commit', EDGE_CASES, '--backend', backend, '--hash', hash, '--threads', 3]);
    expect(result).toEqual({ code: 0, stdout: roots, stderr: '' });
  });

  test.for([
    ['ethereum-genesis.jsonl.gz'],
    ['ethereum-blocks.jsonl.gz'],
    backend === 'js' ? ['safe-airdrop.csv.gz'] : ['safe-airdrop.csv.gz', '--key', 'safe_address', '--value', 'tokens'],
  ])('%s gives its roots', async ([name, ...flags], { skip }) => {
    skip(isMissing, 'the addon is not built');
    skip(!existsSync(DATA), '../shared/data is not there');
    const roots = readFileSync(join(DATA, name.replace(/\..*/, '.roots')), 'utf8');
    const result = await aldbaran(['commit', join(DATA, name), '--backend', backend, ...flags]);
    expect(result).toMatchObject({ code: 0, stdout: roots });
  });
});

test('--json gives the same commits, from gzip on standard input', async () => {
  const { stdout } = await aldbaran(['commit', '-', '--json'], gzipSync(files.join('')));
  expect(jsonLines(stdout).map(({ version, root }) => `${version} ${root}\n`)).toEqual(lines);
});

test('gzip that is cut short on standard input commits no part of a version', async () => {
  const stored = gzipSync(files.join(''), { level: 0 });
  const result = await aldbaran(['commit', '-'], stored.subarray(0, stored.length - files[3].length / 2));
  expect(result).toMatchObject({
    code: 1,
    stdout: lines.slice(0, 3).join(''),
    stderr: expect.stringMatching(/cut short/),
  });
});

test('a bad row leaves the versions before it on disk, and the mended file goes on from there', async () => {
  const dir = scratchDirectory();
  const broken = [files[0], files[1], files[2], '{"version":8,"key":"0x1","value":"1"}\n', files[3]].join('');
  const failed = await aldbaran(['commit', '-', '--dir', dir, '--snapshot-every', 'manual'], broken);
  expect(failed).toMatchObject({ code: 1, stdout: lines[0] + lines[1] });
  expect(failed.stderr).toMatch(/^error: standard input, line 61: .*\[INVALID_INPUT\]\n$/);
  expect(await rootsIn(dir)).toBe(failed.stdout);

  const again = await aldbaran(['commit', '-', '--dir', dir], files.join(''));
  expect(again).toMatchObject({ code: 1, stdout: '', stderr: expect.stringContaining('--skip-committed') });
  const resumed = await aldbaran(['commit', '-', '--dir', dir, '--skip-committed'], files.join(''));
  expect(resumed).toMatchObject({ code: 0, stdout: lines[2] + lines[3] });
});

test('files without versions take the next one, or the one named, in the suite of the directory', async () => {
  const dir = scratchDirectory();
  const chain = chainOf(
    [1, 2, 70].map((version) => [version, [{ key: utf8('a'), value: utf8('1') }]]),
    'sha256',
  );
  for (const [i, flags] of [['--hash', 'sha256'], [], ['--version', 70]].entries()) {
    const result = await aldbaran(['commit', '-', '--dir', dir, ...flags], 'key,value\na,1\n');
    expect(result).toEqual({ code: 0, stdout: chain.lines[i], stderr: '' });
  }
});

describe.skipIf(process.platform === 'win32')('stopped with its input still open', () => {
  test('a kill -9 loses nothing that was printed, and a second writer was refused', async () => {
    const dir = scratchDirectory();
    const { child, output, ended } = start(MAIN, ['commit', '-', '--dir', dir, '--snapshot-every', 4]);
    child.stdin.write(files.join(''));
    await vi.waitUntil(() => output.stdout.includes(lines[2]), { timeout: 60_000 });
    expect((await aldbaran(['commit', '-', '--dir', dir], files[3])).stderr).toContain('[LOCKED]');
    child.kill('SIGKILL');
    expect((await ended).stdout).toBe(lines.slice(0, 3).join(''));
    expect(await rootsIn(dir)).toBe(output.stdout);
  });

  test('Ctrl-C saves the complete versions and drops the open one', async () => {
    const dir = scratchDirectory();
    const { child, ended } = start(MAIN, ['commit', '-', '--dir', dir, '--snapshot-every', 4]);
    child.stdin.write(files.join(''));
    await once(child.stdout, 'data');
    child.kill('SIGINT');
    const { code, stdout } = await ended;
    expect(code).toBe(130);
    expect([2, 3].map((count) => lines.slice(0, count).join(''))).toContain(stdout);
    expect(await rootsIn(dir)).toBe(stdout);
  });

  test('the first SIGTERM stops a file that goes on with billions of gzipped blank lines', async () => {
    const { child, ended } = start(MAIN, ['commit', '-']);
    const blankLines = Array(1000).fill(gzipSync(Buffer.alloc(2 ** 24, '\n')));
    child.stdin.write(Buffer.concat([gzipSync('version,key,value\n1,a,1\n2,b,1\n'), ...blankLines]));
    await once(child.stdout, 'data');
    child.kill('SIGTERM');
    expect(await ended).toMatchObject({ code: 143, stderr: expect.not.stringContaining('error') });
  });

  test('a bad row ends the process', async () => {
    const { child, ended } = start(MAIN, ['commit', '-']);
    child.stdin.write(`${files[0]}{bad\n`);
    expect(await ended).toMatchObject({ code: 1, stdout: '' });
  });
});

test('with nobody reading the roots, the whole file still reaches the directory', async () => {
  const dir = scratchDirectory();
  const { child, ended } = start(MAIN, ['commit', '-', '--dir', dir]);
  child.stdout.destroy();
  child.stdin.end(files.join(''));
  expect(await ended).toMatchObject({ code: 0, stderr: '' });
  expect(await rootsIn(dir)).toBe(lines.join(''));
});

test.each([
  [['no-such-file'], 1, /no-such-file: no such file/],
  [[inRepository('test')], 1, /a directory, not a file/],
  [[EDGE_CASES, '--key', 'address'], 1, /line 1: there is no "address"/],
  [[EDGE_CASES, '--op', 'kind', '--ignore', 'Kind'], 2, /both read and ignored/],
  [[EDGE_CASES, '--version', 1], 2, /this file has them/],
  [[EDGE_CASES, '--snapshot-every', 0], 2, /Expected a number of versions/],
  [[EDGE_CASES, '--encoding', 'klingon'], 2, /Expected an encoding/],
])('a wrong file or flag is named, and creates no directory (%#)', async (args, code, cause) => {
  const dir = join(scratchDirectory(), 'store');
  const result = await aldbaran(['commit', ...args, '--dir', dir]);
  expect(result).toEqual({ code, stdout: '', stderr: expect.stringMatching(cause) });
  expect(existsSync(dir)).toBe(false);
});

test("a file's control characters do not reach the terminal", async () => {
  const { stderr } = await aldbaran(['commit', '-'], '{"key":\u001b[2J\u009b]}');
  expect(stderr).toContain('\\u001b[2J\\u009b');
});

test('info reports what the library finds', async () => {
  const { native, kernels } = capabilities();
  const [info] = jsonLines((await aldbaran(['info', '--json'])).stdout);
  expect(info).toMatchObject({ backend: native ? 'native' : 'js', kernel: kernels[0] ?? 'js', kernels });
});

test('the session at the top of the manual prints what it shows', async () => {
  const [, csv, roots] = /cat changes\.csv\n([^$]*)\$.*\n([^$]*)/.exec(
    readFileSync(inRepository('docs/cli.md'), 'utf8'),
  );
  expect(await aldbaran(['commit', '-'], csv)).toEqual({ code: 0, stdout: roots, stderr: '' });
});
