// What a query costs, counted in reads and hashes, and what happens when the files change under it.
import { execFile } from 'node:child_process';
import { promisify } from 'node:util';
import { existsSync, readdirSync, readlinkSync } from 'node:fs';
import { describe, expect, onTestFinished, test, vi } from 'vitest';
import { check, compact, hashKey } from '../../dist/index.js';
import { EntryReader } from '../../dist/snapshot/reader/streams.js';
import { partitionOf } from '../../dist/commitment/partitions.js';
import { ReadableFile } from '../../dist/snapshot/directory/readable-file.js';
import { coded, collect, expectVersions, keyOf, openHistory, range, Recording } from '../snapshot/support.js';
import { utf8 } from '../support/model.js';

const puts = (first, last, text) => range(first, last).map((index) => ({ key: keyOf(index), value: utf8(text) }));

async function callsDuring(prototype, method, work) {
  const spy = vi.spyOn(prototype, method);
  onTestFinished(() => spy.mockRestore());
  spy.mockClear();
  await work();
  return spy.mock.calls.length;
}

describe('among 600 snapshots', () => {
  test('opening, proving and keyHistory read few files, and compaction leaves no empty folder', async () => {
    const recording = await Recording.open();
    const { directory } = recording;
    await Promise.all(
      range(1, 600).map((version) => recording.commit(puts(version % 290 === 1 ? 0 : 1, 1, `${version}`))),
    );
    await recording.state.close();
    // A file's size is asked once for each footer read.
    const footersFor = (work) =>
      callsDuring(ReadableFile.prototype, 'size', async () => work(await openHistory(directory)));
    expect(await footersFor(() => {})).toBeLessThan(8);
    expect(await footersFor((history) => history.prove(keyOf(0), { version: 123 }))).toBeLessThan(25);
    const walk = async (history) =>
      expect(await collect(history.keyHistory(keyOf(0)))).toEqual(recording.writesTo(keyOf(0)));
    expect(await footersFor(walk)).toBeLessThan(150);

    await compact(directory, { before: 520, keep: [255] });
    expect(readdirSync(`${directory}/snapshots`)).toEqual(['00000002']);
    await recording.reopen();
    await recording.rollback(255);
    await expectVersions(await openHistory(directory), (await recording.grow(2)).models, [255, 256, 257]);
  });
});

test.skipIf(!existsSync('/proc/self/fd'))('file handles stay within their bound (needs /proc)', async () => {
  const recording = await (await Recording.open()).grow(20);
  await recording.state.close();
  const openFiles = () =>
    readdirSync('/proc/self/fd')
      .map((name) => `/proc/self/fd/${name}`)
      .filter((path) => existsSync(path) && readlinkSync(path).startsWith(recording.directory));
  const history = await openHistory(recording.directory, { maxOpenFiles: 4 });
  await expectVersions(history, recording.models);
  expect(openFiles()).toHaveLength(4);
  await history.close();
  expect(openFiles()).toEqual([]);
});

test('a diff costs what changed, a warm proof reads nothing, and long walks let other work run', async () => {
  const recording = await Recording.open();
  await recording.commit(puts(0, 4999, 'old'));
  await recording.commit(puts(7, 8, 'new'));
  await recording.state.close();
  const history = await openHistory(recording.directory);
  const entriesRead = (work) => callsDuring(EntryReader.prototype, 'read', work);
  const pagesRead = (work) => callsDuring(ReadableFile.prototype, 'readInto', work);
  expect(await entriesRead(async () => expect(await collect(history.diff(1, 2))).toHaveLength(2))).toBeLessThan(400);
  const proveAll = (source) => () => source.proveMany(range(0, 4999).map(keyOf));
  const uncached = await openHistory(recording.directory, { cacheBytes: 0 });
  for (const source of [history, uncached]) await proveAll(source)();
  expect(await pagesRead(proveAll(history))).toBe(0);
  expect(await pagesRead(proveAll(uncached))).toBeGreaterThan(20);

  const controller = new AbortController();
  setImmediate(() => controller.abort(new Error('enough')));
  await expect(collect(history.entries({ signal: controller.signal }))).rejects.toThrow('enough');
});

test('a query between snapshots replays only its partitions, which are cached, and counted against a limit', async () => {
  const recording = await Recording.open({ snapshotEvery: 'manual' });
  for (const text of ['a', 'b', 'c', 'd']) await recording.commit(puts(10, 19, text));
  await recording.state.close();
  expect(new Set(range(10, 19).map((index) => partitionOf(hashKey(keyOf(index))))).size).toBe(10);
  const costs = (history) => Promise.all(range(1, 4).map((version) => history.rebuildCost(version)));
  const [roomy, tight, strict] = await Promise.all(
    [{}, { cacheBytes: 0 }, { maxRebuildWrites: 2 }].map((options) => openHistory(recording.directory, options)),
  );
  expect(await costs(roomy)).toEqual([90, 180, 270, 0]);
  for (const history of [roomy, tight, strict]) for (const version of [1, 2]) await history.get(keyOf(10), { version });
  expect(await costs(roomy)).toEqual([81, 162, 270, 0]);
  expect(await costs(tight)).toEqual([90, 180, 270, 0]);
  await collect(roomy.entries({ version: 3 }));
  expect(await roomy.rebuildCost(3)).toBe(0);
  const refusal = coded('LIMIT_EXCEEDED', 'maxRebuildWrites');
  await expect(strict.get(keyOf(10), { version: 3 })).rejects.toEqual(refusal);
  expect(await strict.getMany(range(10, 11).map(keyOf), { version: 1 })).toEqual([utf8('a'), utf8('a')]);
  await expect(strict.getMany(range(10, 12).map(keyOf), { version: 1 })).rejects.toEqual(refusal);
  await expect(strict.entries({ version: 1 }).next()).rejects.toEqual(refusal);
  expect(await strict.get(keyOf(10), { version: 4 })).toEqual(utf8('d'));
  expect(await check(recording.directory, { maxRebuildWrites: 25 })).toMatchObject({ versions: 3, skippedVersions: 1 });
});

test.skipIf(!existsSync('/proc/self/fd'))(
  'a store of many threads resumes within one budget of files (needs /proc)',
  async () => {
    const recording = await Recording.open({ threads: 2 });
    await Promise.all(range(1, 120).map((version) => recording.commit(puts(100 * version, 100 * version + 99, 'a'))));
    await recording.state.close();
    const entry = new URL('../../dist/index.js', import.meta.url).href;
    const script = `const { Pleiades } = await import('${entry}');
    const state = await Pleiades.open({ directory: process.argv[1], threads: 32 });
    console.log(state.latest.version, (await state.rollback(60)).version);
    await state.close();`;
    const command = ['-c', 'ulimit -n 1024 && exec "$@"', 'sh', process.execPath, '--input-type=module', '-e', script];
    expect((await promisify(execFile)('sh', [...command, recording.directory])).stdout).toBe('120 60\n');
  },
);

describe.each([1, 3])('with a snapshot every %i, a running iteration', (versions) => {
  async function start() {
    const recording = await Recording.open({ snapshotEvery: { versions } });
    for (const version of range(1, 9)) await recording.commit(puts(0, 9, `old ${version}`));
    await recording.state.snapshot();
    const history = await openHistory(recording.directory);
    const make = (to) => [
      history.entries({ version: to }),
      history.diff(to - 1, to),
      history.keyHistory(keyOf(0), { from: to - 2, to }),
    ];
    const begin = async (to) => {
      const [expected, running] = [await Promise.all(make(to).map(collect)), make(to)];
      await Promise.all(running.map((iteration) => iteration.next()));
      return { running, rest: expected.map((items) => items.slice(1)) };
    };
    return { recording, history, early: await begin(3), late: await begin(8) };
  }

  test('ends with ROLLED_BACK if its version is rolled back, and goes on if not', async () => {
    const { recording, history, early, late } = await start();
    await recording.rollback(5);
    for (const version of range(6, 9)) await recording.commit(puts(0, 9, `new ${version}`));
    await recording.state.snapshot();
    for (const iteration of late.running) await expect(iteration.next()).rejects.toEqual(coded('ROLLED_BACK'));
    expect(await Promise.all(early.running.map(collect))).toEqual(early.rest);
    await expectVersions(history, recording.models);
  });

  test('goes on across a compaction that keeps its version, and says so if that is dropped', async () => {
    const { recording, early, late } = await start();
    await compact(recording.directory, { before: 6, compress: true });
    for (const iteration of early.running)
      await expect(iteration.next()).rejects.toEqual(coded('UNKNOWN_VERSION', 'the oldest is 6'));
    expect(await Promise.all(late.running.map(collect))).toEqual(late.rest);
  });
});
