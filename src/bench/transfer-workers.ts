// The ledger's transfers on worker threads, in rounds whose transfers share no account.
import { once } from 'node:events';
import type { Worker } from 'node:worker_threads';
import type { SharedBatch, View } from '../index.js';
import { startWorker } from '../runtime/threads.js';
import type { TransferOrder } from './transfer-thread.js';
import { cut, KEY_BYTES, keyOf } from './workload.js';

/** A round is not cut into smaller parts than this, as each costs two messages. */
const MIN_PART_TRANSFERS = 64;

/** Each transfer, a pair of accounts, goes into the first round after those that had either. */
function roundsOf(accounts: readonly number[]): number[][] {
  const nextRoundOf = new Map<number, number>();
  const rounds: number[][] = [];
  for (let i = 0; i < accounts.length; i += 2) {
    const [payer, payee] = [accounts[i], accounts[i + 1]];
    const round = Math.max(nextRoundOf.get(payer) ?? 0, nextRoundOf.get(payee) ?? 0);
    nextRoundOf.set(payer, round + 1).set(payee, round + 1);
    (rounds[round] ??= []).push(payer, payee);
  }
  return rounds;
}

export class TransferWorkers {
  readonly #workers: Worker[];

  constructor(count: number, accountBytes: number) {
    const start = (): Worker => startWorker('bench/transfer-thread.js', { workerData: accountBytes });
    this.#workers = Array.from({ length: count }, start);
  }

  /** Schedules a block now, and returns what executes it. */
  plan(accounts: readonly number[]): (view: View) => Promise<void> {
    const rounds = roundsOf(accounts).map((round) => this.#partsOf(round));
    return async (view) => {
      for (const parts of rounds) {
        const handle = view.share();
        const answers = parts.map((keys, i) => {
          this.#workers[i].postMessage({ handle, keys } satisfies TransferOrder);
          return once(this.#workers[i], 'message');
        });
        for (const [batch] of await Promise.all(answers)) view.writeShared(batch as SharedBatch);
      }
    };
  }

  async close(): Promise<void> {
    await Promise.all(this.#workers.map((worker) => worker.terminate()));
  }

  #partsOf(round: readonly number[]): Uint8Array[] {
    const keys = new Uint8Array(new SharedArrayBuffer(round.length * KEY_BYTES));
    round.forEach((account, i) => keys.set(keyOf(account), i * KEY_BYTES));
    const transfers = Math.max(Math.ceil(round.length / 2 / this.#workers.length), MIN_PART_TRANSFERS);
    return cut({ first: 0, count: keys.length }, 2 * transfers * KEY_BYTES).map(({ first, count }) =>
      keys.subarray(first, first + count),
    );
  }
}
