// Commits a workload with each block synced, then reads, proves and reopens. Prints one line of JSON.
import assert from 'node:assert/strict';
import { expectationsAfter, spotCheck } from '../../dist/bench/spot-check.js';
import { buildRuns, phasesOf } from '../../dist/bench/workload.js';
import { Pleiades } from '../../dist/index.js';
import { PROOF_COUNT, READ_BATCH, wantedKeys } from './queries.mjs';

/** @type {import('../../dist/bench/workload.js').Workload} */
const workload = JSON.parse(process.argv[2]);
/** @type {import('../../dist/index.js').PleiadesOptions} */
const options = JSON.parse(process.argv[3]);
/** Whether a block is synced while the next is applied. */
const overlaps = process.argv[4] === 'overlapping';

let state = await Pleiades.open(options);
/** @type {Uint8Array} */
let root = new Uint8Array();
let syncing = Promise.resolve();

/** @param {import('../../dist/index.js').PackedWrites[]} runs */
async function commit(runs) {
  for (const run of runs) state.writePacked(run);
  const [committed, previous] = [state.commit(), syncing];
  syncing = state.flush();
  ({ root } = await committed);
  await (overlaps ? previous : syncing);
}

/**
 * @param {number} count
 * @param {() => unknown} work
 */
async function rateOf(count, work) {
  const startMs = performance.now();
  await work();
  return (count * 1000) / (performance.now() - startMs);
}

const { load, warmUp, timed } = phasesOf(workload);
const expectations = expectationsAfter(workload, timed[timed.length - 1]);

async function check() {
  await spotCheck(state, root, expectations);
  for (const { key, value } of expectations) assert.deepEqual(await state.get(key), value);
}

for (const span of [...load, ...warmUp]) await commit(buildRuns(workload, span));
await state.snapshot();
const blocks = timed.map((span) => buildRuns(workload, span));
const keys = wantedKeys(workload);

const updates = workload.blocks * workload.blockSize;
const bytesBefore = state.stats().bytesWritten;
// The tree that the journal will need some time is written on the clock, so that reopening has nothing to replay.
const updatesPerSecond = await rateOf(updates, async () => {
  for (const block of blocks) await commit(block);
  await state.snapshot();
});
const bytesWrittenPerUpdate = (state.stats().bytesWritten - bytesBefore) / updates;

const readsPerSecond = await rateOf(keys.length, () => {
  for (const key of keys) assert(state.getSync(key));
});
const batchedReadsPerSecond = await rateOf(keys.length, async () => {
  for (let first = 0; first < keys.length; first += READ_BATCH)
    await state.getMany(keys.slice(first, first + READ_BATCH));
});
const proofsPerSecond = await rateOf(PROOF_COUNT, async () => {
  for (let i = 0; i < PROOF_COUNT; i++) await state.prove(keys[i]);
});
await check();

await state.close();
const startMs = performance.now();
state = await Pleiades.open(options);
const reopenMs = performance.now() - startMs;
await check();
await state.close();
const rates = { updatesPerSecond, readsPerSecond, batchedReadsPerSecond, proofsPerSecond };
console.log(JSON.stringify({ ...rates, bytesWrittenPerUpdate, reopenMs }));
