// Runs `runRetention` on a thread of its own, which starts at the first run.
import type { Worker } from 'node:worker_threads';
import { fromPlainError, type PlainError } from '../../errors.js';
import { startWorker } from '../../runtime/threads.js';
import type { RetainJob } from './retain.js';

export class RetainThread {
  #worker: Worker | undefined;

  /** One at a time. A process that ends in the middle of a compaction loses nothing, so this keeps none alive. */
  async run(job: RetainJob, signal: AbortSignal): Promise<void> {
    const worker = (this.#worker ??= startWorker('snapshot/upkeep/retain-worker.js', {}));
    signal.addEventListener('abort', () => worker.postMessage('stop'));
    await new Promise<void>((resolve, reject) => {
      worker.removeAllListeners('message').removeAllListeners('error');
      worker.on('message', (error?: PlainError) => {
        worker.unref();
        if (error) reject(fromPlainError(error));
        else resolve();
      });
      worker.on('error', (error) => {
        this.#worker = undefined;
        reject(error);
      });
      worker.postMessage(job);
      worker.unref();
    });
  }

  /** Until the run ends, for a caller who waits for it. */
  keepAlive(): void {
    this.#worker?.ref();
  }

  async close(): Promise<void> {
    await this.#worker?.terminate();
  }
}
