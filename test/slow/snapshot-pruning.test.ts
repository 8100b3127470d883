import { readdirSync, readlinkSync, rmSync, statSync, truncateSync } from 'node:fs';
import { describe, expect, onTestFinished, test, vi } from 'vitest';
import { check, compact, inspect } from '../../dist/index.js';
import { defer } from '../../dist/runtime/promises.js';
import { systemFiles } from '../../dist/snapshot/directory/file-layer.js';
import { followOnce, inBackground, publishOnce } from '../replica/support.js';
import { MemoryStore } from '../replica/memory-bucket.js';
import { startServer } from '../service/support.js';
import { hex } from '../support/model.js';
import { remoteLibrary } from '../support/namespaces.js';
import { scratchDirectory } from '../support/scratch.js';
import { isHeldBack } from '../support/waiting.js';
import { watchedFiles } from '../snapshot/crash-files.js';
import {
  coded,
  collect,
  expectVersions,
  flipBit,
  keyOf,
  listingOf,
  openHistory,
  range,
  Recording,
  snapshotPath,
  warningsOf,
} from '../snapshot/support.js';

const eventually = (assertion) => vi.waitFor(assertion, { timeout: 60_000, interval: 20 });

/** Each version overwrites all keys, so that it needs no file but its own. */
async function overwritten(count, options) {
  const recording = await Recording.open(options);
  for (let i = 0; i < count; i++) await overwrite(recording);
  await recording.state.snapshot();
  return recording;
}

const overwrite = (recording) =>
  recording.commit(range(0, 3).map((index) => ({ key: keyOf(index), value: recording.random.bytes(20) })));

describe('retain prunes', () => {
  test('over runs of open, commit and close', async () => {
    const recording = await Recording.open({ retain: { versions: 2 }, files: systemFiles });
    for (let run = 1; run <= 5; run++) {
      await overwrite(recording);
      await recording.reopen();
      expect((await inspect(recording.directory)).versions).toBe(Math.min(run, 2));
    }
    await expectVersions(await openHistory(recording.directory), recording.models, [4, 5]);
  });

  test('over runs that are killed', async () => {
    const directory = scratchDirectory();
    for (let run = 1; run <= 5; run++) {
      const writer = remoteLibrary(directory);
      await writer.open({ retain: { versions: 2 } });
      await writer.run('(state.put(Uint8Array.of(1), new Uint8Array(100)), await state.commit(), state.snapshot())');
      await writer.kill();
    }
    expect(await (await openHistory(directory)).versions()).toEqual([3, 4, 5]);
  });

  test('nothing in a run that commits nothing', async () => {
    const recording = await overwritten(6);
    recording.options.retain = { versions: 2 };
    await recording.reopen();
    await recording.state.close();
    expect((await inspect(recording.directory)).versions).toBe(6);
  });

  test('through a rollback within the retained versions', async () => {
    const [reached, gate] = [defer(), defer()];
    const before = (step, path) => step === 'sync' && path.includes('compaction') && (reached.resolve(), gate.promise);
    const recording = await overwritten(8, {
      files: watchedFiles({ before }),
      retain: { versions: 4 },
      snapshotEvery: 'manual',
    });
    onTestFinished(() => gate.resolve());
    await recording.commit([{ key: keyOf(0), value: new Uint8Array(300_000) }]);
    await recording.state.snapshot();
    for (let i = 0; i < 3; i++) await overwrite(recording).then(() => recording.state.snapshot());
    await reached.promise;
    await recording.rollback(11);
    gate.resolve();
    const history = await openHistory(recording.directory);
    await eventually(() => expectVersions(history, recording.models, [9, 10, 11]));
  });

  test.for(['succeeds', 'fails'])('before commits go on, once it is behind, until it %s', async (end, context) => {
    const gate = defer();
    let isHeld = false;
    const files = watchedFiles({
      async before(step, path) {
        if (step !== 'sync' || !path.includes('compaction') || isHeld) return;
        isHeld = true;
        await gate.promise;
        if (end === 'fails') throw Object.assign(new Error('injected'), { code: 'EIO' });
      },
    });
    const warnings = warningsOf();
    const { state } = await Recording.open({ files, retain: { versions: 1 }, snapshotEvery: 'manual' });
    onTestFinished(() => gate.resolve());
    await state.commit();
    const commit = (to = state) => (to.put(keyOf(0), new Uint8Array(2 ** 22)), to.commit());
    // One snapshot starts the compaction, and eight more make the 32 MiB that may expire meanwhile.
    for (let i = 0; i < 9; i++) await commit().then(() => state.snapshot());
    const waiting = commit();
    await eventually(() => expect(isHeld).toBe(true));
    expect(await isHeldBack(context, waiting, commit)).toBe(true);
    expect(state.latest.version).toBe(10);
    gate.resolve();
    expect((await waiting).version).toBe(11);
    await state.close();
    expect(warnings).toEqual(end === 'fails' ? [coded('IO_ERROR', 'will be tried again')] : []);
  });
});

const DAMAGE = {
  'cut short': (path) => truncateSync(path, statSync(path).size >> 1),
  missing: (path) => rmSync(path),
  'flipped in its footer': (path) => flipBit(path, -60),
  'flipped in its pages': (path) => flipBit(path, 0),
};

describe.each(Object.keys(DAMAGE))('with old snapshots %s', (how) => {
  async function damaged(...sequences) {
    const recording = await overwritten(30);
    await recording.state.close();
    for (const sequence of sequences) DAMAGE[how](snapshotPath(recording.directory, sequence));
    return recording;
  }

  test('compaction succeeds if nothing kept needs them, wherever they are', async () => {
    const { directory, models } = await damaged(1, 4, 5, 8, 15, 16, 24);
    expect((await compact(directory, { before: 25, keep: [3, 10] })).droppedVersions).toBe(22);
    await expectVersions(await openHistory(directory), models, [3, 10, ...range(25, 30)]);
    await check(directory);
  });

  test('so does retain', async () => {
    const recording = await damaged(4, 15);
    recording.options.retain = { versions: 3 };
    await recording.reopen();
    await overwrite(recording);
    await recording.state.close();
    await expectVersions(await openHistory(recording.directory), recording.models, [29, 30, 31]);
  });

  test('compaction names one that a kept version needs, and changes nothing', async () => {
    const recording = await Recording.open();
    for (const index of range(1, 6)) await recording.commit([{ key: keyOf(index), value: keyOf(index) }]);
    await recording.state.close();
    DAMAGE[how](snapshotPath(recording.directory, 4));
    const own = await damaged(4);
    for (const [{ directory }, options] of [
      [recording, { before: 6 }],
      [own, { before: 25, keep: [4] }],
      [own, { before: 4 }],
    ]) {
      const listing = listingOf(directory);
      await expect(compact(directory, options)).rejects.toMatchObject({
        message: expect.stringContaining(snapshotPath(directory, 4)),
      });
      expect(listingOf(directory)).toEqual(listing);
    }
  });
});

test('no idle role keeps a removed file open', async (context) => {
  context.skip(process.platform !== 'linux', 'it looks in /proc');
  const openUnder = (directory) =>
    readdirSync('/proc/self/fd').flatMap((descriptor) => {
      try {
        return [readlinkSync(`/proc/self/fd/${descriptor}`)].filter((path) => path.startsWith(directory));
      } catch {
        return [];
      }
    });
  const recording = await (await Recording.open({ threads: 2, snapshotEvery: { versions: 2 } })).grow(12);
  const { directory } = recording;
  await compact(directory, { before: 3 });
  await recording.reopen();
  const [bucket, mirror] = [new MemoryStore(), scratchDirectory()];
  inBackground((options) => publishOnce(bucket, directory, options));
  await eventually(() => expect(bucket.head.tip.version).toBe(12));
  inBackground((options) => followOnce(bucket, mirror, options));
  const [history, mirrored] = [await openHistory(directory), await openHistory(mirror)];
  await eventually(async () => expect((await mirrored.latest()).version).toBe(12));
  const server = await startServer(directory, { workers: 2 });
  for (const index of range(0, 39)) await recording.state.get(keyOf(index));
  for (const version of range(3, 12)) {
    for (const reader of [history, mirrored]) await collect(reader.entries({ version }));
    expect((await server.request(`/v1/proof/key?key=0x${hex(keyOf(1))}&version=${version}`)).status).toBe(200);
  }
  const paused = history.entries();
  await paused.next();
  expect(openUnder(directory).filter((path) => path.endsWith('.snapshot')).length).toBeGreaterThan(5);

  await compact(directory, { before: 12 });
  await eventually(() => expect(listingOf(mirror)).toEqual(listingOf(directory)));
  await eventually(() =>
    expect([directory, mirror].flatMap(openUnder).filter((path) => path.endsWith('(deleted)'))).toEqual([]),
  );
  expect((await collect(paused)).length).toBe(recording.models.get(12).sorted().length - 1);
  for (const key of range(0, 39).map(keyOf))
    expect(await recording.state.get(key)).toEqual(recording.models.get(12).get(key));
});
