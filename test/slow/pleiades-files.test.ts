import { createHash } from 'node:crypto';
import { readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { check, Hyades } from '../../dist/index.js';
import { hex, randomWrites, seededRandom, stage, utf8 } from '../support/model.js';
import { scratchDirectory } from '../support/scratch.js';
import { BACKENDS, openStore, packedBlock, unpack } from '../support/stores.js';

function fingerprint(directory) {
  const names = readdirSync(directory, { recursive: true }).filter((name) => name.endsWith('.snapshot'));
  return names.sort().map(
    (name) =>
      `${name} ${createHash('sha256')
        .update(readFileSync(join(directory, name)))
        .digest('hex')}`,
  );
}

test('the same commits give the same files, whatever else differs or happens between them', async (context) => {
  const random = seededRandom(11);
  const sizes = [5, 0, 9000, 40, 1, 0, 300, 2000, 3];
  const blocks = sizes.map((count) => packedBlock(random, count, 12_000, 4));
  // Big enough for the shards to seal the journal.
  blocks[3] = { ...blocks[3], values: random.bytes(40 * 9000), valueSize: 9000 };

  const write = async (options, between = async (state) => state) => {
    const all = { ...options, directory: scratchDirectory(), snapshotEvery: { versions: 2 } };
    let state = await openStore(context, all);
    for (const [i, block] of blocks.entries()) {
      if (options.threads === 1) stage(state, unpack(block));
      else state.writePacked(block);
      await state.commit();
      state = await between(state, i + 1, all);
    }
    await state.close();
    return fingerprint(all.directory);
  };
  const speculate = async (state) => {
    const view = state.view();
    view.writePacked(packedBlock(random, 500, 12_000, 2));
    await view.root();
    return state;
  };
  const forkAndReopen = async (state, version, options) => {
    if (version % 2 === 1) return state;
    for (const count of [200, 7, 1]) {
      state.writePacked(packedBlock(random, count, 12_000, 2));
      await state.commit();
    }
    await state.rollback(version);
    if (version !== 4) return state;
    await state.close();
    return openStore(context, options);
  };

  const expected = await write({ backend: 'js', threads: 1 });
  expect(expected).toHaveLength(5);
  expect(await write({ backend: 'js', threads: 3 }, forkAndReopen)).toEqual(expected);
  expect(await write({ backend: 'native', threads: 1, subtreeBits: 11 })).toEqual(expected);
  expect(await write({ backend: 'native', threads: 3, prefetch: false }, speculate)).toEqual(expected);
  expect(await write({ backend: 'native', threads: 2 }, forkAndReopen)).toEqual(expected);
});

test('a snapshot large enough for direct writes reads back whole', async (context) => {
  const directory = scratchDirectory();
  const state = await openStore(context, { backend: 'native', directory, snapshotEvery: 'manual' });
  const random = seededRandom(5);
  for (const count of [400_000, 30_000]) {
    state.writePacked(packedBlock(random, count, 2 ** 22, 50));
    await state.commit();
    await state.snapshot();
  }
  const { latest } = state;
  await state.close();
  const resumed = await openStore(context, { backend: 'native', directory, threads: 3 });
  expect(resumed.latest).toEqual(latest);
  const history = await Hyades.open({ directory });
  const keys = unpack(packedBlock(seededRandom(5), 200, 2 ** 22)).map(({ key }) => key);
  expect(hex((await history.proveMany(keys)).proof)).toBe(hex((await resumed.proveMany(keys)).proof));
  expect(await Promise.all(keys.map((key) => history.get(key)))).toEqual(
    await Promise.all(keys.map((key) => resumed.get(key))),
  );
  await history.close();
});

test.for(BACKENDS)('{ versions: n } falls on the same versions after a restart, on %s', async (backend, context) => {
  const options = { backend, directory: scratchDirectory(), snapshotEvery: { versions: 10 } };
  const snapshotsAfter = async (versions) => {
    const state = await openStore(context, options);
    const durable = [];
    for (const version of versions) {
      await state.commit({ version });
      await expect
        .poll(() => state.stats().snapshots)
        .toBe(version % 10 === 0 || version === 23 ? durable.push(version) : durable.length);
      if (durable.length > 0) expect(state.durableVersion).toBe(durable.at(-1));
    }
    await state.close();
    expect(state.stats().snapshots).toBe(durable.length + 1);
    return durable;
  };
  expect(await snapshotsAfter([8, 9, 10, 11, 13])).toEqual([10]);
  expect(await snapshotsAfter([19, 23, 29, 30, 31])).toEqual([23, 30]);
});

test('{ ms } snapshots an idle store, and manual waits to be told', async (context) => {
  const timed = await openStore(context, { directory: scratchDirectory(), snapshotEvery: { ms: 50 } });
  const manual = await openStore(context, { directory: scratchDirectory(), snapshotEvery: 'manual' });
  for (const version of [1, 2]) {
    await Promise.all([manual.commit(), timed.commit()]);
    await expect.poll(() => timed.durableVersion, { timeout: 30_000 }).toBe(version);
  }
  expect(manual.durableVersion).toBeUndefined();
  await manual.snapshot();
  expect(manual.durableVersion).toBe(2);
});

test.for(BACKENDS)('an emptied store reopens empty and refills, on %s', async (backend, context) => {
  const options = { backend, directory: scratchDirectory() };
  const writes = randomWrites(seededRandom(1), 30, 20);
  const first = await openStore(context, options);
  stage(first, writes);
  await first.commit();
  stage(
    first,
    writes.map(({ key }) => ({ key })),
  );
  await first.commit();
  await first.close();
  const second = await openStore(context, options);
  expect(second.latest).toEqual({ version: 2, root: new Uint8Array(32) });
  second.put(utf8(''), utf8(''));
  const { root } = await second.commit();
  await second.snapshot();
  expect(await second.get(utf8(''))).toEqual(utf8(''));
  await check(options.directory, { root });
});
