import { cpSync, existsSync, mkdtempSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { afterAll, beforeAll, expect, test } from 'vitest';
import { scratchDirectory } from '../support/scratch.js';
import { aldbaran, chainOf, jsonLines, textWrites } from '../cli/run.js';

const { files, lines, rootAt } = chainOf([
  [1, textWrites({ alice: '100', bob: '5', carol: '', dave: 'a\tb' })],
  [5, textWrites({ alice: '75', bob: null, erin: '9' })],
  [6, textWrites({ bob: '6' })],
  [9, textWrites({ carol: null })],
]);
const original = mkdtempSync(join(tmpdir(), 'aldbaran-'));
const inStore = (...args) => aldbaran([...args, '--dir', original]);

function inCopy() {
  const dir = scratchDirectory();
  cpSync(original, dir, { recursive: true });
  return { dir, run: (args, input = '') => aldbaran([...args, '--dir', dir], input) };
}

beforeAll(() => aldbaran(['commit', '-', '--dir', original], files.join('')));
afterAll(() => rmSync(original, { recursive: true }));

test.concurrent.each([
  [['alice'], 0, '75\n'],
  [['0x616C696365', '--version', 1, '--values', 'hex'], 0, '0x313030\n'],
  [['carol', '--version', 6], 0, '0x\n'],
  [['dave', '--raw'], 0, 'a\tb'],
  [['dave', '--values', 'text'], 0, 'a\\tb\n'],
  [['bob', '--version', 5], 3, ''],
  [['carol', '--json'], 3, '{"version":9,"key":"0x6361726f6c","value":null}\n'],
  [['alice', '--version', 4], 1, ''],
])('get %j', async (args, code, stdout) => {
  expect(await inStore('get', ...args)).toMatchObject({ code, stdout });
});

test('diff and history list puts and deletes', async () => {
  const { stdout } = await inStore('diff', 1, 5);
  expect(stdout.trimEnd().split('\n').sort()).toEqual(['+\terin\t9', '-\tbob\t5', '~\talice\t100\t75']);
  expect(jsonLines((await inStore('diff', 6, 9, '--json')).stdout)).toEqual([
    { key: '0x6361726f6c', before: '0x', after: null },
  ]);
  expect((await inStore('history', 'bob')).stdout).toBe('1\tput\t5\n5\tdelete\n6\tput\t6\n');
});

test('compact keeps what was asked for, and inspect and check agree', async () => {
  const { run } = inCopy();
  const compacted = await run(['compact', '--before', 9, '--keep', 5, '--compress', '--json']);
  expect(JSON.parse(compacted.stdout)).toMatchObject({ droppedVersions: 2 });
  expect((await run(['roots'])).stdout).toBe(lines[1] + lines[3]);
  expect((await run(['inspect', '--files'])).stdout).toMatch(
    new RegExp(`oldest +${lines[1]}newest +${lines[3]}.*compressed`, 's'),
  );
  const checked = await run(['check', '--root', rootAt(9), '--json']);
  expect(JSON.parse(checked.stdout)).toMatchObject({ versions: 2, keys: 4, latest: { version: 9, root: rootAt(9) } });
});

test('check fails for another root, and names a file with a flipped bit', async () => {
  const { dir, run } = inCopy();
  expect(await run(['check', '--root', rootAt(6)])).toMatchObject({ code: 1, stdout: '' });
  const { name } = JSON.parse((await run(['inspect', '--json'])).stdout).files[1];
  const bytes = readFileSync(join(dir, name));
  bytes[20] ^= 1;
  writeFileSync(join(dir, name), bytes);
  expect(await run(['check'])).toEqual({
    code: 1,
    stdout: '',
    stderr: expect.stringContaining(name.split('/').at(-1)),
  });
});

test('after a rollback the later versions are gone, and can be committed again', async () => {
  const { run } = inCopy();
  expect(await run(['rollback', 4])).toMatchObject({ code: 1, stderr: expect.stringContaining('[UNKNOWN_VERSION]') });
  expect(await run(['rollback', 5])).toEqual({ code: 0, stdout: lines[1], stderr: '' });
  expect((await run(['roots'])).stdout).toBe(lines[0] + lines[1]);
  expect((await run(['commit', '-'], files[2] + files[3])).stdout).toBe(lines[2] + lines[3]);
});

test.each(['get a', 'inspect', 'check', 'compact --before 1', 'rollback 1'])(
  '%s does not make a store of a wrong path',
  async (line) => {
    const dir = join(scratchDirectory(), 'typo');
    expect(await aldbaran([...line.split(' '), '--dir', dir])).toEqual({
      code: 1,
      stdout: '',
      stderr: expect.stringContaining(dir),
    });
    expect(existsSync(dir)).toBe(false);
  },
);
