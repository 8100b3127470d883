import { AldbaranError } from '../../errors.js';
import { Hyades } from '../../index.js';
import { checkProof } from '../spot-check.js';
import { median, percentile } from '../statistics.js';
import type { Job, JobContext, Measurement } from '../types.js';
import { keyOf, lastingKeys, phasesOf, randomAt } from '../workload.js';
import { rootHex } from './commit-blocks.js';
import { warmFiles } from './warm-files.js';

const OPENS = 21;
const MAX_PROOFS = 2000;

/** Until the reader knows its newest commit, so that work which `open` puts off is counted. */
async function timeOpen(directory: string): Promise<{ elapsedMs: number; root: string }> {
  const startMs = performance.now();
  const history = await Hyades.open({ directory });
  const latest = await history.latest();
  const elapsedMs = performance.now() - startMs;
  await history.close();
  return { elapsedMs, root: rootHex(latest) };
}

/** Proves random keys one at a time, on a reader whose own cache starts empty. Each proof is verified off the clock. */
async function timeProofs(
  { workload, options }: Job,
  directory: string,
  series: number,
  versionAt: (random: number) => number | undefined,
): Promise<number[]> {
  const history = await Hyades.open({ directory });
  const keys = lastingKeys(workload);
  const latenciesMs: number[] = [];
  try {
    for (let i = 0; i < Math.min(keys, MAX_PROOFS); i++) {
      const key = keyOf(Math.floor(randomAt(i, 2 * series) * keys));
      const version = versionAt(randomAt(i, 2 * series + 1));
      const startMs = performance.now();
      const { root, proof, value } = await history.prove(key, { version });
      latenciesMs.push(performance.now() - startMs);
      if (!value) throw new AldbaranError('ROOT_MISMATCH', 'the files lack a key that the workload never deletes');
      checkProof(root, { key, value }, proof, options.hash);
    }
  } finally {
    await history.close();
  }
  return latenciesMs;
}

/** Reads the directory that an earlier job wrote, with a snapshot for each block. */
export async function measureProofs(job: Job, { directory, onProgress }: JobContext): Promise<Measurement> {
  const { load, warmUp, timed } = phasesOf(job.workload);
  const pastVersion = (random: number): number => load.length + Math.floor(random * (warmUp.length + timed.length + 1));
  warmFiles(directory);
  // The first series only warms the compiler.
  await timeProofs(job, directory, 0, pastVersion);
  onProgress(1 / 3);
  const newest = await timeProofs(job, directory, 1, () => undefined);
  onProgress(2 / 3);
  const past = await timeProofs(job, directory, 2, pastVersion);
  const opens = [];
  while (opens.length < OPENS) opens.push(await timeOpen(directory));
  const metrics = {
    openMs: median(opens.map(({ elapsedMs }) => elapsedMs)),
    proofP50Ms: percentile(newest, 50),
    proofP99Ms: percentile(newest, 99),
    pastProofP50Ms: percentile(past, 50),
    pastProofP99Ms: percentile(past, 99),
  };
  return { metrics, root: opens[0].root };
}
