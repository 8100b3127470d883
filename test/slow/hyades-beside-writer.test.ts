// What queries give and cost between snapshots, and while files are added, folded and compacted under them.
import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, onTestFinished, test, vi } from 'vitest';
import { LightClient } from '../../dist/client.js';
import { partitionOf } from '../../dist/commitment/partitions.js';
import { hashKey, verifyExclusion, verifyInclusion } from '../../dist/index.js';
import { Pacer } from '../../dist/runtime/pacer.js';
import { serve } from '../../dist/server.js';
import { ReadableFile } from '../../dist/snapshot/directory/readable-file.js';
import { DiskWaits } from '../../dist/snapshot/reader/disk-waits.js';
import { RowBatch } from '../../dist/snapshot/reader/row-batch.js';
import { compactWithFiles } from '../../dist/snapshot/upkeep/compact.js';
import { sync } from '../../dist/sync.js';
import { coded, collect, keyOf, openHistory, range, Recording, unsyncedFiles } from '../snapshot/support.js';
import { hex, utf8 } from '../support/model.js';
import { scratchDirectory } from '../support/scratch.js';

const JOURNAL_ONLY = { journalEvery: { versions: 1 }, snapshotEvery: 'manual' };

/** Keys of a few partitions, which are then as full as those of a large state. */
const CROWDED = [];
for (let index = 0; CROWDED.length < 120; index++)
  if (partitionOf(hashKey(keyOf(index))) < 3) CROWDED.push(keyOf(index));

async function callsDuring(prototype, method, work) {
  const spy = vi.spyOn(prototype, method);
  try {
    await work();
    return spy.mock.calls.length;
  } finally {
    spy.mockRestore();
  }
}
const rowsRead = (work) => callsDuring(RowBatch.prototype, 'add', work);
/** A file's size is asked once for each footer read. */
const footersRead = (work) => callsDuring(ReadableFile.prototype, 'size', work);

/** Keeps the newest version, and folds all before it into the archive. */
const fold = ({ directory }) => compactWithFiles(directory, { compress: true }, unsyncedFiles);

/** One file for each version, in which the key 0 gets the version as its value. */
async function addFiles({ state }, count) {
  const commits = [];
  for (const version of range(1, count).map((i) => i + (state.latest?.version ?? 0))) {
    state.put(keyOf(0), utf8(`${version}`));
    commits.push(state.commit({ version }));
  }
  await state.flush();
  return Promise.all(commits);
}

test.for(range(1, 24))('crowded partitions match the model in any order of versions, seed %i', async (seed) => {
  const recording = await Recording.open({ seed, ...JOURNAL_ONLY });
  const { random, models } = recording;
  const pick = (list) => list[random(list.length)];
  const deletesInTen = [1, 5, 9][seed % 3];
  const write = () => ({
    key: pick(CROWDED),
    value: random(10) < deletesInTen ? undefined : random.bytes(random(12) ? random(40) : 1500),
  });
  await recording.commit(CROWDED.filter(() => seed % 4 > 0 && random(4) > 0).map((key) => ({ key, value: key })));
  await recording.state.snapshot();
  const history = await openHistory(recording.directory, { cacheBytes: seed % 2 ? undefined : 40_000 });
  for (let step = 0; step < 25; step++) {
    await recording.commit(Array.from({ length: random(random(4) ? 8 : 90) }, write));
    await recording.state.flush();
    if (random(10) === 0) await fold(recording);
    const version = random(3) ? recording.newest : pick([...models.keys()]);
    const [model, older] = [models.get(version), pick([...models.keys()])];
    const root = model.root();
    for (const key of [pick(CROWDED), pick(CROWDED), pick(CROWDED)]) {
      const { value, proof } = await history.prove(key, { version });
      expect(value).toEqual(model.get(key));
      expect(value ? verifyInclusion(root, key, value, proof) : verifyExclusion(root, key, proof)).toBe(true);
    }
    if (random(3) > 0) continue;
    const spell = ({ key, value, version: written }) => `${hex(key)} ${hex(value)} ${written}`;
    expect((await collect(history.entries({ version }))).map(spell)).toEqual(model.sorted().map(spell));
    const changed = CROWDED.filter((key) => models.get(older).leaf(key)?.version !== model.leaf(key)?.version);
    const differences = await collect(history.diff(older, version));
    expect(differences).toHaveLength(changed.length);
    for (const key of changed)
      expect(differences).toContainEqual({ key, before: models.get(older).get(key), after: model.get(key) });
  }
});

test('a read and a diff cost what the new blocks wrote, also after a new folder and a compaction', async () => {
  const recording = await Recording.open(JOURNAL_ONLY);
  const { state } = recording;
  for (const round of range(1, 40)) for (const key of CROWDED) state.put(key, utf8(`${round}`));
  await state.commit();
  await state.flush();
  const history = await openHistory(recording.directory, { maxRebuildWrites: 4000 });
  const readAll = async () => {
    for (const key of CROWDED) expect(await history.get(key)).toBeDefined();
  };
  expect(await rowsRead(readAll)).toBeGreaterThan(40 * CROWDED.length);
  for (const disturb of [() => addFiles(recording, 260), () => fold(recording)]) {
    await disturb();
    const { version } = state.latest;
    state.put(CROWDED[0], utf8(`${version}`));
    await state.commit();
    await state.flush();
    const diff = async () => expect(await collect(history.diff(version, version + 1))).toHaveLength(1);
    expect(await rowsRead(diff)).toBeLessThan(30);
    expect(await rowsRead(readAll)).toBeLessThan(7 * CROWDED.length);
  }
  await expect(history.entries().next()).rejects.toEqual(coded('LIMIT_EXCEEDED'));
  // Together, its partitions are over the limit.
  for (const key of CROWDED) state.delete(key);
  const { version } = await state.commit();
  await state.flush();
  expect(await collect(history.diff(version - 1, version))).toHaveLength(CROWDED.length);
});

test('long queries keep their progress while the files under them are compacted', async () => {
  const recording = await Recording.open(JOURNAL_ONLY);
  const commits = await addFiles(recording, 300);
  const history = await openHistory(recording.directory);
  // Every step is followed by a pause, and every 70th pause by a change of the files.
  let [pauses, changes, isChanging, change] = [0, 0, false, undefined];
  const isDue = vi.spyOn(Pacer.prototype, 'isDue', 'get').mockImplementation(() => !isChanging);
  const pause = vi.spyOn(Pacer.prototype, 'pause').mockImplementation(async () => {
    if (isChanging || ++pauses % 70 > 0) return;
    isChanging = true;
    expect(++changes).toBeLessThan(40);
    await addFiles(recording, 1);
    await change();
    await history.latest();
    isChanging = false;
  });
  onTestFinished(() => [isDue, pause].forEach((spy) => spy.mockRestore()));

  change = () => fold(recording);
  expect(await history.versions({ to: 300 })).toEqual(range(1, 300));
  expect((await history.at({ root: commits[2].root })).version).toBe(3);
  const keys = range(1, 100).map(() => keyOf(0));
  expect(await history.getMany(keys, { version: 7 })).toEqual(keys.map(() => utf8('7')));
  change = () => compactWithFiles(recording.directory, { before: 50, keep: [5] }, unsyncedFiles);
  expect(await history.versions({ to: 200 })).toEqual([5, ...range(50, 200)]);
  await expect(history.at({ root: commits[2].root })).rejects.toEqual(coded('UNKNOWN_VERSION'));
  expect(changes).toBeGreaterThan(8);
});

test('at({ root }) finds the newest version with the root, reads few footers, and follows a rollback', async () => {
  const recording = await Recording.open(JOURNAL_ONLY);
  const commits = await addFiles(recording, 600);
  await recording.state.commit();
  await recording.state.flush();
  const history = await openHistory(recording.directory, { cacheBytes: 200_000 });
  const versionOf = async (index) => (await history.at({ root: commits[index].root })).version;
  expect(await versionOf(599)).toBe(601);
  const footersFor = (index) => footersRead(async () => expect(await versionOf(index)).toBe(index + 1));
  // Without its list, a folder's footers are read, but only once.
  writeFileSync(join(recording.directory, 'snapshots/00000000/.roots'), 'torn');
  expect(await footersFor(300)).toBeLessThan(30);
  expect(await footersFor(0)).toBeGreaterThan(250);
  expect(await footersFor(1)).toBeLessThan(30);
  const roots = join(recording.directory, 'snapshots/00000001/.roots');
  const ofOldBranch = readFileSync(roots);
  await recording.state.rollback(400);
  recording.state.put(keyOf(1), utf8('other'));
  const { root } = await recording.state.commit();
  await addFiles(recording, 120);
  writeFileSync(roots, ofOldBranch);
  expect((await history.at({ root })).version).toBe(401);
  await expect(versionOf(400)).rejects.toEqual(coded('UNKNOWN_VERSION'));
});

test('with default settings, a key that takes every write is proved, diffed and synced by a default server', async () => {
  const { state, directory } = await Recording.open({ journalEvery: { versions: 1 } });
  const [key, commits] = [Uint8Array.of(7), []];
  const count = 2 ** 19 - 1;
  for (const value of [1, 2]) {
    state.writePacked({
      keys: new Uint8Array(count).fill(7),
      keySize: 1,
      values: new Uint8Array(count).fill(value),
      valueSize: 1,
    });
    commits.push(await state.commit());
  }
  await state.flush();
  expect(state.stats().snapshots).toBe(0);
  const server = await serve({ directory, port: 0 });
  onTestFinished(() => server.close());
  const client = new LightClient({ url: server.url });
  expect(await client.get(commits[1], key)).toEqual(Uint8Array.of(2));
  expect(await client.changes(...commits)).toMatchObject([{ key }]);
  expect(await sync({ urls: [server.url], directory: scratchDirectory(), ...commits[1] })).toMatchObject(commits[1]);
});

test('on a cold disk, keys that are asked together are hinted before they are read, in files and in an archive', async () => {
  const recording = await Recording.open();
  const keys = range(0, 2999).map(keyOf);
  await recording.commit(keys.map((key) => ({ key, value: key })));
  await recording.commit(keys.slice(0, 500).map((key) => ({ key, value: utf8('new') })));
  await recording.state.close();
  const model = recording.models.get(2);
  const isCold = vi.spyOn(DiskWaits.prototype, 'isCold', 'get');
  onTestFinished(() => isCold.mockRestore());
  const asked = range(0, 199).map((index) => keyOf(20 * index));
  const queries = [
    async (history) => (await Promise.all(asked.map((key) => history.prove(key)))).map(({ value }) => value),
    (history) => history.getMany(asked),
  ];
  for (const change of [() => {}, () => fold(recording)]) {
    await change();
    for (const query of queries) {
      const hintsIf = (cold) =>
        callsDuring(ReadableFile.prototype, 'willRead', async () => {
          isCold.mockReturnValue(cold);
          expect(await query(await openHistory(recording.directory))).toEqual(asked.map((key) => model.get(key)));
        });
      expect(await hintsIf(false)).toBe(0);
      expect(await hintsIf(true)).toBeGreaterThan(100);
    }
  }
});
