import { readFileSync } from 'node:fs';
import { expect, onTestFinished, test } from 'vitest';
import { Pleiades } from '../../dist/index.js';
import { compactWithFiles } from '../../dist/snapshot/upkeep/compact.js';
import { ChainLister, Mirror } from '../../dist/snapshot/writer/mirror.js';
import { scratchDirectory } from '../support/scratch.js';
import { failingFiles } from '../snapshot/crash-files.js';
import {
  catchUp,
  coded,
  expectVersions,
  listingOf,
  openHistory,
  Recording,
  snapshotPath,
  unsyncedFiles,
} from '../snapshot/support.js';

function listerOf(directory) {
  const lister = new ChainLister(directory);
  onTestFinished(() => lister.close());
  return lister;
}

async function openFollower(files = unsyncedFiles) {
  const directory = scratchDirectory();
  const mirror = await Mirror.open(directory, files);
  onTestFinished(() => mirror.close());
  return { directory, mirror, history: await openHistory(directory) };
}

test.each([1, 2, 3, 4])(
  "followers, prompt and slow, end with the writer's bytes through compactions and rollbacks (seed %i)",
  async (seed) => {
    const recording = await Recording.open({
      seed,
      snapshotEvery: { versions: seed },
      journalEvery: seed > 2 ? { versions: seed - 2 } : undefined,
      keyCount: 12,
    });
    const { directory, random } = recording;
    const [lister, source] = [listerOf(directory), await openHistory(directory)];
    const followers = [await openFollower(), await openFollower()];
    await recording.grow(3);
    for (let round = 1; round <= 21; round++) {
      const versions = await source.versions();
      const [target, kept] = [0, 1].map(() => versions[random(versions.length)]);
      const action = random(4);
      if (action === 0) await recording.rollback(target);
      else if (action === 1)
        await compactWithFiles(directory, { before: target, keep: [kept], compress: random(2) === 0 }, unsyncedFiles);
      else await recording.grow(1 + random(4));
      for (const follower of followers.slice(0, round % 7 === 0 ? 2 : 1)) {
        await catchUp(follower.mirror, directory, lister.list());
        expect(listingOf(follower.directory)).toEqual(listingOf(directory));
        expect(follower.mirror.list()).toEqual(listerOf(directory).list());
        await expectVersions(follower.history, recording.models, await source.versions());
      }
    }
    const [{ directory: standby, mirror }] = followers;
    await expect(Pleiades.open({ directory: standby, threads: 1 })).rejects.toEqual(coded('LOCKED'));
    await mirror.close();
    expect((await Recording.open({ directory: standby })).state.latest).toEqual(recording.state.latest);
  },
);

test('a list is linked, and what it has seen is not read again', async () => {
  const recording = await Recording.open();
  const lister = listerOf(recording.directory);
  expect(lister.list()).toEqual([]);
  await recording.grow(3);
  const first = lister.list();
  expect(lister.list()).toBe(first);
  await recording.grow(1);
  const second = lister.list();
  first.forEach((file, index) => expect(second[index]).toBe(file));
  expect(second.map(({ predecessor }) => predecessor)).toEqual(['0'.repeat(64), ...first.map(({ tipId }) => tipId)]);
});

test('a damaged, foreign or early file is refused and changes nothing', async () => {
  const [own, other] = await Promise.all([1, 2].map(async (seed) => (await Recording.open({ seed })).grow(3)));
  const { directory, mirror } = await openFollower();
  const bytesOf = (recording, sequence) => readFileSync(snapshotPath(recording.directory, sequence));
  const { id } = await mirror.install([bytesOf(own, 1).subarray(0, 10), bytesOf(own, 1).subarray(10)]);
  const before = listingOf(directory);
  await expect(mirror.install([bytesOf(own, 3)])).rejects.toEqual(coded('MISSING_FILE'));
  await expect(mirror.install([bytesOf(other, 2)])).rejects.toEqual(coded('FOREIGN_FILE', 'does not follow'));
  await expect(mirror.install([bytesOf(other, 1)], id)).rejects.toEqual(coded('FOREIGN_FILE', id));
  await expect(mirror.install([bytesOf(own, 2).fill(7, 0, 1)])).rejects.toEqual(coded('CORRUPT_FILE'));
  await expect(mirror.install([])).rejects.toEqual(coded('CORRUPT_FILE'));
  expect(listingOf(directory)).toEqual(before);
});

test('a follower goes on after a failure at any step', async () => {
  const recording = await (await Recording.open({ snapshotEvery: { versions: 2 } })).grow(6);
  const older = await (await Recording.open({ snapshotEvery: { versions: 2 } })).grow(6);
  await recording.rollback(3);
  await recording.grow(3);
  await compactWithFiles(recording.directory, { before: 2 }, unsyncedFiles);
  const [oldFiles, newFiles] = [older, recording].map(({ directory }) => listerOf(directory).list());
  for (let step = 0; ; step++) {
    const disk = failingFiles('EIO');
    const { directory, mirror } = await openFollower(disk.files);
    await catchUp(mirror, older.directory, oldFiles);
    disk.countdown = step;
    await catchUp(mirror, recording.directory, newFiles).catch((error) => expect(error).toEqual(coded('IO_ERROR')));
    if (!disk.hasFailed) return expect(step).toBeGreaterThan(10);
    await catchUp(mirror, recording.directory, newFiles);
    expect(listingOf(directory), `step ${step}`).toEqual(listingOf(recording.directory));
  }
});
