// Compacts in the background. It waits until what can go rivals what must be rewritten, which bounds the copying.
import type { Worker } from 'node:worker_threads';
import { checkInteger, checkOptions } from '../../commitment/guards.js';
import { fromPlainError, type PlainError } from '../../errors.js';
import { startThread } from '../../runtime/threads.js';
import type { Chain } from '../reader/chain.js';
import { checkRetention, runCompaction, type CompactionPlan } from './compact.js';
import { systemCode, withStoreErrors } from '../format/faults.js';
import { systemFiles } from '../directory/file-layer.js';
import type { Store } from '../writer/store.js';
import { commitsFrom } from '../directory/versions.js';

/** Even a small store waits for this much, as a compaction has a fixed cost of several syncs. */
const MIN_NEW_BYTES = 256 * 1024;
/** What the smallest file takes on most file systems. */
const MIN_FILE_BYTES = 4096;

/** A run reads the footers of all retained versions, so a long window is looked at more rarely. */
const RUNS_PER_WINDOW = 8;

export interface RetainOption {
  /** How many of the newest commits stay provable. */
  versions: number;
  /** Older versions that stay too. */
  keep?: readonly number[];
  compress?: boolean;
}

export interface RetainJob {
  directory: string;
  retain: RetainOption;
}

export function resolveRetain(retain: RetainOption): RetainOption {
  checkOptions('retain', retain, ['versions', 'keep', 'compress']);
  checkInteger('retain.versions', retain.versions, 1);
  checkRetention(retain.keep, retain.compress, 'retain.');
  return { ...retain, keep: [...(retain.keep ?? [])] };
}

function planRetention(chain: Chain, { versions, keep, compress }: RetainOption): CompactionPlan | undefined {
  let left = versions;
  for (const { commit } of commitsFrom(chain, Infinity, -1)) {
    if (--left > 0) continue;
    const minBytes = (chain.archive?.fileBytes ?? 0) / 2;
    return { before: commit.version, throughVersion: commit.version, keep: new Set(keep), compress, minBytes };
  }
  return undefined;
}

export async function runRetention(store: Store, retain: RetainOption, signal: AbortSignal): Promise<void> {
  try {
    await withStoreErrors(`compact ${store.directory}`, () =>
      runCompaction(store, (chain) => planRetention(chain, retain), { signal }),
    );
  } catch (error) {
    // Another compaction or a rollback came first; the next run does the work.
    if (!signal.aborted && systemCode(error) !== 'LOCKED' && systemCode(error) !== 'ROLLED_BACK') throw error;
  }
}

export class Retainer {
  readonly #store: Store;
  readonly #chain: Chain;
  readonly #retain: RetainOption;
  /** Earlier runs of the process may have left work, so the first snapshot looks. */
  #newBytes = Infinity;
  #newCommits = Infinity;
  #run: { done: Promise<void>; controller: AbortController } | undefined;
  #worker: Worker | undefined;
  #isClosed = false;

  constructor(store: Store, chain: Chain, retain: RetainOption) {
    this.#store = store;
    this.#chain = chain;
    this.#retain = retain;
  }

  noteSnapshot(fileBytes: number, commitCount: number): void {
    this.#newCommits += commitCount;
    this.#newBytes += Math.max(fileBytes, MIN_FILE_BYTES);
    this.#startIfDue();
  }

  #startIfDue(): void {
    const dueBytes = Math.max(MIN_NEW_BYTES, this.#chain.archive?.fileBytes ?? 0);
    if (this.#run || this.#isClosed || this.#newBytes < dueBytes) return;
    if (this.#newCommits < this.#retain.versions / RUNS_PER_WINDOW) return;
    this.#newBytes = this.#newCommits = 0;
    const controller = new AbortController();
    this.#run = { controller, done: this.#compact(controller.signal) };
  }

  async #compact(signal: AbortSignal): Promise<void> {
    try {
      // A replaced file layer cannot cross to another thread.
      await (this.#store.files === systemFiles
        ? this.#runOnWorker(signal)
        : runRetention(this.#store, this.#retain, signal));
      // This closes the removed files, which frees their space.
      this.#chain.refresh();
    } catch (error) {
      const message = `Background compaction failed and will be tried again: ${(error as Error).message}`;
      process.emitWarning(message, { type: 'AldbaranWarning', code: systemCode(error) });
    }
    this.#run = undefined;
    if (!signal.aborted) this.#startIfDue();
  }

  #runOnWorker(signal: AbortSignal): Promise<void> {
    const workerData: RetainJob = { directory: this.#store.directory, retain: this.#retain };
    const worker = (this.#worker ??= startThread('snapshot/upkeep/retain-worker.js', { workerData }));
    signal.addEventListener('abort', () => {
      worker.ref();
      worker.postMessage('stop');
    });
    return new Promise((resolve, reject) => {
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
      worker.postMessage('run');
      // A process that ends in the middle of a compaction loses nothing, so this keeps none alive.
      worker.unref();
    });
  }

  /** Resolves when no compaction is running. The next snapshot starts the one that was stopped again. */
  async interrupt(): Promise<void> {
    if (!this.#run) return;
    this.#run.controller.abort();
    await this.#run.done;
    this.#newBytes = this.#newCommits = Infinity;
  }

  async close(): Promise<void> {
    this.#isClosed = true;
    await this.interrupt();
    await this.#worker?.terminate();
  }
}
