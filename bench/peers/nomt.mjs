// NOMT, durable against durable, through the program in nomt/.
import { execFileSync, spawn, spawnSync } from 'node:child_process';
import { once } from 'node:events';
import { text } from 'node:stream/consumers';
import { pipeline } from 'node:stream/promises';
import { fileURLToPath } from 'node:url';
import { buildRuns, cut, phasesOf } from '../../dist/bench/workload.js';
import { AldbaranError } from '../../dist/errors.js';

/** @typedef {import('../../dist/bench/workload.js').Workload} Workload */
/** @typedef {{ commitConcurrency: number, ioWorkers: number, warmUp: boolean }} Tuning */

const CRATE = fileURLToPath(new URL('nomt/', import.meta.url));
const PAGES_PER_MIB = 256;
/** Loading is not timed, and each commit rewrites most pages, so it takes few large ones. */
const LOAD_BLOCK = 2 ** 21;
const EACH_BLOCK = { snapshotEvery: { versions: 1 } };
/** Three I/O workers are its default, but they poll, which may cost a small machine more than they gain. */
const TUNINGS = [
  { ioWorkers: 3, warmUp: false },
  { ioWorkers: 1, warmUp: false },
  { ioWorkers: 1, warmUp: true },
];

function buildNomt() {
  if (spawnSync('cargo', ['--version']).error) {
    throw new AldbaranError('UNSUPPORTED', 'NOMT needs a Rust toolchain, and cargo is not on the PATH');
  }
  const flags = ['--release', '--locked', '--target-dir', 'target'];
  execFileSync('cargo', ['build', ...flags], { cwd: CRATE, stdio: ['ignore', 2, 2] });
}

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
 * @param {import('../../dist/bench/workload.js').Span[]} spans
 */
function* encodeBlocks(workload, spans) {
  for (const span of spans) {
    const [{ keys, keySize, values, valueSize, deletes }] = buildRuns(workload, span);
    const block = Buffer.alloc(4 + span.count * (keySize + valueSize + 1));
    for (let row = 0, offset = block.writeUInt32LE(span.count); row < span.count; row++) {
      block.set(keys.subarray(row * keySize, (row + 1) * keySize), offset);
      block.set(values.subarray(row * valueSize, (row + 1) * valueSize), offset + keySize);
      offset = block.writeUInt8(deletes[row], offset + keySize + valueSize);
    }
    yield block;
  }
}

/**
 * @param {Workload} workload
 * @param {Tuning} tuning
 * @param {string} directory
 * @param {AbortSignal} [signal]
 * @returns {Promise<number>}
 */
async function timeNomt(workload, tuning, directory, signal) {
  const { warmUp, timed } = phasesOf(workload);
  const load = cut({ first: 0, count: workload.keys }, LOAD_BLOCK);
  const blocks = { untimedBlocks: load.length + warmUp.length, timedBlocks: timed.length };
  const settings = Object.entries({ directory, ...blocks, ...nomtSizes(workload), ...tuning });
  const child = spawn(
    `${CRATE}target/release/nomt-peer`,
    settings.map(([name, value]) => `${name}=${value}`),
    { stdio: ['pipe', 'pipe', 'inherit'], signal },
  );
  // If the program fails, its own message and exit code say more than the broken pipe.
  const sent = pipeline(encodeBlocks(workload, [...load, ...warmUp, ...timed]), child.stdin).catch(() => {});
  const [output, [exitCode, killedBy]] = await Promise.all([text(child.stdout), once(child, 'close'), sent]);
  if (exitCode !== 0) throw new AldbaranError('WORKER_FAILED', `NOMT ended with ${killedBy ?? exitCode}`);
  return JSON.parse(output).seconds;
}

/** @type {import('./peer.d.ts').Peer} */
export const NOMT = {
  name: 'NOMT',
  sizes: { keys: 2 ** 22, blockSize: 2 ** 18, blocks: 4 },
  ours: [
    { label: 'a snapshot for each block', variation: { options: EACH_BLOCK }, atLeast: 10 },
    { label: 'each on disk before the next', variation: { options: EACH_BLOCK, pace: 'durable' }, atLeast: 10 },
  ],
  prepare: buildNomt,
  configurations: (cpus) =>
    TUNINGS.map(({ ioWorkers, warmUp }) => ({
      label: `${ioWorkers} io_uring ${ioWorkers > 1 ? 'workers' : 'worker'}, warm-up ${warmUp ? 'on' : 'off'}`,
      time: (workload, directory, signal) =>
        timeNomt(workload, { commitConcurrency: cpus, ioWorkers, warmUp }, directory, signal),
    })),
};
