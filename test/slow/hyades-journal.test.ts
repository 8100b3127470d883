// Files of the journal alone, and random lives of a store that mixes them with snapshots.
import { cpSync } from 'node:fs';
import { describe, expect, test } from 'vitest';
import { check, inspect, Pleiades } from '../../dist/index.js';
import { compactWithFiles } from '../../dist/snapshot/upkeep/compact.js';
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
import { hex, randomWrites, utf8 } from '../support/model.js';
import { scratchDirectory } from '../support/scratch.js';
import { BACKENDS, skipWithoutAddon } from '../support/stores.js';

const puts = (first, last, text) => range(first, last).map((index) => ({ key: keyOf(index), value: utf8(text) }));
const treesOf = async (directory) => (await inspect(directory)).files.map(({ hasTree }) => hasTree);

/** What a crash would leave: the files, without the snapshot that `close` writes. */
async function reopenCopy(recording) {
  const directory = scratchDirectory();
  await recording.state.flush();
  cpSync(recording.directory, directory, { recursive: true });
  await recording.state.close();
  recording.directory = recording.options.directory = directory;
  await recording.reopen();
}

function expectedDiff(older, newer) {
  const keys = new Map([...older.sorted(), ...newer.sorted()].map(({ key, keyHash }) => [hex(keyHash), key]));
  return [...keys]
    .sort(([a], [b]) => (a < b ? -1 : 1))
    .filter(([, key]) => older.leaf(key)?.version !== newer.leaf(key)?.version)
    .map(([, key]) => ({ key, before: older.get(key), after: newer.get(key) }));
}

test('a flush makes commits durable without a tree, and a later snapshot writes no row again', async () => {
  const recording = await Recording.open({ snapshotEvery: 'manual' });
  const { state, directory } = recording;
  const value = recording.random.bytes(5000);
  await recording.commit([{ key: keyOf(0), value }]);
  expect(state.durableVersion).toBeUndefined();
  await state.flush();
  await state.flush();
  expect([state.durableVersion, state.stats().snapshots, await treesOf(directory)]).toEqual([1, 0, [false]]);
  await state.snapshot();
  await state.snapshot();
  const { files, versions } = await inspect(directory);
  expect([versions, files.map(({ hasTree, bytes }) => [hasTree, bytes > 5000])]).toEqual([
    1,
    [
      [false, true],
      [true, false],
    ],
  ]);
  expect(await state.get(keyOf(0))).toEqual(value);
  await expectVersions(await openHistory(directory), recording.models);
});

test('snapshots by writes fall on the same versions, whether or not the writer restarts', async () => {
  const recording = await Recording.open({ journalEvery: { versions: 1 }, snapshotEvery: { writes: 10 } });
  for (const version of range(1, 8)) {
    await recording.commit(puts(0, 2, `${version}`));
    if (version === 2) await reopenCopy(recording);
  }
  await recording.state.flush();
  expect(await treesOf(recording.directory)).toEqual([false, false, false, true, false, false, false, true]);
});

test('a journal on a timer becomes durable by itself, and bad cadences are refused', async () => {
  const recording = await Recording.open({ journalEvery: { ms: 5 } });
  await recording.commit();
  await expect.poll(() => recording.state.durableVersion, { timeout: 60_000 }).toBe(1);
  expect(await treesOf(recording.directory)).toEqual([false]);
  await expect(Pleiades.open({ journalEvery: { versions: 1 } })).rejects.toEqual(
    coded('INVALID_ARGUMENT', 'directory'),
  );
  for (const options of [{ journalEvery: { blocks: 1 } }, { journalEvery: true }, { snapshotEvery: { writes: 0 } }]) {
    await expect(Pleiades.open({ directory: scratchDirectory(), ...options })).rejects.toEqual(
      coded('INVALID_ARGUMENT', 'Every'),
    );
  }
  const inMemory = await Pleiades.open({ threads: 1 });
  await expect(inMemory.flush()).rejects.toEqual(coded('NO_DIRECTORY', 'flush()'));
  await inMemory.close();
});

test('files are the same bytes on any back end and thread count, archives too', async (context) => {
  skipWithoutAddon(context);
  const listings = [];
  for (const [backend, threads] of [
    ['native', 1],
    ['native', 3],
    ['js', 2],
  ]) {
    const cadences = { journalEvery: { versions: 2 }, snapshotEvery: { versions: 5 } };
    const recording = await Recording.open({ backend, threads, keyCount: 2000, ...cadences });
    for (const count of [900, 0, 1, 300, 20, 700, 3, 400])
      await recording.commit(randomWrites(recording.random, count, 2000));
    await recording.state.close();
    const before = listingOf(recording.directory);
    await compactWithFiles(recording.directory, { before: 7, keep: [5], threads }, unsyncedFiles);
    expect(await check(recording.directory, { threads })).toMatchObject({
      versions: 3,
      keys: recording.models.get(8).sorted().length,
    });
    listings.push(
      [...before, ...listingOf(recording.directory)].filter(([name]) => /\.(snapshot|archive)$/.test(name)),
    );
  }
  expect(listings[0].length).toBeGreaterThan(5);
  expect(listings[1]).toEqual(listings[0]);
  expect(listings[2]).toEqual(listings[0]);
});

describe.for(BACKENDS)('on the %s back end', (backend) => {
  test.for([1, 2, 3, 4, 5, 6])('a random life, seed %i', async (seed, context) => {
    if (backend === 'native') skipWithoutAddon(context);
    const journalEvery = { versions: 1 + (seed % 3) };
    const hash = seed % 2 ? 'blake2s' : 'sha256';
    const recording = await Recording.open({
      seed,
      backend,
      hash,
      journalEvery,
      snapshotEvery: { writes: 60 },
      keyCount: 30,
    });
    const { random } = recording;
    const pick = (list) => list[random(list.length)];
    let kept = [];
    for (let step = 0; step < 12; step++) {
      for (let left = 1 + random(5); left > 0; left--) {
        const writes = randomWrites(random, random(4) ? random(12) : 0, 30);
        if (random(6) === 0) writes.push({ key: keyOf(random(30)), value: random.bytes(random(9000)) });
        kept.push((await recording.commit(writes, (recording.newest ?? 0) + 1 + (random(5) ? 0 : 2))).version);
        const key = keyOf(random(30));
        expect(await recording.state.get(key)).toEqual(recording.models.get(recording.newest).get(key));
      }
      await (random(4) ? recording.state.flush() : recording.state.snapshot());
      const action = random(5);
      if (action === 0) await reopenCopy(recording);
      if (action === 1) {
        const [before, keep] = [pick(kept), [pick(kept)]];
        await compactWithFiles(
          recording.directory,
          { before, keep, compress: random(3) ? undefined : true },
          unsyncedFiles,
        );
        kept = kept.filter((version) => version >= before || keep.includes(version));
      }
      if (action === 2) await recording.rollback(pick(kept));
      const history = await openHistory(recording.directory, { cacheBytes: random(2) ? 0 : undefined });
      const versions = await history.versions();
      // A rollback brings back the dropped versions that it replays.
      if (action === 2) {
        expect(versions).toEqual(expect.arrayContaining(kept.filter((version) => version <= recording.newest)));
        kept = versions;
      }
      const { models, newest } = recording;
      await expectVersions(history, models, [...kept]);
      expect((await inspect(recording.directory)).versions).toBe(kept.length);
      expect(await check(recording.directory, { root: models.get(newest).root() })).toMatchObject({
        versions: kept.length,
        keys: models.get(newest).sorted().length,
      });
      const [from, to] = [pick(kept), pick(kept)];
      expect(await collect(history.diff(from, to))).toEqual(expectedDiff(models.get(from), models.get(to)));
      // The first version after a gap may not know whether the key was there before.
      const all = [...models.keys()];
      const firstWhole = all.findLastIndex((version) => !kept.includes(version)) + 1;
      for (const start of all.slice(firstWhole + Math.sign(firstWhole)).filter(() => random(4) === 0)) {
        const [key, end] = [keyOf(random(30)), start + random(12)];
        expect(await collect(history.keyHistory(key, { from: start, to: end }))).toEqual(
          recording.writesTo(key, start, end),
        );
      }
      await history.close();
    }
  });
});
