import { readdirSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, test, vi } from 'vitest';
import { check, compact, inspect, Pleiades } from '../../dist/index.js';
import { compactWithFiles } from '../../dist/snapshot/upkeep/compact.js';
import { systemFiles } from '../../dist/snapshot/directory/file-layer.js';
import { SUITES } from '../support/model.js';
import { scratchDirectory } from '../support/scratch.js';
import { watchedFiles } from '../snapshot/crash-files.js';
import {
  coded,
  collect,
  expectVersions,
  keyOf,
  listingOf,
  openHistory,
  range,
  Recording,
  unsyncedFiles,
} from '../snapshot/support.js';

describe('compact', () => {
  test.each(SUITES.flatMap((hash) => [1, 4].map((every) => [hash, every])))(
    'and rollback, at random, keep what is asked for (%s, a snapshot every %i)',
    async (hash, versions) => {
      const backend = hash === 'sha256' ? 'js' : 'auto';
      const recording = await Recording.open({
        seed: versions,
        hash,
        backend,
        snapshotEvery: { versions },
        keyCount: 20,
      });
      const { directory, random } = recording;
      const history = await openHistory(directory);
      for (let round = 0; round < 8; round++) {
        await recording.grow(3 + random(6));
        const all = await history.versions();
        const [before, keep] = [all[random(all.length)], all.filter(() => random(5) === 0)];
        const kept = all.filter((version) => version >= before || keep.includes(version));
        const result = await compactWithFiles(directory, { before, keep, compress: random(2) === 0 }, unsyncedFiles);
        expect(result.droppedVersions).toBe(all.length - kept.length);
        await expectVersions(history, recording.models, kept);
        if (random(2)) {
          const target = kept[random(kept.length)];
          await recording.rollback(target);
          const left = await history.versions();
          expect(left).toEqual(expect.arrayContaining(kept.filter((version) => version <= target)));
          expect(left.at(-1)).toBe(target);
          await expectVersions(history, recording.models, left);
        }
        if (round === 5) await recording.reopen();
        const model = recording.models.get(recording.newest);
        for (const key of range(0, 19).map(keyOf)) expect(await recording.state.get(key)).toEqual(model.get(key));
      }
      expect((await check(directory)).versions).toBe((await history.versions()).length);
    },
  );

  test('keeps what later versions share through empty blocks, and always the newest', async () => {
    const recording = await (await Recording.open()).grow(3);
    for (let i = 0; i < 4; i++) await recording.commit([]);
    await recording.state.snapshot();
    await compact(recording.directory, { before: 6 });
    const history = await openHistory(recording.directory);
    await expectVersions(history, recording.models, [6, 7]);
    await compact(recording.directory, { before: 1000 });
    await expectVersions(history, recording.models, [7]);
    await recording.reopen();
    await expectVersions(history, (await recording.grow(2)).models, [7, 8, 9]);
  });

  test('frees what was overwritten, compresses, and carries values larger than a block', async () => {
    const recording = await Recording.open({ snapshotEvery: { versions: 2 } });
    const { directory } = recording;
    for (const size of [70_000, 16_380, 300_000, 16_384, 200_001, 50_000]) {
      await recording.commit(
        range(0, 2).map((index) => ({ key: keyOf(index), value: new Uint8Array(size + index).map((_, i) => i % 251) })),
      );
    }
    await recording.state.close();
    const { bytes } = await inspect(directory);
    const progress = [];
    const result = await compact(directory, { before: 5, onProgress: (done, total) => progress.push(done / total) });
    expect(result).toEqual({
      droppedVersions: 4,
      mergedSnapshots: 3,
      bytesBefore: bytes,
      bytesAfter: (await inspect(directory)).bytes,
    });
    expect(result.bytesAfter).toBeLessThan(bytes / 2);
    expect([progress.at(-1), progress]).toEqual([1, progress.toSorted((a, b) => a - b)]);
    const history = await openHistory(directory);
    await expectVersions(history, recording.models, [5, 6]);
    expect((await compact(directory, { compress: true })).bytesAfter).toBeLessThan(result.bytesAfter / 10);
    await expectVersions(history, recording.models, [5, 6]);
    expect((await compact(directory, { before: 6 })).droppedVersions).toBe(1);
    await expectVersions(history, recording.models, [6]);
    expect((await inspect(directory)).files).toMatchObject([{ kind: 'archive', isCompressed: true, versions: 1 }]);
  });

  test('changes nothing when refused, or when there is nothing to do', async () => {
    const { directory } = await (await Recording.open()).grow(4);
    const before = listingOf(directory);
    await expect(compact(directory, { before: 20, keep: [9] })).rejects.toEqual(
      coded('UNKNOWN_VERSION', 'the newest is 4'),
    );
    await expect(compact(directory, { before: -1 })).rejects.toEqual(coded('INVALID_VERSION', 'before'));
    await expect(compact(directory, { before: 3, keep: 1 })).rejects.toEqual(coded('INVALID_ARGUMENT', 'keep'));
    await expect(compact(directory, { befor: 3 })).rejects.toEqual(coded('INVALID_ARGUMENT', 'befor'));
    await expect(compact(undefined, { before: 3 })).rejects.toEqual(coded('INVALID_ARGUMENT', 'directory'));
    expect(await compact(directory, { before: 1 })).toMatchObject({ droppedVersions: 0, bytesAfter: 0 });
    expect(listingOf(directory)).toEqual(before);
  });

  test('runs beside a live writer and a reader', async () => {
    const recording = await (await Recording.open({ snapshotEvery: { versions: 2 } })).grow(4);
    const { directory, models } = recording;
    const history = await openHistory(directory, { cacheBytes: 0, maxOpenFiles: 2 });
    let compactions = 0;
    const repeat = async (work) => {
      for (; compactions < 8; await new Promise(setImmediate)) await work();
    };
    await Promise.all([
      repeat(() => recording.grow(3)),
      repeat(async () => {
        const { droppedVersions } = await compact(directory, {
          before: recording.state.durableVersion - 2,
          keep: [1, 2],
        });
        compactions += Math.sign(droppedVersions);
      }),
      repeat(async () => {
        const key = keyOf(recording.random(40));
        const { version, value } = await history.prove(key);
        expect(value).toEqual(models.get(version).get(key));
        expect(await history.get(key, { version: 1 })).toEqual(models.get(1).get(key));
      }),
    ]);
    await expectVersions(history, models, await history.versions());
  });

  test('refuses a second compaction, and gives way to a rollback', async () => {
    const recording = await (await Recording.open()).grow(8);
    const { directory } = recording;
    const files = watchedFiles({
      async before(step) {
        if (step !== 'sync') return;
        await expect(compact(directory, { before: 2 })).rejects.toEqual(coded('LOCKED', 'compaction'));
        await recording.rollback(3);
        await recording.grow(6);
      },
    });
    await expect(compactWithFiles(directory, { before: 6 }, files)).rejects.toEqual(coded('ROLLED_BACK'));
    await expectVersions(await openHistory(directory), recording.models, range(1, 9));
    expect(readdirSync(join(directory, 'incoming'))).toEqual([]);
  });
});

describe('retain', () => {
  test('makes disk use level off, on its own thread', async () => {
    const retain = { versions: 5, keep: [2] };
    const recording = await Recording.open({ retain, files: systemFiles });
    const { directory, state } = recording;
    for (let round = 1; round <= 4; round++) {
      for (let i = 0; i < 25; i++)
        await recording.commit(
          range(0, 9).map((index) => ({ key: keyOf(index), value: new Uint8Array(4000).fill(i) })),
        );
      await state.snapshot();
      await vi.waitFor(async () => expect((await inspect(directory)).bytes).toBeLessThan(700_000), { timeout: 60_000 });
    }
    expect(state.stats().bytesWritten).toBeGreaterThan(4_000_000);
    expect(await state.get(keyOf(3))).toEqual(recording.models.get(100).get(keyOf(3)));
    await state.close();
    const history = await openHistory(directory);
    const versions = await history.versions();
    expect(versions).toEqual([2, ...range(Math.min(versions[1], 96), 100)]);
    expect((await collect(history.entries({ version: 2 }))).length).toBe(10);
  });

  test.each([5, { versions: 0 }, { versions: 2, keep: ['1'] }, { version: 2 }])('refuses %j', async (retain) => {
    await expect(Pleiades.open({ directory: scratchDirectory(), retain })).rejects.toEqual(
      coded('INVALID_ARGUMENT', 'retain'),
    );
  });
});
