// A reader that follows a writer at the default cadence. They take turns, so that each block meets the reader's caches
// as they would be in a node, and neither's time is counted as the other's.
import { AldbaranError } from '../../errors.js';
import { Hyades } from '../../index.js';
import { checkProof } from '../spot-check.js';
import { median } from '../statistics.js';
import type { Job, JobContext, Measurement } from '../types.js';
import { keyOf, lastingKeys, phasesOf, randomAt, streamRuns } from '../workload.js';
import { openStore, rootHex } from './commit-blocks.js';

async function rateOf(work: () => Promise<number>): Promise<number> {
  const startMs = performance.now();
  return (1000 * (await work())) / (performance.now() - startMs);
}

export async function measureBeside(job: Job, context: JobContext): Promise<Measurement> {
  const { workload, options } = job;
  const { load, timed } = phasesOf(workload);
  const state = await openStore(job, context);
  const history = await Hyades.open({ directory: context.directory });
  let draws = 0;
  const nextKey = (): Uint8Array => keyOf(Math.floor(randomAt(draws++, 0) * lastingKeys(workload)));
  /** As many reads as a block has writes. */
  async function read(): Promise<number> {
    for (let i = 0; i < workload.blockSize; i++) {
      if (await history.get(nextKey())) continue;
      throw new AldbaranError('ROOT_MISMATCH', 'the files lack a key that the workload never deletes');
    }
    return workload.blockSize;
  }
  async function diff(version: number): Promise<number> {
    let count = 0;
    for await (const _ of history.diff(version - 1, version)) count++;
    return count;
  }
  try {
    for (const span of load) {
      streamRuns(workload, span, state);
      await state.commit();
    }
    await state.snapshot();
    const atSnapshot: number[] = [];
    while (atSnapshot.length < 5) atSnapshot.push(await rateOf(read));
    const [reads, diffs]: number[][] = [[], []];
    for (const span of timed) {
      streamRuns(workload, span, state);
      const { version, root } = await state.commit();
      await state.flush();
      reads.push(await rateOf(read));
      diffs.push(await rateOf(() => diff(version)));
      const key = nextKey();
      const { value, proof } = await history.prove(key);
      checkProof(root, { key, value: value! }, proof, options.hash);
      context.onProgress(reads.length / timed.length);
    }
    const metrics = {
      readsPerSecond: median(atSnapshot),
      besideReadsPerSecond: median(reads),
      slowestReadsPerSecond: Math.min(...reads),
      diffPerSecond: median(diffs),
    };
    return { metrics, root: rootHex(state.latest) };
  } finally {
    await history.close();
    await state.close();
  }
}
