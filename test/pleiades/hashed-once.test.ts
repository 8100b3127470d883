// What views and snapshots cost, in hashes and in bytes, and that no way of building a block shows in the files.
import { createHash } from 'node:crypto';
import { readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { describe, expect, onTestFinished, test } from 'vitest';
import { check } from '../../dist/index.js';
import { openWithFiles } from '../../dist/pleiades/pleiades.js';
import { systemFiles } from '../../dist/snapshot/directory/file-layer.js';
import { Model, seededRandom, stage } from '../support/model.js';
import { scratchDirectory } from '../support/scratch.js';
import { CADENCES } from '../support/states.js';
import { BACKENDS, openStore, packedBlock, skipWithoutAddon, unpack } from '../support/stores.js';
import { scaled } from '../support/tier.js';

const KEY_COUNT = 2000;
const NO_DELETES = 2 ** 30;

async function hashesOf(state, work) {
  const before = state.stats().hashes;
  await work();
  return state.stats().hashes - before;
}

describe.for(BACKENDS)('%s', (backend) => {
  async function openLoaded(context, options) {
    const state = await openStore(context, { backend, ...options });
    const random = seededRandom(1);
    const load = packedBlock(random, KEY_COUNT, KEY_COUNT);
    state.writePacked(load);
    await state.commit();
    return { state, random, load };
  }

  test.for(['in memory', 'with files'])('committing rooted views hashes nothing again, %s', async (where, context) => {
    const options = where === 'with files' ? CADENCES['a snapshot each version']() : { keepValues: true };
    const { state, random } = await openLoaded(context, options);
    for (const counts of [[1], [9000], [300, 5, 300]]) {
      let [view, root] = [state];
      for (const count of counts) {
        view = view.view();
        view.writePacked(packedBlock(random, count, KEY_COUNT, NO_DELETES));
        expect(await hashesOf(state, async () => (root = await view.root()))).toBeGreaterThan(count);
      }
      expect(await hashesOf(state, () => view.root())).toBe(0);
      expect(await hashesOf(state, () => view.commit())).toBe(0);
      expect(state.latest.root).toEqual(root);
    }
  });

  test.for([0, 1, 6])('a root after each write costs what changed, with reverts of %i', async (undone, context) => {
    const { state, random, load } = await openLoaded(context, {});
    const view = state.view();
    const writes = unpack(packedBlock(random, scaled(60, 1000), KEY_COUNT));
    const costs = [];
    for (const [i, write] of writes.entries()) {
      const mark = view.savepoint();
      const failing = i % 4 === 0 ? unpack(packedBlock(random, undone, KEY_COUNT)) : [];
      for (const each of failing) costs.push(await hashesOf(state, () => (stage(view, [each]), view.root())));
      view.revertTo(mark);
      stage(view, [write]);
      costs.push(await hashesOf(state, () => view.root()));
    }
    // One write's path has about a dozen nodes, and a revert may go back to a root some way before its savepoint.
    const last = costs.slice(-30);
    expect(last.reduce((sum, cost) => sum + cost) / last.length).toBeLessThan(30);
    expect((await view.commit()).root).toEqual(new Model().commit(1, unpack(load)).commit(2, writes).root());
  });

  test('a rooted view of one write holds at most 64 KiB, which stats() counts', async (context) => {
    const { state, random } = await openLoaded(context, { keepValues: true });
    const before = state.stats();
    const views = Array.from({ length: 100 }, () => state.view());
    for (const view of views) view.writePacked(packedBlock(random, 1, KEY_COUNT, NO_DELETES));
    await Promise.all(views.map((view) => view.root()));
    const { memoryBytes, bufferBytes } = state.stats();
    expect(memoryBytes - before.memoryBytes).toBeGreaterThan(views.length * 1024);
    expect(memoryBytes + bufferBytes - before.memoryBytes - before.bufferBytes).toBeLessThan(views.length * 2 ** 16);
    for (const view of views) view.discard();
    await expect.poll(() => state.stats().memoryBytes, { timeout: 20_000 }).toBe(before.memoryBytes);
  });
});

function fingerprint(directory) {
  const names = readdirSync(directory, { recursive: true }).filter((name) => name.endsWith('.snapshot'));
  const digestOf = (name) => createHash('sha256').update(readFileSync(join(directory, name)));
  return names.sort().map((name) => `${name} ${digestOf(name).digest('hex')}`);
}

/** A store on a disk whose writes wait for `beforeWrite`. */
async function openOnSlowDisk(context, options, beforeWrite) {
  if (options.backend === 'native') skipWithoutAddon(context);
  async function create(path) {
    const file = await systemFiles.create(path);
    return { ...file, write: async (...args) => (await beforeWrite(), file.write(...args)) };
  }
  const state = await openWithFiles(options, { ...systemFiles, create });
  onTestFinished(() => state.close().catch(() => {}));
  return state;
}

const rowsOf = ({ keys, values, deletes, ...sizes }, first, end) => ({
  ...sizes,
  keys: keys.subarray(4 * first, 4 * end),
  values: values.subarray(4 * first, 4 * end),
  deletes: deletes.subarray(first, end),
});

test.for(scaled([1], [1, 2, 3, 4]))('files are the same however views build the blocks, seed %i', async (seed, c) => {
  const random = seededRandom(seed);
  // A snapshot follows each sixth. It is saved in parts, as its last block is a small share of it.
  const sizes = [4000, 3000, 0, 500, 1, 20, 30, 2, 60, 2000, 3000, 10, 40, 1, 0, 25, 300, 9];
  const blocks = sizes.map((count, i) => packedBlock(random, count, i % 3 ? 12_000 : 300 * i + 9000, 4));

  async function directly(state) {
    for (const block of blocks) await (state.writePacked(block), state.commit());
  }
  async function throughViews(state) {
    const commits = [];
    let below = state;
    for (const block of blocks) {
      const view = below.view();
      const count = block.deletes.length;
      for (let first = 0, end; first < count; first = end) {
        end = Math.min(count, first + 1 + random(count));
        view.writePacked(rowsOf(block, first, end));
        const mark = view.savepoint();
        view.writePacked(packedBlock(random, random(2) * 30, 12_000, 2));
        if (random(3) > 0) await view.root();
        view.revertTo(mark);
      }
      if (random(4) > 0) await view.root();
      if (random(3) === 0) void state.pin();
      below = random(2) === 0 && block !== blocks.at(-1) ? view : (commits.push(view.commit()), state);
    }
    await Promise.all(commits);
  }
  async function write(options, commitAll, beforeWrite = () => sleep(random(8))) {
    const directory = scratchDirectory();
    const cadence = { snapshotEvery: { versions: 6 }, journalEvery: { versions: 4 } };
    const state = await openOnSlowDisk(c, { directory, ...cadence, ...options }, beforeWrite);
    await commitAll(state);
    await state.close();
    return fingerprint(directory);
  }

  const expected = await write({ backend: 'native', threads: 1 }, directly, () => {});
  expect(expected).toHaveLength(6);
  for (const options of [
    { backend: 'native', threads: 1 },
    { backend: 'native', threads: 3, keepValues: true },
    { backend: 'js', threads: 2 },
  ]) {
    expect(await write(options, throughViews), JSON.stringify(options)).toEqual(expected);
  }
});

test('commits go on while a large snapshot waits for the disk, and its buffers stay bounded', async (context) => {
  const KEYS = scaled(2 ** 20, 2 ** 22);
  const BLOCK = 2 ** 14;
  async function write(threads, isSlow) {
    const directory = scratchDirectory();
    let gate;
    const options = { backend: 'native', threads, directory, snapshotEvery: 'manual' };
    const state = await openOnSlowDisk(context, options, () => gate);
    for (let first = 0; first < KEYS; first += BLOCK) {
      const keys = new Uint8Array(Uint32Array.from({ length: BLOCK }, (_, i) => first + i).buffer);
      state.writePacked({ keys, keySize: 4, values: keys, valueSize: 4 });
      await state.commit();
    }
    await state.flush();
    const before = state.stats();
    let openGate = () => {};
    if (isSlow) gate = new Promise((resolve) => (openGate = resolve));
    onTestFinished(() => openGate());
    const saving = state.snapshot();
    if (!isSlow) await saving;
    const random = seededRandom(2);
    let peakBytes = 0;
    const sampler = setInterval(() => (peakBytes = Math.max(peakBytes, state.stats().bufferBytes)), 1);
    for (let i = 0; i < 30; i++) {
      const target = isSlow ? state.view() : state;
      target.writePacked(packedBlock(random, 100, KEYS, 4));
      if (isSlow) await target.root();
      await target.commit();
    }
    if (isSlow) expect(state.stats().snapshots).toBe(0);
    openGate();
    await saving.finally(() => clearInterval(sampler));
    if (isSlow) {
      expect(state.stats().bytesWritten - before.bytesWritten).toBeGreaterThan(96 * KEYS);
      // A window of 64 MiB, in blocks of 8 MiB that are partly filled.
      expect(peakBytes - before.bufferBytes).toBeLessThan(112 * 2 ** 20);
    }
    await state.close();
    return directory;
  }
  const directory = await write(2, true);
  expect(fingerprint(directory)).toEqual(fingerprint(await write(1, false)));
  if (scaled(false, true)) expect((await check(directory)).versions).toBe(KEYS / BLOCK + 30);
});
