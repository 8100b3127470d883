// NOMT, durable against durable, through the program in nomt/.
import { buildRuns, cut, phasesOf } from '../../dist/bench/workload.js';
import { writeRate } from './metrics.mjs';
import { buildCrate, runCrate } from './rust.mjs';

/** @typedef {import('../../dist/bench/workload.js').Workload} Workload */
/** @typedef {{ commitConcurrency: number, ioWorkers: number, warmUp: boolean }} Tuning */

const PAGES_PER_MIB = 256;
/** Loading is not timed, and each commit rewrites most pages, so it takes few large ones. */
const LOAD_BLOCK = 2 ** 21;
const TENFOLD = { updatesPerSecond: 10 };
const EACH_BLOCK = { snapshotEvery: { versions: 1 } };
/** Three I/O workers are its default, but they poll, which may cost a small machine more than they gain. */
const TUNINGS = [
  { ioWorkers: 3, warmUp: false },
  { ioWorkers: 1, warmUp: false },
  { ioWorkers: 1, warmUp: true },
];

/**
 * A hash table well under the 90% at which NOMT says it slows, and caches that hold the whole store, as our RAM does.
 * @param {Workload} workload
 */
function nomtSizes({ keys }) {
  const buckets = 64_000 + Math.ceil(keys / 32);
  return {
    buckets,
    pageCacheMiB: Math.ceil(buckets / PAGES_PER_MIB) + 256,
    leafCacheMiB: Math.ceil((keys * 200) / 2 ** 20) + 256,
    upperLevels: 3,
  };
}

/**
 * @param {Workload} workload
 * @param {Tuning} tuning
 * @param {string} directory
 * @param {AbortSignal} signal
 */
async function measureNomt(workload, tuning, directory, signal) {
  const { warmUp, timed } = phasesOf(workload);
  const untimed = [...cut({ first: 0, count: workload.keys }, LOAD_BLOCK), ...warmUp];
  const counts = { untimedBlocks: untimed.length, timedBlocks: timed.length };
  function* blocks() {
    for (const span of [...untimed, ...timed]) yield* buildRuns(workload, span);
  }
  const settings = { directory, ...counts, ...nomtSizes(workload), ...tuning };
  return writeRate(workload, (await runCrate('nomt', settings, blocks(), signal)).seconds);
}

/** @type {import('./peer.d.ts').Peer} */
export const NOMT = {
  name: 'NOMT',
  sizes: { keys: 2 ** 22, blockSize: 2 ** 18, blocks: 4 },
  ours: [
    { label: 'a snapshot for each block', variation: { options: EACH_BLOCK }, atLeast: TENFOLD },
    { label: 'each on disk before the next', variation: { options: EACH_BLOCK, pace: 'durable' }, atLeast: TENFOLD },
  ],
  prepare: () => buildCrate('nomt'),
  configurations: (cpus) =>
    TUNINGS.map(({ ioWorkers, warmUp }) => ({
      label: `${ioWorkers} io_uring ${ioWorkers > 1 ? 'workers' : 'worker'}, warm-up ${warmUp ? 'on' : 'off'}`,
      measure: (workload, directory, signal) =>
        measureNomt(workload, { commitConcurrency: cpus, ioWorkers, warmUp }, directory, signal),
    })),
};
