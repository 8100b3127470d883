import { existsSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { gzipSync } from 'node:zlib';
import { describe, expect, test } from 'vitest';
import { CommittedVersions } from '../../dist/cli/changes/committed.js';
import { compact, Pleiades } from '../../dist/index.js';
import { seededRandom, utf8 } from '../support/model.js';
import { scratchDirectory } from '../support/scratch.js';
import { aldbaran, chainOf, textWrites } from '../cli/run.js';

const UNSORTED = 'version,key,value\n1,a,1\n2,b,1\n1,c,1\n';
const SORTED = 'version,key,value\n1,a,1\n1,c,1\n2,b,1\n';

test.each([
  ['plain', UNSORTED],
  ['gzipped', gzipSync(UNSORTED)],
  [
    'JSON',
    JSON.stringify(
      [1, 2, 1].map((version) => ({ version, key: 'a', value: '1' })),
      null,
      1,
    ),
  ],
])('a %s file whose versions fall stores nothing', async (_, content) => {
  const [path, dir] = ['changes', 'store'].map((name) => join(scratchDirectory(), name));
  writeFileSync(path, content);
  const stderr = expect.stringMatching(/line \d+: version 1 follows version 2; sort/);
  expect(await aldbaran(['commit', path, '--dir', dir])).toEqual({ code: 1, stdout: '', stderr });
  expect(existsSync(dir)).toBe(false);
});

test('from a pipe the incomplete version is named, and the sorted file is not skipped over it', async () => {
  const dir = scratchDirectory();
  const first = await aldbaran(['commit', '-', '--dir', dir], UNSORTED);
  expect(first).toMatchObject({ code: 1, stderr: expect.stringContaining('roots from version 1 on lack this row') });
  const stderr = expect.stringMatching(/cannot skip version 1: .*another root.* new directory \[ROOT_MISMATCH\]/);
  expect(await aldbaran(['commit', '-', '--dir', dir, '--skip-committed'], SORTED)).toEqual({
    code: 1,
    stdout: '',
    stderr,
  });
  expect((await aldbaran(['roots', '--dir', dir])).stdout).toBe(first.stdout);
});

test('the advice of a refusal leads to the right roots', async () => {
  const dir = scratchDirectory();
  const chain = chainOf([{ a: '1' }, { b: '1', c: '1' }, { a: null }].map((writes, i) => [i + 1, textWrites(writes)]));
  await aldbaran(['commit', '-', '--dir', dir], 'version,key,value\n1,a,1\n2,b,1\n');
  const resume = () => aldbaran(['commit', '-', '--dir', dir, '--skip-committed'], chain.files.join(''));
  const [, command] = /run "aldbaran (.*)" first/.exec((await resume()).stderr);
  await aldbaran([...command.split(' '), '--dir', dir]);
  expect(await resume()).toMatchObject({ code: 0, stdout: chain.lines[1] + chain.lines[2] });
});

describe.each([
  ['a snapshot for each version', { versions: 1 }, undefined],
  ['one snapshot', 'manual', undefined],
  ['compacted', { versions: 1 }, { before: 8, keep: [2] }],
])('against the model, %s', (_, snapshotEvery, compaction) => {
  const random = seededRandom(3);
  // The long ones are held as hashes.
  const keys = ['a', 'b', 'c', 'd', 'e'.repeat(200), ''].map(utf8);
  const values = [undefined, undefined, ...['', '1', 'x'.repeat(200), `${'x'.repeat(199)}y`].map(utf8)];
  const randomWrite = () => ({ key: keys[random(keys.length)], value: values[random(values.length)] });
  const stored = [2, 4, 6, 8, 10, 12].map((version) => [version, Array.from({ length: 3 }, randomWrite)]);

  /** Drops, adds, changes or moves a write, or drops a version. */
  function mutate(blocks) {
    const copy = blocks.map(([version, writes]) => [version, [...writes]]);
    const [at, kind] = [random(copy.length), random(5)];
    const removed = copy[at][1].splice(random(3), kind === 0 ? 0 : 1, ...(kind < 2 ? [randomWrite()] : []));
    if (kind === 3) copy[random(copy.length)][1].push(...removed);
    return kind === 4 && at > 0 ? copy.toSpliced(at, 1) : copy;
  }

  async function isSkipped(directory, blocks) {
    const committed = await CommittedVersions.open(
      { directory, threads: 1 },
      blocks[0][0],
      new AbortController().signal,
    );
    try {
      for (const [version, writes] of blocks) {
        await committed.add(version, writes.slice(0, 1), false);
        await committed.add(version, writes.slice(1), true);
      }
      await committed.compareBelow(Infinity);
      return true;
    } catch (error) {
      expect(error.code).toBe('ROOT_MISMATCH');
      return false;
    } finally {
      await committed.close();
    }
  }

  test('a file is skipped exactly if it gives the stored roots, wherever it starts', async () => {
    const directory = scratchDirectory();
    const state = await Pleiades.open({ directory, threads: 1, snapshotEvery });
    for (const [version, writes] of stored) {
      for (const { key, value } of writes) void (value ? state.put(key, value) : state.delete(key));
      await state.commit({ version });
    }
    await state.close();
    if (compaction) await compact(directory, compaction);
    const { rootAt } = chainOf(stored);
    const outcomes = new Set();
    for (let round = 0; round < 60; round++) {
      // A file that starts among compacted versions cannot show every delete that it lacks.
      const first = compaction ? [0, 4][random(2)] : random(4);
      const file = round % 10 === 0 ? stored.slice(first) : mutate(stored.slice(first));
      const filled = stored.map(([version, writes], i) => [
        version,
        i < first ? writes : (new Map(file).get(version) ?? []),
      ]);
      const model = chainOf(filled);
      const isSame = stored.every(
        ([version]) => version < compaction?.before || model.rootAt(version) === rootAt(version),
      );
      expect(await isSkipped(directory, file), `round ${round}`).toBe(isSame);
      outcomes.add(isSame);
    }
    expect(outcomes.size).toBe(2);
    expect(await isSkipped(directory, stored.toSpliced(5, 0, [11, [randomWrite()]]))).toBe(false);
  });
});
