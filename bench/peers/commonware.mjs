// Commonware's qmdb::current, durable against durable, through the program in commonware/.
import { execFile } from 'node:child_process';
import { fileURLToPath } from 'node:url';
import { promisify } from 'node:util';
import { buildRuns, phasesOf } from '../../dist/bench/workload.js';
import { PROOF_COUNT, READ_BATCH, wantedKeys } from './queries.mjs';
import { buildCrate, runCrate } from './rust.mjs';

/** @typedef {import('../../dist/bench/workload.js').Workload} Workload */

const OUR_PROCESS = fileURLToPath(new URL('aldbaran-process.mjs', import.meta.url));
const PAGE_BYTES = 4096;
/** An operation and its two Merkle nodes, twice: compaction moves one old entry for each that a write replaces. */
const BYTES_PER_WRITE = 2 * (65 + 64);
const JOURNALLED = /** @type {const} */ ({ snapshotEvery: 'manual', journalEvery: { versions: 1 } });
const TUNINGS = [
  { label: 'SHA-256, compacting, waiting', hash: 'sha256', compacts: true, overlaps: false },
  { label: 'SHA-256, waiting', hash: 'sha256', compacts: false, overlaps: false },
  { label: 'SHA-256, overlapping', hash: 'sha256', compacts: false, overlaps: true },
  { label: 'BLAKE3, overlapping', hash: 'blake3', compacts: false, overlaps: true },
];

/**
 * @param {Workload} workload
 * @param {Record<string, string | number | boolean>} tuning
 * @param {string} directory
 * @param {AbortSignal} signal
 */
function measureCommonware(workload, tuning, directory, signal) {
  const { load, warmUp, timed } = phasesOf(workload);
  const writes = workload.keys + (warmUp.length + timed.length) * workload.blockSize;
  const settings = {
    directory,
    untimedBlocks: load.length + warmUp.length,
    timedBlocks: timed.length,
    // Caches that hold the whole store, as our RAM does.
    cachePages: Math.ceil((writes * BYTES_PER_WRITE) / PAGE_BYTES) + 1024,
    initCache: workload.keys,
    readBatch: READ_BATCH,
    proofs: PROOF_COUNT,
    ...tuning,
  };
  function* blocks() {
    for (const span of [...load, ...warmUp, ...timed]) yield* buildRuns(workload, span);
    const keys = wantedKeys(workload);
    const [values, deletes] = [new Uint8Array(32 * keys.length), new Uint8Array(keys.length)];
    yield { keys: Buffer.concat(keys), keySize: 32, values, valueSize: 32, deletes };
  }
  return runCrate('commonware', settings, blocks(), signal);
}

/**
 * @param {import('../../dist/index.js').PleiadesOptions} options
 * @param {'waiting' | 'overlapping'} pace
 * @returns {import('./peer.d.ts').Measure}
 */
function ourProcess(options, pace) {
  return async (workload, directory, signal) => {
    const command = [OUR_PROCESS, JSON.stringify(workload), JSON.stringify({ ...options, directory }), pace];
    return JSON.parse((await promisify(execFile)(process.execPath, command, { signal })).stdout);
  };
}

/** @type {import('./peer.d.ts').Peer} */
export const COMMONWARE = {
  name: 'Commonware',
  sizes: { keys: 2 ** 22, blockSize: 2 ** 16, blocks: 64 },
  ours: [
    { label: 'waiting', variation: { options: JOURNALLED }, measure: ourProcess(JOURNALLED, 'waiting') },
    {
      label: 'overlapping',
      variation: { options: JOURNALLED },
      measure: ourProcess(JOURNALLED, 'overlapping'),
      atLeast: { updatesPerSecond: 5 },
    },
    {
      label: 'overlapping, keepValues',
      variation: { options: { ...JOURNALLED, keepValues: true } },
      measure: ourProcess({ ...JOURNALLED, keepValues: true }, 'overlapping'),
      atLeast: { readsPerSecond: 1, proofsPerSecond: 1 },
    },
  ],
  prepare: () => buildCrate('commonware'),
  configurations: (threads) =>
    TUNINGS.map(({ label, ...tuning }) => ({
      label,
      measure: (workload, directory, signal) => measureCommonware(workload, { ...tuning, threads }, directory, signal),
    })),
};
