// Decides when `retain` compacts, and when commits wait for it. It runs once what can go rivals what must be
// rewritten, which bounds the copying; commits wait when about as much again has expired, which bounds the disk.
import type { Worker } from 'node:worker_threads';
import { fromPlainError, type PlainError } from '../../errors.js';
import { Pacer } from '../../runtime/pacer.js';
import { startThread } from '../../runtime/threads.js';
import type { Catalog } from '../directory/catalog.js';
import { systemFiles } from '../directory/file-layer.js';
import type { Store } from '../directory/store.js';
import { isFileFault, systemCode } from '../format/faults.js';
import { runRetention, type RetainJob, type RetainOption } from './retain.js';
import { freeBytes, USUAL_RESERVE_BYTES } from './room.js';

/** Even a small store waits for this much, as a compaction has a fixed cost of several syncs. */
const MIN_DUE_BYTES = 256 * 1024;
/** What the smallest file takes on most file systems. */
const MIN_FILE_BYTES = 4096;
/** A run reads the footers of all retained versions, so a long window is looked at more rarely. */
const RUNS_PER_WINDOW = 8;
/** A run that failed is tried again once the work has grown by this part. */
const RETRY_GROWTH = 1 / 8;
/** In archives: how much may expire during a run before commits wait. */
const LAG_ARCHIVES = 1.25;
const MIN_LAG_BYTES = 32 * 2 ** 20;
/** A run over no more than this is short enough to hold up the first commit or `close`. */
const SHORT_RUN_BYTES = 256 * 2 ** 20;

interface Run {
  done: Promise<void>;
  controller: AbortController;
  /** Commits wait while this much has expired since it began. */
  lagBytes: number;
}

export class Retainer {
  readonly #store: Store;
  readonly #catalog: Catalog;
  readonly #job: RetainJob;
  /** The files after that of the oldest retained version, oldest first. */
  #window: { sequence: number; bytes: number; commits: number }[] = [];
  #windowCommits = 0;
  /** What has left the window since the last run began. */
  #expired = { bytes: 0, commits: 0 };
  /** What a run has taken on and not yet finished. */
  #undoneBytes = 0;
  #run: Run | undefined;
  #worker: Worker | undefined;
  #hasCommitted = false;
  #isClosed = false;

  constructor(store: Store, catalog: Catalog, retain: RetainOption) {
    this.#store = store;
    this.#catalog = catalog;
    this.#job = { directory: store.directory, place: store.anchor.place, retain };
  }

  /** Takes stock of what earlier writers left. */
  async load(): Promise<void> {
    const pacer = new Pacer();
    for (let sequence = this.#catalog.through + 1; sequence <= this.#catalog.newest; sequence++) {
      try {
        const { fileBytes, commits } = this.#catalog.footer(sequence);
        this.#add(sequence, fileBytes, commits.length);
      } catch (error) {
        if (!isFileFault(error)) throw error;
        this.#add(sequence, 0, 1);
      }
      if (pacer.isDue) await pacer.pause();
    }
  }

  #add(sequence: number, fileBytes: number, commits: number): void {
    this.#window.push({ sequence, bytes: Math.max(fileBytes, MIN_FILE_BYTES), commits });
    this.#windowCommits += commits;
    while (this.#windowCommits >= this.#job.retain.versions) {
      const oldest = this.#window.shift()!;
      this.#windowCommits -= oldest.commits;
      this.#expired.bytes += oldest.bytes;
      this.#expired.commits += oldest.commits;
    }
  }

  noteSnapshot(sequence: number, fileBytes: number, commitCount: number): void {
    this.#add(sequence, fileBytes, commitCount);
    this.#startIfDue();
  }

  noteRollback(voidFrom: number): void {
    while ((this.#window.at(-1)?.sequence ?? 0) >= voidFrom) this.#windowCommits -= this.#window.pop()!.commits;
  }

  /** What the next commit must wait for, if anything. */
  obstacle(): Promise<void> | undefined {
    // A process that is always ended before its compaction would otherwise never prune.
    if (!this.#hasCommitted && !this.#run && this.#isWorthRunning) this.#start(this.#isShort ? 0 : undefined);
    this.#hasCommitted = true;
    if (!this.#run || this.#expired.bytes < this.#run.lagBytes) return undefined;
    this.#worker?.ref();
    return this.#run.done;
  }

  get #archiveBytes(): number {
    return this.#catalog.archive?.fileBytes ?? 0;
  }

  get #workBytes(): number {
    return this.#undoneBytes + this.#expired.bytes;
  }

  get #isShort(): boolean {
    return this.#archiveBytes + this.#workBytes <= SHORT_RUN_BYTES;
  }

  get #hasEnoughCommits(): boolean {
    return this.#expired.commits >= this.#job.retain.versions / RUNS_PER_WINDOW;
  }

  /** The lower bar, for a writer's start and end. */
  get #isWorthRunning(): boolean {
    return this.#hasEnoughCommits && this.#workBytes >= this.#archiveBytes / 2;
  }

  /** What the writer may add before the next archive no longer fits; infinite if it is too late for that. */
  #spareBytes(): number {
    const spare = freeBytes(this.#store.directory) - LAG_ARCHIVES * this.#archiveBytes - USUAL_RESERVE_BYTES;
    return spare > 0 ? spare : Infinity;
  }

  #startIfDue(): void {
    if (this.#run || this.#isClosed || !this.#hasEnoughCommits) return;
    if (this.#expired.bytes < Math.max(MIN_DUE_BYTES, RETRY_GROWTH * this.#undoneBytes)) return;
    if (this.#workBytes >= Math.min(this.#archiveBytes, this.#spareBytes())) this.#start();
  }

  #start(lagBytes?: number): void {
    this.#undoneBytes = this.#workBytes;
    this.#expired = { bytes: 0, commits: 0 };
    // A long backlog, as when `retain` is first turned on, must not stop the writer while it is cleared.
    const usualLag = Math.max(MIN_LAG_BYTES, LAG_ARCHIVES * this.#archiveBytes, this.#undoneBytes / 2);
    lagBytes ??= Math.min(usualLag, this.#spareBytes() / 2);
    const controller = new AbortController();
    this.#run = { controller, lagBytes, done: this.#compact(controller.signal) };
  }

  /** Never rejects. */
  async #compact(signal: AbortSignal): Promise<void> {
    const { layer } = this.#store;
    try {
      // A replaced file layer cannot cross to another thread.
      await (layer === systemFiles ? this.#runOnWorker(signal) : runRetention(this.#job, layer, signal));
      this.#undoneBytes = 0;
      this.#catalog.refresh();
    } catch (error) {
      // Another compaction or a rollback came first; the next run does the work.
      if (!signal.aborted && systemCode(error) !== 'LOCKED' && systemCode(error) !== 'ROLLED_BACK') {
        const message = `Background compaction failed and will be tried again: ${(error as Error).message}`;
        process.emitWarning(message, { type: 'AldbaranWarning', code: systemCode(error) });
      }
    }
    this.#run = undefined;
    if (!signal.aborted) this.#startIfDue();
  }

  async #runOnWorker(signal: AbortSignal): Promise<void> {
    const worker = (this.#worker ??= startThread('snapshot/upkeep/retain-worker.js', { workerData: this.#job }));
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
      worker.postMessage('run');
      // A process that ends in the middle of a compaction loses nothing, so this keeps none alive.
      worker.unref();
    });
  }

  async #awaitRun(): Promise<void> {
    if (this.#run) this.#worker?.ref();
    await this.#run?.done;
  }

  /** Resolves when no compaction is running. The next snapshot starts the one that was stopped again. */
  async interrupt(): Promise<void> {
    if (!this.#run) return;
    this.#run.controller.abort();
    await this.#awaitRun();
    if (this.#undoneBytes === 0) return;
    this.#expired = { bytes: this.#workBytes, commits: Infinity };
    this.#undoneBytes = 0;
  }

  /** With `mayPrune`, work that is short or overdue is finished first, or a store of short runs would only grow. */
  async close(mayPrune: boolean): Promise<void> {
    this.#isClosed = true;
    const shouldFinish = (): boolean =>
      mayPrune && this.#hasCommitted && (this.#isShort || this.#workBytes >= 2 * this.#archiveBytes);
    await (shouldFinish() ? this.#awaitRun() : this.interrupt());
    if (shouldFinish() && this.#isWorthRunning) this.#start();
    await this.#awaitRun();
    await this.#worker?.terminate();
  }
}
