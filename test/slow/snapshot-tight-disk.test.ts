// On a real tmpfs of a few megabytes.
import { readdirSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test, vi } from 'vitest';
import { check, compact, inspect } from '../../dist/index.js';
import { systemFiles } from '../../dist/snapshot/directory/file-layer.js';
import { smallDisk } from '../support/namespaces.js';
import {
  coded,
  expectVersions,
  keyOf,
  listingOf,
  openHistory,
  range,
  Recording,
  warningsOf,
} from '../snapshot/support.js';

const MIB = 2 ** 20;
const smallBlock = (version) => [{ key: keyOf(0), value: new Uint8Array(4096).fill(version) }];

/** `megabytes` of state in version 1, then small blocks. */
async function storeOn(disk, megabytes, count, options) {
  const recording = await Recording.open({ directory: disk.directory, files: systemFiles, ...options });
  await recording.commit(
    range(1, megabytes).map((index) => ({ key: keyOf(index), value: new Uint8Array(1e6).fill(index) })),
  );
  for (let version = 2; version <= count; version++) await recording.commit(smallBlock(version));
  await recording.state.snapshot();
  return recording;
}

async function expectCarriesOn(recording, newest) {
  recording.models = new Map([...recording.models].filter(([version]) => version <= newest));
  await recording.reopen();
  expect(recording.state.latest).toEqual({ version: newest, root: recording.models.get(newest).root() });
  await recording.grow(2);
  await recording.reopen();
  const history = await openHistory(recording.directory);
  expect((await history.versions()).slice(-3)).toEqual(range(newest, newest + 2));
  await check(recording.directory, { root: recording.models.get(newest + 2).root() });
  return history;
}

test.for([
  [1, 2 * MIB],
  [4, 2 * MIB],
  [1, 0],
])(
  'a rollback into a 4 MB archive needs no room for another (a snapshot every %i, %i bytes free)',
  async ([versions, free], context) => {
    const disk = await smallDisk(context, 16 * MIB);
    const recording = await storeOn(disk, 4, 20, { snapshotEvery: { versions } });
    await compact(disk.directory, { before: 20, keep: [18, 19] });
    disk.leave(free);
    await recording.rollback(19);
    disk.leave(MIB);
    const history = await expectCarriesOn(recording, 19);
    disk.leave(Infinity);
    await compact(disk.directory);
    expect((await inspect(disk.directory)).files[0].name).toMatch(/^0000000002-\w{16}\.archive$/);
    await expectVersions(history, recording.models, await history.versions());
  },
);

test('a rollback that has no room for its own snapshot changes no file', async (context) => {
  const disk = await smallDisk(context, 16 * MIB);
  const recording = await storeOn(disk, 2, 3, { snapshotEvery: 'manual' });
  const listing = listingOf(disk.directory);
  disk.leave(MIB);
  await expect(recording.state.rollback(2)).rejects.toEqual(coded('DISK_FULL'));
  await recording.state.close().catch(() => {});
  expect(listingOf(disk.directory)).toEqual(listing);
  recording.state = undefined;
  await expectCarriesOn(recording, 3);
});

test('a marker that release 0.1 had no room to act on is finished, with no room at all', async (context) => {
  const disk = await smallDisk(context, 16 * MIB);
  const recording = await storeOn(disk, 4, 20);
  await recording.state.close();
  await compact(disk.directory, { before: 20, keep: [19] });
  writeFileSync(join(disk.directory, '0000000020.rollback'), '');
  disk.leave(0);
  await recording.reopen();
  disk.leave(MIB);
  await expectCarriesOn(recording, 19);
});

test('retain that cannot fit leaves the writer room, warns, and prunes once it can', async (context) => {
  const disk = await smallDisk(context, 32 * MIB);
  const recording = await storeOn(disk, 8, 2);
  const warnings = warningsOf();
  disk.leave(6 * MIB);
  recording.options.retain = { versions: 2 };
  await recording.reopen();
  for (let version = 3; version < 200 || warnings.length < 2; version++) {
    await recording.commit(smallBlock(version));
    await recording.state.snapshot();
    if (version >= 200) await new Promise((resolve) => setTimeout(resolve, 100));
  }
  for (const warning of warnings) expect(warning).toEqual(coded('DISK_FULL', 'left to the writer'));
  const countVersions = async () => (await inspect(disk.directory)).versions;
  const unpruned = await countVersions();
  disk.leave(Infinity);
  await recording.reopen();
  await recording.grow(1);
  // A run that is under way may now succeed, and leave too little for another.
  await vi.waitFor(async () => expect(await countVersions()).toBeLessThan(unpruned / 2), { timeout: 60_000 });
});

test('compact is refused while it would take the last of the disk, and not otherwise', async (context) => {
  const disk = await smallDisk(context, 16 * MIB);
  await storeOn(disk, 4, 6);
  const listing = listingOf(disk.directory);
  disk.leave(4.25 * MIB);
  await expect(compact(disk.directory, { before: 5 })).rejects.toEqual(coded('DISK_FULL', 'left to the writer'));
  expect([listingOf(disk.directory), readdirSync(join(disk.directory, 'incoming'))]).toEqual([listing, []]);
  disk.leave(5.5 * MIB);
  expect((await compact(disk.directory, { before: 5 })).droppedVersions).toBe(4);
});

test('retain runs early where waiting would leave its archive no room', async (context) => {
  const disk = await smallDisk(context, 20 * MIB);
  const recording = await storeOn(disk, 6, 2);
  await compact(disk.directory, { before: 2 });
  recording.options.retain = { versions: 2 };
  await recording.reopen();
  const warnings = warningsOf();
  disk.leave(11 * MIB);
  for (let version = 3; version < 160; version++) {
    recording.state.put(keyOf(0), new Uint8Array(128 * 1024));
    await recording.state.commit();
    await recording.state.snapshot();
  }
  expect([warnings, recording.state.stats().bytesWritten > 18 * MIB]).toEqual([[], true]);
});
