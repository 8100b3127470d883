// The two ways to get a state into memory. Both clocks include Pleiades.open.
import { Feeds } from '../feeds.js';
import type { Job, JobContext, Measurement } from '../types.js';
import { phasesOf } from '../workload.js';
import { commitBlocks, openStore, rootHex } from './commit-blocks.js';
import { warmFiles } from './warm-files.js';

/** Commits the keys from rows that are already in memory. */
export async function measureLoad(job: Job, context: JobContext): Promise<Measurement> {
  const { load } = phasesOf(job.workload);
  const feed = new Feeds({ ...job, feed: 'packed' }).prepared(load);
  const startMs = performance.now();
  const state = await openStore(job, context);
  try {
    const onBlock = (block: number): void => context.onProgress((block + 1) / load.length);
    const { last } = await commitBlocks(state, feed, load.length, 'pipelined', onBlock);
    return { metrics: { loadMs: performance.now() - startMs }, root: rootHex(last), info: state.info() };
  } finally {
    await state.close();
  }
}

/** Opens the directory that an earlier job wrote. */
export async function measureResume(job: Job, context: JobContext): Promise<Measurement> {
  warmFiles(context.directory);
  const startMs = performance.now();
  const state = await openStore(job, context);
  const resumeMs = performance.now() - startMs;
  const root = rootHex(state.latest);
  await state.close();
  return { metrics: { resumeMs }, root };
}
