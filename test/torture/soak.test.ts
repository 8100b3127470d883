// Each cadence of the manual's table, on each shape of block, under `retain`, with a reader and a server at work.
import { readFileSync, rmSync } from 'node:fs';
import { setImmediate, setTimeout as sleep } from 'node:timers/promises';
import { describe, expect, test } from 'vitest';
import { LightClient } from '../../dist/client.js';
import { check, inspect, verifyInclusion } from '../../dist/index.js';
import { sync } from '../../dist/sync.js';
import { startServer } from '../service/support.js';
import { collect, openHistory, warningsOf } from '../snapshot/support.js';
import { seededRandom } from '../support/model.js';
import { scratchDirectory } from '../support/scratch.js';
import { openStore } from '../support/stores.js';
import { integerFrom } from './settings.js';

/** For all the cases together. Each also goes on until it has pruned. */
const SECONDS = integerFrom('ALDBARAN_SOAK_SECONDS', 600);
const RETAINED = 16;
const MIB = 2 ** 20;
/** What the manual promises of the commits since a tree. */
const MAX_STRETCH = { commits: 1024, writes: 2 ** 20, bytes: 128 * MIB };

const manual = readFileSync(new URL('../../docs/storage.md', import.meta.url), 'utf8');
const table = manual.slice(manual.indexOf('\n| Chain ')).split('\n\n')[0];
const CADENCES = table
  .split('\n')
  .slice(3)
  .map((row) => [...row.split('|')[2].matchAll(/`(\w+Every: [^`]+)`/g)].map(([, option]) => option).join(', '));

const SHAPES = {
  empty: { writes: 0, keys: 1, valueSize: 8 },
  tiny: { writes: 3, keys: 1000, valueSize: 32 },
  large: { writes: 2 ** 15, keys: 2 ** 16, valueSize: 32 },
  'one hot key': { writes: 2 ** 13, keys: 1, valueSize: 32 },
  'large values': { writes: 4, keys: 32, valueSize: 2 ** 16 },
};
/** Every block that writes at all writes this key last, with its version. */
const PROBE = new Uint8Array(4);

function blockOf({ writes, keys, valueSize }, version, random) {
  const indexes = Uint32Array.from({ length: writes }, (_, write) => (write + 1 < writes ? random(keys) : 0));
  const values = new Uint8Array(new Uint32Array((writes * valueSize) / 4).fill(version).buffer);
  return { keys: new Uint8Array(indexes.buffer), keySize: 4, values, valueSize };
}

async function expectSteady(context, cadence, shape, seconds) {
  const [directory, random, warnings] = [scratchDirectory(), seededRandom(1), warningsOf()];
  const state = await openStore(context, { directory, threads: 2, retain: { versions: RETAINED }, ...cadence });
  const roots = new Map();
  const commit = async (writes) => {
    state.writePacked(blockOf({ ...shape, writes }, roots.size + 1, random));
    const { version, root } = await state.commit();
    roots.set(version, root);
  };
  const probeAt = (version) => blockOf({ ...shape, writes: 1 }, shape.writes > 0 ? version : 1, random).values;
  await commit(1);
  await state.flush();
  const [history, { url }] = [await openHistory(directory), await startServer(directory)];
  const client = new LightClient({ url });

  let isWriting = true;
  /** Asks again and again about the newest durable version, which may only fail once `retain` has the right to drop it. */
  async function keepAsking(ask) {
    let [answers, restMs] = [0, 0];
    for (; isWriting || answers === 0; await sleep(restMs)) {
      const startMs = performance.now();
      const version = state.durableVersion;
      try {
        await ask({ version, root: roots.get(version) });
        answers++;
      } catch (error) {
        const isDropped =
          state.durableVersion - version >= RETAINED && (await inspect(directory)).oldest.version > version;
        if (!isDropped || error.name === 'AssertionError') throw error;
      }
      // They share a thread with the writer.
      restMs = Math.min(1000, 20 + 4 * (performance.now() - startMs));
    }
  }

  const sizes = [];
  let oldest = 1;
  const watchDisk = async () => {
    const summary = await inspect(directory);
    sizes.push(summary.bytes);
    oldest = summary.oldest.version;
    const stretch = summary.files.slice(summary.files.findLastIndex(({ hasTree }) => hasTree) + 1);
    const commits = stretch.reduce((sum, { versions }) => sum + versions, 0);
    expect(commits).toBeLessThan(MAX_STRETCH.commits);
    // The first block has one write, whatever the shape.
    const writes = (commits - (stretch[0]?.firstVersion === 1 ? 1 : 0)) * shape.writes;
    expect(writes).toBeLessThan(MAX_STRETCH.writes);
    expect(writes * shape.valueSize).toBeLessThan(MAX_STRETCH.bytes);
  };
  const write = async () => {
    const endMs = performance.now() + 1000 * seconds;
    for (; isWriting && (performance.now() < endMs || oldest === 1); await setImmediate()) await commit(shape.writes);
  };
  const work = [
    write(),
    keepAsking(watchDisk),
    keepAsking(async ({ version, root }) => {
      const { proof } = await history.prove(PROBE, { version });
      expect(verifyInclusion(root, PROBE, probeAt(version), proof)).toBe(true);
      expect(await history.versions({ from: version, limit: 1 })).toSatisfy(([first]) => first >= version);
      if (version > 2) expect((await collect(history.diff(version - 1, version))).length > 0).toBe(shape.writes > 0);
    }),
    keepAsking(async (trusted) => expect(await client.get(trusted, PROBE)).toEqual(probeAt(trusted.version))),
  ].map((part) => part.finally(() => (isWriting = false)));
  await Promise.allSettled(work);
  await Promise.all(work);

  // Some five archives, the retained versions, a stretch at each end of those, and what is added during a compaction.
  const blockBytes = 8192 + Math.min(shape.writes, shape.keys) * 400 + shape.writes * (shape.valueSize + 8);
  const stretchBytes = Math.min(MAX_STRETCH.commits * blockBytes, MAX_STRETCH.bytes);
  const stateBytes = shape.keys * (shape.valueSize + 200);
  expect(Math.max(...sizes)).toBeLessThan(5 * stateBytes + RETAINED * blockBytes + 2 * stretchBytes + 64 * MIB);

  await commit(shape.writes);
  await state.flush();
  const [version, joiner] = [roots.size, scratchDirectory()];
  await sync({ urls: [url], directory: joiner, version, root: roots.get(version) });
  await check(joiner, { root: roots.get(version) });
  expect((await state.rollback(version - 1)).root).toEqual(roots.get(version - 1));
  await state.close();
  expect((await check(directory, { root: roots.get(version - 1) })).skippedVersions).toBe(0);
  expect(warnings).toEqual([]);
  for (const path of [directory, joiner]) rmSync(path, { recursive: true });
}

test('the table has the default and cadences with a journal', () => {
  expect(CADENCES).toEqual(expect.arrayContaining(['', 'journalEvery: { versions: 1 }']));
});

describe.each(CADENCES)('with { %s }', (cadence) => {
  const seconds = SECONDS / CADENCES.length / Object.keys(SHAPES).length;
  test.for(Object.keys(SHAPES))('blocks: %s', { timeout: 120_000 + 2000 * seconds }, (name, context) =>
    expectSteady(context, new Function(`return { ${cadence} }`)(), SHAPES[name], seconds),
  );
});
