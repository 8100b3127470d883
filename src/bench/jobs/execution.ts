// The store as an execution engine uses it, through views.
import { AldbaranError } from '../../errors.js';
import type { Pleiades, View } from '../../index.js';
import { Feeds } from '../feeds.js';
import { accountBytes, type LedgerStore, measureLedger } from '../ledger.js';
import { median } from '../statistics.js';
import { TransferWorkers } from '../transfer-workers.js';
import type { Job, JobContext, Measurement, Pace } from '../types.js';
import { phasesOf, type Span, streamRuns } from '../workload.js';
import { commitBlocks, commitRooted, openStore, rootHex } from './commit-blocks.js';

const ROOTS_TIMED = 21;

/** Each block is a view, and one commit is in flight while the next block runs. At a view's pace, its root comes first. */
function ledgerOn(state: Pleiades, pace: Pace, workers: TransferWorkers | undefined): LedgerStore {
  let inFlight: Promise<unknown> | undefined;
  async function runBlock(execute: (view: View) => void | Promise<void>): Promise<void> {
    const view = state.view();
    await execute(view);
    const previous = inFlight;
    inFlight = pace === 'view' ? commitRooted(view, await view.root()) : view.commit();
    await previous;
  }
  return {
    read: (key) => state.getSync(key),
    readMany: (keys) => state.getMany(keys),
    block: (work) =>
      runBlock((view) =>
        work(
          (key) => view.getSync(key),
          (key, value) => view.put(key, value),
        ),
      ),
    plan: workers && ((accounts) => runBlock.bind(undefined, workers.plan(accounts))),
    async finish() {
      await inFlight;
      if (state.info().directory !== undefined) await state.snapshot();
    },
  };
}

export async function measureTransfers(job: Job, context: JobContext): Promise<Measurement> {
  const state = await openStore(job, context);
  const workers = job.feed === 'producers' ? new TransferWorkers(job.producers, accountBytes(job.workload)) : undefined;
  try {
    const metrics = await measureLedger(ledgerOn(state, job.pace, workers), job.workload, context.onProgress);
    const treeBytesPerKey = state.stats().memoryBytes / job.workload.keys;
    return { metrics: { ...metrics, treeBytesPerKey }, root: rootHex(state.latest), info: state.info() };
  } finally {
    await Promise.all([workers?.close(), state.close()]);
  }
}

/** Times the root of the last block as a view on the store, and on views of all the blocks before it. */
export async function measureViewStack(job: Job, context: JobContext): Promise<Measurement> {
  const { load, warmUp, timed } = phasesOf(job.workload);
  const viewOf = (below: Pleiades | View, block: Span): View => {
    const view = below.view();
    streamRuns(job.workload, block, view);
    return view;
  };
  async function timeRoot(below: Pleiades | View): Promise<number> {
    const view = viewOf(below, timed.at(-1)!);
    const startMs = performance.now();
    await view.root();
    const elapsedMs = performance.now() - startMs;
    view.discard();
    return elapsedMs;
  }
  const state = await openStore(job, context);
  try {
    const spans = [...load, ...warmUp];
    const onBlock = (block: number): void => context.onProgress(block / spans.length);
    await commitBlocks(
      state,
      new Feeds({ ...job, feed: 'packed' }).streamed(spans),
      spans.length,
      'pipelined',
      onBlock,
    );
    let stack: Pleiades | View = state;
    for (const block of timed.slice(0, -1)) await (stack = viewOf(stack, block)).root();
    const [onStore, onStack]: number[][] = [[], []];
    while (onStore.length < ROOTS_TIMED) {
      onStore.push(await timeRoot(state));
      onStack.push(await timeRoot(stack));
    }
    const last = viewOf(stack, timed.at(-1)!);
    const root = Buffer.from(await last.root()).toString('hex');
    if (root !== rootHex(await last.commit())) {
      throw new AldbaranError('ROOT_MISMATCH', 'a view on other views had another root than its commit');
    }
    return { metrics: { rootMs: median(onStore), stackedRootMs: median(onStack) }, root, info: state.info() };
  } finally {
    await state.close();
  }
}
