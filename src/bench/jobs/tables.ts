// One table, written through views.
import type { Pleiades } from '../../index.js';
import { measureOrdered, type OrderedStore } from '../ordered.js';
import type { Job, JobContext, Measurement } from '../types.js';
import { openStore, rootHex } from './commit-blocks.js';

const TABLE = 'rows';

/** One commit is in flight while the next block runs. */
function tableOn(state: Pleiades): OrderedStore {
  let inFlight: Promise<unknown> | undefined;
  return {
    async block(work) {
      const view = state.view();
      work(view.table(TABLE));
      const previous = inFlight;
      inFlight = view.commit();
      await previous;
    },
    async finish() {
      await inFlight;
      await state.flush();
      return state.stats().bytesWritten;
    },
    scan: (start, reverse, limit) =>
      state.table(TABLE).scan(reverse ? { lte: start, reverse, limit } : { gte: start, limit }),
  };
}

export async function measureTable(job: Job, context: JobContext): Promise<Measurement> {
  const state = await openStore(job, context);
  try {
    const metrics = await measureOrdered(tableOn(state), job.workload, context.onProgress);
    return { metrics, root: rootHex(state.latest), info: state.info() };
  } finally {
    await state.close();
  }
}
