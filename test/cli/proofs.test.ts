import { mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { afterAll, beforeAll, describe, expect, test } from 'vitest';
import { utf8 } from '../support/model.js';
import { scratchDirectory } from '../support/scratch.js';
import { aldbaran, chainOf, hex0x, jsonLines, textWrites } from './run.js';

const { files, states, rootAt } = chainOf([
  [1, textWrites({ alice: '100', bob: '5', carol: '', dave: '1' })],
  [5, textWrites({ alice: '75', bob: null, erin: '9' })],
  [6, textWrites({ frank: '2' })],
]);
const dir = mkdtempSync(join(tmpdir(), 'aldbaran-'));
const proofs: Record<string, string> = {};
const prove = async (...args) => (await aldbaran(['prove', '--dir', dir, ...args])).stdout;
const verify = (proof, version, ...args) => aldbaran(['verify', '--root', rootAt(version), ...args], proof);
const leafJson = (leaf) =>
  leaf ? { keyHash: hex0x(leaf.keyHash), valueHash: hex0x(leaf.valueHash), version: leaf.version } : null;

beforeAll(async () => {
  await aldbaran(['commit', '-', '--dir', dir, '--snapshot-every', 'manual'], files.join(''));
  proofs.alice = await prove('alice', '--version', 1);
  proofs.bob = await prove('bob');
  proofs.many = await prove('carol', 'bob', 'alice', '--version', 5);
  proofs.page = await prove('--limit', 3, '--version', 5);
  proofs.changes = await prove('--from', 1, '--to', 5);
});
afterAll(() => rmSync(dir, { recursive: true }));

test('a key is proved present at a past version, and absent after its delete', async () => {
  const present = await verify(proofs.alice, 1, '--key', 'alice', '--value', '100');
  expect(present).toMatchObject({ code: 0, stdout: 'present\talice\t100\n' });
  expect(await verify(proofs.bob, 6, '--key', 'bob', '--absent')).toMatchObject({ code: 0, stdout: 'absent\tbob\n' });
});

test('several keys, from a file that was reformatted and saved as UTF-16', async () => {
  const path = join(scratchDirectory(), 'proof.json');
  writeFileSync(path, `\ufeff${JSON.stringify(JSON.parse(proofs.many), null, 2)}\r\n`, 'utf16le');
  expect(await verify('', 5, path)).toMatchObject({
    code: 0,
    stdout: 'present\tcarol\t0x\nabsent\tbob\npresent\talice\t75\n',
  });
});

test('the pages of a range add up to the state', async () => {
  const [first] = jsonLines((await verify(proofs.page, 5, '--json')).stdout);
  const rest = await prove('--start', first.next, '--version', 5);
  const [second] = jsonLines((await verify(rest, 5, '--start', first.next, '--complete', '--json')).stdout);
  expect([first.leaves.length, second.next]).toEqual([3, null]);
  expect([...first.leaves, ...second.leaves]).toEqual(states.get(5).sorted().map(leafJson));
  expect((await verify(rest, 5, '--complete')).code).toBe(1);
});

test('the changes between two versions', async () => {
  const [{ changes }] = jsonLines((await verify(proofs.changes, 5, '--old-root', rootAt(1), '--json')).stdout);
  const expected = ['alice', 'bob', 'erin'].map((key) => [1, 5].map((at) => leafJson(states.get(at).leaf(utf8(key)))));
  expect(changes).toHaveLength(3);
  expect(changes.map(({ before, after }) => [before, after])).toEqual(expect.arrayContaining(expected));
});

describe.concurrent('verify fails, and prints no claim, for', () => {
  const flipLast = (text) => text.slice(0, -1) + (text.endsWith('0') ? '1' : '0');
  test.each([
    ["another root than the file's", 'alice', 5, [], () => ({})],
    ['a changed proof', 'alice', 1, [], ({ proof }) => ({ proof: flipLast(proof) })],
    ['bytes that are not hex after the proof', 'alice', 1, [], ({ proof }) => ({ proof: `${proof}zz` })],
    ['a changed value', 'alice', 1, [], () => ({ value: '0x39' })],
    ['a present key claimed absent', 'alice', 1, [], () => ({ value: null })],
    ['an absent key given a value', 'bob', 6, [], () => ({ value: '0x' })],
    ['a list of no keys', 'many', 5, [], () => ({ entries: [] })],
    ['a proof of another key', 'alice', 1, ['--key', 'bob'], () => ({})],
    ['another value than expected', 'alice', 1, ['--key', 'alice', '--value', '101'], () => ({})],
    ['a present key that should be absent', 'many', 5, ['--key', 'bob', '--key', 'carol', '--absent'], () => ({})],
    ['a proof of another kind', 'page', 5, ['--key', 'alice'], () => ({})],
    ['a key proof where changes are expected', 'bob', 6, ['--old-root', rootAt(1)], () => ({})],
    ['a page where all is expected', 'page', 5, ['--complete'], () => ({})],
    ["another old root than the file's", 'changes', 5, ['--old-root', rootAt(6)], () => ({})],
  ])('%s', async (_, name, version, flags, alter) => {
    const file = JSON.parse(proofs[name]);
    const result = await verify(JSON.stringify({ ...file, ...alter(file) }), version, ...flags);
    expect(result).toEqual({
      code: 1,
      stdout: '',
      stderr: expect.stringMatching(/^error: .*\[INVALID_(PROOF|INPUT)\]\n$/),
    });
  });
});

test('the roots and the suite must come from the user', async () => {
  expect(await aldbaran(['verify'], proofs.alice)).toMatchObject({
    code: 2,
    stderr: expect.stringContaining('--root'),
  });
  expect(await verify(proofs.changes, 5)).toMatchObject({ code: 2, stderr: expect.stringContaining('--old-root') });

  const other = scratchDirectory();
  const root = (await aldbaran(['commit', '-', '--dir', other, '--hash', 'sha256'], files[0])).stdout.slice(2);
  const { stdout: proof } = await aldbaran(['prove', 'alice', '--dir', other]);
  const refused = await aldbaran(['verify', '--root', root, '--json'], proof);
  expect([refused.code, JSON.parse(refused.stdout)]).toEqual([
    1,
    { valid: false, reason: expect.stringContaining('--hash sha256') },
  ]);
  expect((await aldbaran(['verify', '--root', root, '--hash', 'sha256'], proof)).code).toBe(0);
});

test.concurrent.each([[[]], [['alice', '--range']], [['--to', 5]], [['ab'.repeat(20)]]])(
  'prove %j is a usage error',
  async (args) => {
    expect(await aldbaran(['prove', '--dir', dir, ...args])).toMatchObject({ code: 2, stdout: '' });
  },
);
