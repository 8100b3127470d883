// Streams of tiny blocks, with a journal file each.
import { readdirSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { check, compact, inspect } from '../../dist/index.js';
import { readArchive } from '../../dist/snapshot/format/archive.js';
import { withFile } from '../../dist/snapshot/directory/readable-file.js';
import { hex } from '../support/model.js';
import { watchedFiles } from '../snapshot/crash-files.js';
import { coded, collect, flipBit, keyOf, openHistory, range, Recording, warningsOf } from '../snapshot/support.js';

const valueOf = (version) => new Uint8Array(Uint32Array.of(version).buffer);
const fileCount = (directory) =>
  readdirSync(directory, { recursive: true }).filter((name) => name.endsWith('.snapshot')).length;

/** Resolves to the roots by version. */
async function stream(state, count, roots = []) {
  const first = (state.latest?.version ?? 0) + 1;
  const commits = range(first, first + count - 1).map(
    (version) => (state.put(keyOf(version % 5), valueOf(version)), state.commit()),
  );
  for (const { version, root } of await Promise.all(commits)) roots[version] = hex(root);
  await state.flush();
  return roots;
}

test('their files are folded, and every version stays provable and within reach of a rollback', async () => {
  const warnings = warningsOf();
  const recording = await Recording.open({ journalEvery: { versions: 1 }, snapshotEvery: { versions: 400 } });
  const { directory } = recording;
  const roots = await stream(recording.state, 1100);
  await recording.reopen();
  expect(fileCount(directory)).toBeLessThan(220);
  const history = await openHistory(directory, { cacheBytes: 0 });
  const expectUpTo = async (newest) => {
    expect(await history.versions()).toEqual(range(1, newest));
    for (const version of range(1, newest).filter((version) => version % 256 < 2 || version % 97 === 0)) {
      const { root, value } = await history.prove(keyOf(version % 5), { version });
      expect([hex(root), value]).toEqual([roots[version], valueOf(version)]);
    }
    expect((await check(directory)).versions).toBe(newest);
  };
  await expectUpTo(1100);
  for (const target of [513, 512, 256]) {
    expect(hex((await recording.state.rollback(target)).root)).toBe(roots[target]);
    await stream(recording.state, 2, roots);
    expect((await history.versions({ from: target - 1 })).length).toBe(4);
  }
  await expectUpTo(258);
  await compact(directory, { before: 4, keep: [1] });
  expect((await collect(history.keyHistory(keyOf(0)))).map(({ version }) => version)).toEqual(
    range(1, 51).map((n) => 5 * n),
  );
  expect(warnings).toEqual([]);
});

test('opening an archive reads only its last page of records, and damage in another is named', async () => {
  const recording = await Recording.open({ snapshotEvery: { versions: 100 } });
  const { directory } = recording;
  const roots = await stream(recording.state, 800);
  await compact(directory, { before: 2, compress: true });
  const path = join(directory, (await inspect(directory)).files[0].name);
  const { recordPages, recordsPosition } = withFile(path, readArchive);
  expect(recordPages.map(({ count }) => count)).toEqual([3, 3, 2]);
  flipBit(path, recordsPosition + 40);
  const history = await openHistory(directory);
  expect(hex((await history.latest()).root)).toBe(roots[800]);
  await expect(history.root(2)).rejects.toEqual(coded('CORRUPT_FILE', 'record page 0'));
  await expect(check(directory)).rejects.toEqual(coded('CORRUPT_FILE', path));
});

test('retain waits for a tree, copies no journal, and keeps as many versions as it was asked to', async () => {
  let runs = 0;
  const files = watchedFiles({ after: (step, path) => step === 'create' && path.includes('compaction') && runs++ });
  const recording = await Recording.open({
    files,
    journalEvery: { versions: 1 },
    snapshotEvery: 'manual',
    retain: { versions: 10 },
  });
  const { directory } = recording;
  await stream(recording.state, 200);
  expect([runs, (await inspect(directory)).versions]).toEqual([0, 200]);
  await recording.state.snapshot();
  for (let round = 0; round < 3; round++) {
    await stream(recording.state, 4);
    await recording.state.snapshot();
  }
  await recording.state.close();
  const versions = await (await openHistory(directory)).versions();
  expect(versions).toEqual(range(versions[0], 212));
  expect([versions[0] >= 200, versions[0] <= 203, runs <= 2]).toEqual([true, true, true]);
});
