import { expect, test } from 'vitest';
import { aldbaran, jsonLines } from '../cli/run.js';
import { hex, utf8 } from '../support/model.js';
import { scratchDirectory } from '../support/scratch.js';
import { NaiveState } from '../tables/naive.js';

const FILES = ['version,key,value\n1,bob/atom,7\n1,al/usdc,25\n1,al/atom,10\n', 'version,key,value\n2,al/eth,1\n'];
const rowsOf = (file) =>
  file
    .trim()
    .split('\n')
    .slice(1)
    .map((line) => [
      'bank',
      ...line
        .split(',')
        .slice(1)
        .map((cell) => hex(utf8(cell))),
    ]);
const first = new NaiveState().after(1, rowsOf(FILES[0]));
const root = `0x${first.after(2, rowsOf(FILES[1])).root()}`;

test('commit, get, list, prove and verify work on a table', async () => {
  const store = ['--dir', scratchDirectory(), '--table', 'bank'];
  const commit = (file, ...flags) => aldbaran(['commit', '-', ...store, '--threads', 1, ...flags], file);
  expect((await commit(FILES[0] + FILES[1].split('\n')[1])).stdout).toBe(`1 0x${first.root()}\n2 ${root}\n`);
  const range = ['--prefix', 'al/', '--reverse', '--limit', 2];
  const [skipped, got, listed, scan, row, noTable] = await Promise.all([
    commit(FILES[1], '--skip-committed'),
    aldbaran(['get', 'al/atom', ...store]),
    aldbaran(['list', ...store, '--version', 1, '--lt', 'b']),
    aldbaran(['prove', ...store, ...range]),
    aldbaran(['prove', 'al/eth', ...store]),
    aldbaran(['list', ...store.slice(0, 2), '--prefix', 'al/']),
  ]);
  expect([skipped.code, got.stdout, listed.stdout]).toEqual([0, '10\n', 'al/atom\t10\nal/usdc\t25\n']);
  expect(noTable.stderr).toContain('--prefix needs --table');

  const verify = ({ stdout }, ...flags) => aldbaran(['verify', '--root', root, ...flags], stdout);
  const [bare, asked, present, ...refused] = await Promise.all([
    verify(scan),
    verify(scan, '--table', 'bank', ...range, '--json'),
    verify(row, '--table', 'bank', '--key', 'al/eth', '--value', '1'),
    verify(scan, '--table', 'other'),
    verify(scan, '--table', 'bank', '--prefix', 'al/', '--limit', 2),
    verify(scan, '--table', 'bank', ...range, '--complete'),
    verify(row, '--table', 'other'),
  ]);
  expect(bare.stdout).toBe('table\tbank\nprefix\tal/\nreverse\nrow\tal/usdc\t25\nrow\tal/eth\t1\nmore\n');
  expect(jsonLines(asked.stdout)).toMatchObject([{ valid: true, complete: false, entries: { length: 2 } }]);
  expect(present.stdout).toBe('present\tal/eth\t1\n');
  expect(refused.map(({ code, stderr }) => [code, stderr.includes('not verified')])).toEqual(
    refused.map(() => [1, true]),
  );
});

test("a change file may hold a block's pages, but no others, and no key that is too long for a table", async () => {
  const lines = Array.from(
    first.writes,
    ([key, value]) => `${JSON.stringify({ key: `0x${key}`, value: `0x${value}` })}\n`,
  );
  const commit = (file, ...flags) => aldbaran(['commit', '-', '--threads', 1, ...flags], file);
  const [whole, short, long] = await Promise.all([
    commit(lines.join('')),
    commit(lines.slice(1).join('')),
    commit(`key,value\n${'k'.repeat(1025)},v\n`, '--table', 'bank'),
  ]);
  expect(whole.stdout).toBe(`1 0x${first.root()}\n`);
  expect([short.code, short.stdout]).toEqual([1, '']);
  expect(short.stderr).toContain('in the index of table "bank"');
  expect(long.stderr).toMatch(/line 2.*the limit is 1024/);
});
