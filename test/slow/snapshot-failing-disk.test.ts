import { cpSync, readdirSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { check } from '../../dist/index.js';
import { compactWithFiles } from '../../dist/snapshot/upkeep/compact.js';
import { syncingEarly } from '../../dist/snapshot/upkeep/early-sync.js';
import { scratchDirectory } from '../support/scratch.js';
import { failingFiles } from '../snapshot/crash-files.js';
import { coded, expectVersions, openHistory, range, Recording, unsyncedFiles } from '../snapshot/support.js';

const FAILURES = [
  ['a full disk', 'ENOSPC', 'DISK_FULL', { isLasting: true, only: ['create', 'write', 'link'] }],
  ['a failed fsync', 'EIO', 'IO_ERROR', { only: ['sync', 'syncDirectory'] }],
];

test.each(FAILURES.flatMap(([name, ...rest]) => ['snapshot', 'flush'].map((call) => [name, call, ...rest])))(
  '%s in a %s is a clear error, and the store goes on after reopening',
  async (_, call, errno, code, how) => {
    const recording = await (await Recording.open(call === 'flush' ? { journalEvery: { versions: 1 } } : {})).grow(2);
    const history = await openHistory(recording.directory);
    for (let step = 0; ; step++) {
      const disk = failingFiles(errno, how);
      recording.files = disk.files;
      await recording.reopen();
      const durable = recording.state.durableVersion;
      recording.models = new Map([...recording.models].filter(([version]) => version <= durable));
      await expectVersions(history, recording.models);
      disk.countdown = step;
      const error = await recording
        .commit()
        .then(() => recording.state[call]())
        .then(
          () => undefined,
          (failure) => failure,
        );
      if (!disk.hasFailed) return expect([error, step > 2]).toEqual([undefined, true]);
      expect(error).toEqual(coded(code, recording.directory));
      expect(recording.state.durableVersion).toBe(durable);
      await expect(recording.state.commit()).rejects.toEqual(coded(code));
      await recording.state.close().catch(() => {});
      recording.state = undefined;
      expect(readdirSync(join(recording.directory, 'incoming'))).toEqual([]);
    }
  },
);

test.each(FAILURES)('%s at any step of a compaction loses nothing that was to be kept', async (_, errno, code, how) => {
  const recording = await (await Recording.open({ keyCount: 10 })).grow(6);
  await recording.state.close();
  for (let step = 0; ; step++) {
    const directory = scratchDirectory();
    cpSync(recording.directory, directory, { recursive: true });
    const disk = Object.assign(failingFiles(errno, how), { countdown: step });
    const error = await compactWithFiles(directory, { before: 5 }, disk.files).then(
      () => undefined,
      (failure) => failure,
    );
    if (!disk.hasFailed) return expect([error, step > 2]).toEqual([undefined, true]);
    // A witness that finds no room fails nothing.
    if (error || errno !== 'ENOSPC') expect(error).toEqual(coded(code));
    expect(readdirSync(join(directory, 'incoming'))).toEqual([]);
    expect(error ? [2, 6] : [2]).toContain((await check(directory)).versions);
    await compactWithFiles(directory, { before: 5 }, unsyncedFiles);
    await expectVersions(await openHistory(directory), recording.models, [5, 6]);
  }
});

test.each([
  [4, ['link'], 0, 6],
  [3, ['write'], 0, 6],
  [4, ['remove'], 0, 4],
  [3, ['link'], 1, 3],
])('a rollback to %i that fails in %s %i leaves version %i', async (target, only, countdown, left) => {
  const disk = failingFiles('EIO', { only });
  const recording = await (await Recording.open({ files: disk.files, snapshotEvery: { versions: 2 } })).grow(6);
  disk.countdown = countdown;
  await expect(recording.state.rollback(target)).rejects.toEqual(coded('IO_ERROR'));
  await recording.state.close().catch(() => {});
  await expectVersions(await openHistory(recording.directory), recording.models, range(1, left));
  recording.state = undefined;
  await recording.reopen();
  expect(recording.state.latest).toEqual({ version: left, root: recording.models.get(left).root() });
});

test('a failed early fsync of an archive fails its last one, though the system reports it only once', async () => {
  const failures = [new Error('lost write')];
  const sync = async () => {
    if (failures.length > 0) throw failures.pop();
  };
  const file = await syncingEarly({ create: async () => ({ write: async () => {}, sync }) }).create('archive');
  await file.write([new Uint8Array(2 ** 26)], 0);
  await expect(file.sync()).rejects.toThrow('lost write');
});
