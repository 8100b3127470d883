import { AldbaranError } from '../../errors.js';
import { Hyades, type Pleiades } from '../../index.js';
import type { Commit } from '../../results.js';
import { processCpuNs, sampleEventLoop, threadBusyNs } from '../clocks.js';
import { type Feed, Feeds } from '../feeds.js';
import { expectationsAfter, spotCheck } from '../spot-check.js';
import { percentile } from '../statistics.js';
import type { Job, JobContext, Measurement, Metrics } from '../types.js';
import { liveKeys, phasesOf, type Span } from '../workload.js';
import { commitBlocks, openStore, rootHex } from './commit-blocks.js';

async function timeBlocks(
  state: Pleiades,
  feed: Feed,
  { workload, pace, samplesEventLoop }: Job,
  onBlock: (block: number) => void,
): Promise<{ last: Commit; metrics: Metrics }> {
  const updates = workload.blocks * workload.blockSize;
  const before = state.stats();
  const stopSampling = samplesEventLoop ? await sampleEventLoop() : undefined;
  const callerStartNs = await threadBusyNs();
  const cpuStartNs = processCpuNs();
  const startMs = performance.now();
  const { last, latenciesMs } = await commitBlocks(state, feed, workload.blocks, pace, onBlock);
  const elapsedMs = performance.now() - startMs;
  const cpuNs = processCpuNs() - cpuStartNs;
  const callerNs = (await threadBusyNs()) - callerStartNs;
  const eventLoop = await stopSampling?.();
  const after = state.stats();
  const metrics = {
    updatesPerSecond: (updates * 1000) / elapsedMs,
    commitPeriodMs: elapsedMs / workload.blocks,
    commitP50Ms: percentile(latenciesMs, 50),
    commitP99Ms: percentile(latenciesMs, 99),
    ...eventLoop,
    callerNsPerUpdate: callerNs / updates,
    cpuNsPerUpdate: cpuNs / updates,
    bytesWrittenPerUpdate: (after.bytesWritten - before.bytesWritten) / updates,
    hashesPerUpdate: (after.hashes - before.hashes) / updates,
    snapshots: after.snapshots,
  };
  return { last: last!, metrics };
}

/** Checks the key count, then proofs from the live tree and from the files. Returns how many proofs. */
async function checkState(state: Pleiades, { workload, options }: Job, block: Span, root: Uint8Array): Promise<number> {
  const expectedKeys = liveKeys(workload, block.first + block.count);
  const { keys } = state.stats();
  if (keys !== expectedKeys) {
    throw new AldbaranError('ROOT_MISMATCH', `the store holds ${keys} keys, and the workload leaves ${expectedKeys}`);
  }
  const expectations = expectationsAfter(workload, block);
  const checked = await spotCheck(state, root, expectations, options.hash);
  const { directory } = state.info();
  if (directory === undefined) return checked;
  const history = await Hyades.open({ directory });
  return checked + (await spotCheck(history, root, expectations, options.hash).finally(() => history.close()));
}

/** Loads the keys, weighs the process, warms up, and times the mixed blocks. */
export async function measureThroughput(job: Job, context: JobContext): Promise<Measurement> {
  const { workload } = job;
  const { load, warmUp, timed } = phasesOf(workload);
  const lastBlock = timed.at(-1)!;
  const progressOver = (spans: Span[]) => (block: number) =>
    context.onProgress((spans[block].first + spans[block].count) / (lastBlock.first + lastBlock.count));
  const state = await openStore(job, context);
  const feeds = new Feeds(job);
  try {
    await commitBlocks(state, feeds.streamed(load), load.length, 'pipelined', progressOver(load));
    const bytesPerKey = process.memoryUsage.rss() / workload.keys;
    const treeBytesPerKey = state.stats().memoryBytes / workload.keys;
    const timedFeed = feeds.prepared(timed);
    await commitBlocks(state, feeds.prepared(warmUp), warmUp.length, job.pace, progressOver(warmUp));
    const { last, metrics } = await timeBlocks(state, timedFeed, job, progressOver(timed));
    const peakMemoryBytes = process.resourceUsage().maxRSS * 1024;
    const proofsChecked = await checkState(state, job, lastBlock, last.root);
    return {
      metrics: { ...metrics, bytesPerKey, treeBytesPerKey, peakMemoryBytes, proofsChecked },
      root: rootHex(last),
      info: state.info(),
    };
  } finally {
    await Promise.all([feeds.close(), state.close()]);
  }
}
