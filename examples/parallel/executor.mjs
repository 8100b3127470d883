// Two ways to execute a block on a view, which give the same receipts and the same root.
import { once } from 'node:events';
import { Worker } from 'node:worker_threads';
import { declaredKeys, execute, payProposer } from './payments.mjs';
import { schedule } from './schedule.mjs';

export function executeSerially(block, transactions) {
  const receipts = transactions.map((transaction) => execute(block, transaction));
  payProposer(block, receipts);
  return receipts;
}

export class ParallelExecutor {
  #workers;

  constructor(workerCount) {
    this.#workers = Array.from({ length: workerCount }, () => new Worker(new URL('worker.mjs', import.meta.url)));
  }

  /** One block at a time. If a worker fails, this rejects; discard the view and close the executor. */
  async execute(block, transactions) {
    const receipts = [];
    for (const lanes of schedule(transactions.map(declaredKeys), this.#workers.length)) {
      const handle = block.share();
      const batches = lanes.map(async (positions, lane) => {
        if (positions.length === 0) return undefined;
        const worker = this.#workers[lane];
        worker.postMessage({ handle, transactions: positions.map((position) => transactions[position]) });
        const [answer] = await once(worker, 'message');
        positions.forEach((position, i) => (receipts[position] = answer.receipts[i]));
        return answer.batch;
      });
      for (const batch of await Promise.all(batches)) if (batch) block.writeShared(batch);
    }
    payProposer(block, receipts);
    return receipts;
  }

  async close() {
    await Promise.all(this.#workers.map((worker) => worker.terminate()));
  }
}
