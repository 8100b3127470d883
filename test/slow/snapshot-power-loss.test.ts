import { describe, expect, test } from 'vitest';
import { compactWithFiles } from '../../dist/snapshot/upkeep/compact.js';
import { ChainLister, Mirror } from '../../dist/snapshot/writer/mirror.js';
import { scratchDirectory } from '../support/scratch.js';
import { CrashTest } from '../snapshot/crashes.js';
import { catchUp, range, Recording, unsyncedFiles } from '../snapshot/support.js';

const distinct = (values) => [...new Set(values)].sort((a, b) => a - b);

const JOURNALLED = { journalEvery: { versions: 1 }, snapshotEvery: { versions: 4 } };

async function closedStore(options) {
  const recording = await (await Recording.open({ snapshotEvery: { versions: 3 }, keyCount: 12, ...options })).grow(12);
  await recording.state.close();
  return recording;
}

describe('after a power cut at any step', () => {
  test('of creating a store and writing snapshots, it is at a true root no older than the durable one', async () => {
    const directory = scratchDirectory();
    const crashes = new CrashTest(directory);
    crashes.allowed = () => [{ models: new Map(), atLeast: 0 }];
    const recording = await Recording.open({
      directory,
      files: crashes.files,
      snapshotEvery: { versions: 2 },
      keyCount: 12,
    });
    crashes.allowed = () => [{ models: recording.models, atLeast: recording.state.durableVersion ?? 0 }];
    await recording.commit([{ key: new Uint8Array(3), value: new Uint8Array(9000) }]);
    await recording.grow(5);
    await recording.state.close();
    expect(distinct(await crashes.verify())).toEqual([0, 2, 4, 6]);
  });

  test('of writing journal files and a tree for them, it is at a true root no older than the durable one', async () => {
    const directory = scratchDirectory();
    const crashes = new CrashTest(directory);
    const recording = await Recording.open({ directory, files: crashes.files, ...JOURNALLED, keyCount: 12 });
    crashes.allowed = () => [{ models: recording.models, atLeast: recording.state.durableVersion ?? 0 }];
    await recording.commit([{ key: new Uint8Array(3), value: new Uint8Array(9000) }]);
    for (let left = 4; left > 0; left--) await recording.commit();
    await recording.state.flush();
    expect(recording.state.durableVersion).toBe(5);
    await recording.state.close();
    expect(distinct(await crashes.verify({ resumeEvery: 4 }))).toEqual(range(0, 5));
  });

  test.each([{}, JOURNALLED])('of two compactions, all that was to be kept is provable: %j', async (options) => {
    const { directory, models } = await closedStore(options);
    const crashes = new CrashTest(directory);
    crashes.allowed = () => [{ models, atLeast: 12, needed: [2, ...range(6, 12)] }];
    await compactWithFiles(directory, { before: 6, keep: [2] }, crashes.files);
    crashes.allowed = () => [{ models, atLeast: 12, needed: [2, 11, 12] }];
    await compactWithFiles(directory, { before: 11, keep: [2], compress: true }, crashes.files);
    expect((await crashes.verify()).length).toBeGreaterThan(10);
  });

  test.each([
    ['to a snapshot', 6, undefined],
    ['to between two snapshots', 5, undefined],
    ['to a snapshot in the archive', 6, { before: 5, compress: true }],
    ['to between two snapshots in the archive', 5, { before: 8, keep: [5] }],
    ['to before the first snapshot in the archive', 1, { before: 8, keep: [1] }],
    ['to a journal file', 6, undefined, JOURNALLED],
    ['to a journal file in the archive', 6, { before: 8, keep: [6] }, JOURNALLED],
  ])('of a rollback %s, it is wholly before or after', async (_, target, compaction, options) => {
    const recording = await closedStore(options);
    const { directory, models } = recording;
    if (compaction) await compactWithFiles(directory, compaction, unsyncedFiles);
    const crashes = new CrashTest(directory);
    recording.files = crashes.files;
    await recording.reopen();
    crashes.allowed = () => [
      { models, atLeast: 12, needed: [target, 9, 10, 11] },
      { models, atLeast: target, atMost: target },
    ];
    await recording.rollback(target);
    crashes.allowed = () => [{ models: recording.models, atLeast: recording.state.durableVersion, needed: [target] }];
    crashes.cut();
    await (await recording.grow(1)).state.close();
    expect(distinct(await crashes.verify())).toEqual([target, target + 1, 12]);
  });

  test('of a follower taking over a rollback into an archive, it is on one branch or the other', async () => {
    const recording = await closedStore();
    const { directory, models } = recording;
    await compactWithFiles(directory, { before: 8, keep: [5] }, unsyncedFiles);
    const follower = scratchDirectory();
    const crashes = new CrashTest(follower);
    const [lister, mirror] = [new ChainLister(directory), await Mirror.open(follower, crashes.files)];
    crashes.allowed = () => [{ models, atLeast: 0 }];
    await catchUp(mirror, directory, lister.list());
    await recording.reopen();
    await recording.rollback(5);
    await (await recording.grow(2)).state.close();
    crashes.allowed = () => [models, recording.models].map((branch) => ({ models: branch, atLeast: 3 }));
    await catchUp(mirror, directory, lister.list());
    await mirror.close();
    lister.close();
    expect(distinct(await crashes.verify())).toEqual([0, 3, 5, 6, 7, 9, 12]);
  });
});
