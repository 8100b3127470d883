// Decides when the writer compacts, and when commits wait for it. `retain` runs once what can go is about twice what
// must be rewritten, which bounds the copying; commits slow down so that little is added meanwhile, which bounds the disk.
import { Pacer } from '../../runtime/pacer.js';
import { ThreadPool } from '../../runtime/pool.js';
import type { Catalog } from '../directory/catalog.js';
import { systemFiles } from '../directory/file-layer.js';
import type { LockedDirectory } from '../directory/locked-directory.js';
import { isFileFault, systemCode } from '../format/faults.js';
import type { RecordFields } from '../format/record.js';
import { Expiry } from './expiry.js';
import { FOLDED_FILE_BYTES, isWorthFolding, MAX_UNFOLDED_FILES } from './folding.js';
import { runRetention, type RetainJob, type RetainOption } from './retain.js';
import { freeBytes, USUAL_RESERVE_BYTES } from './room.js';
import { CompactionTally } from './tally.js';
import { Throttle } from './throttle.js';

const ENTRY = 'snapshot/upkeep/retain-worker.js';
/** Even a small store waits for this much, as a compaction has a fixed cost of several syncs. */
const MIN_DUE_BYTES = 256 * 1024;
/** A run reads the footers of all retained versions, so a long window is looked at more rarely. */
const RUNS_PER_WINDOW = 8;
/** A run that came to nothing is tried again once the work has grown by this part. */
const RETRY_GROWTH = 1 / 8;
/** In archives: how much expires before a run, and how much the writer may add during it. */
const DUE_ARCHIVES = 2.25;
const LAG_ARCHIVES = 0.6;
/** What the next archive is expected to take. */
const NEXT_ARCHIVES = 1.25;
const MIN_LAG_BYTES = 32 * 2 ** 20;
/** A run over no more than this is short enough to hold up the first commit or `close`. */
const SHORT_RUN_BYTES = 256 * 2 ** 20;

interface Compaction {
  done: Promise<void>;
  controller: AbortController;
  isFolding: boolean;
  /** The throttle goes by estimates. Whatever those say, commits wait while this much has expired. */
  maxExpiredBytes: number;
  /** Ends a commit's pause early. */
  wake?(): void;
}

export class Retainer {
  readonly tally = new CompactionTally();
  readonly #store: LockedDirectory;
  readonly #catalog: Catalog;
  readonly #retain: RetainOption | undefined;
  readonly #expiry: Expiry;
  readonly #throttle = new Throttle();
  /** A process that ends in the middle of a compaction loses nothing, so this keeps none alive. */
  #pool: ThreadPool<RetainJob, void> | undefined;
  /** What a run has taken on and not yet finished. */
  #undoneBytes = 0;
  #newest = 0;
  /** No folding is tried before this sequence. */
  #nextFolding = 0;
  #running: Compaction | undefined;
  #hasCommitted = false;
  #isClosed = false;

  constructor(store: LockedDirectory, catalog: Catalog, retain: RetainOption | undefined) {
    this.#store = store;
    this.#catalog = catalog;
    this.#retain = retain;
    this.#expiry = new Expiry(retain?.versions ?? Infinity);
  }

  /** Takes stock of what earlier writers left. */
  async load(): Promise<void> {
    if (!this.#retain) return;
    const pacer = new Pacer();
    for (let sequence = this.#catalog.through + 1; sequence <= this.#catalog.newest; sequence++) {
      try {
        const footer = this.#catalog.footer(sequence);
        this.#expiry.add(sequence, footer.fileBytes, footer);
      } catch (error) {
        if (!isFileFault(error)) throw error;
        this.#expiry.add(sequence, 0);
      }
      if (pacer.isDue) await pacer.pause();
    }
  }

  noteFile(record: RecordFields, fileBytes: number): void {
    this.#newest = record.sequence;
    if (this.#retain) this.#expiry.add(record.sequence, fileBytes, record);
    this.#throttle.noteFile(record, fileBytes);
    this.#startIfDue();
    if (!record.hasTree && fileBytes < FOLDED_FILE_BYTES) this.#foldIfDue();
  }

  /** Stops a run that the rollback would overtake. Others go on, or frequent rollbacks would let none finish. */
  async prepareRollback(sequence: number): Promise<void> {
    if (!this.#running?.isFolding && this.#expiry.hasLeft(sequence)) await this.#interrupt();
  }

  noteRollback(voidFrom: number): void {
    this.#newest = voidFrom - 1;
    this.#expiry.rollBack(voidFrom);
  }

  /** What the next commit must wait for, if anything. */
  obstacle(rowBytes: number): Promise<void> | undefined {
    // A process that is always ended before its compaction would otherwise never prune.
    if (!this.#hasCommitted && !this.#running && this.#isWorthRunning) this.#prune(this.#isShort ? 0 : undefined);
    this.#hasCommitted = true;
    const running = this.#running;
    if (!running) return undefined;
    const waitMs = this.#expiry.expired.bytes >= running.maxExpiredBytes ? Infinity : this.#throttle.admit(rowBytes);
    if (waitMs === 0) return undefined;
    if (waitMs === Infinity) return this.#awaitCompaction();
    return new Promise((resolve) => {
      const timer = setTimeout(resolve, waitMs);
      running.wake = () => (clearTimeout(timer), resolve());
    });
  }

  get #archiveBytes(): number {
    return this.#catalog.archive?.fileBytes ?? 0;
  }

  get #fileCount(): number {
    return this.#newest - this.#catalog.through;
  }

  get #workBytes(): number {
    return this.#undoneBytes + this.#expiry.expired.bytes;
  }

  get #isShort(): boolean {
    return this.#archiveBytes + this.#workBytes <= SHORT_RUN_BYTES;
  }

  get #isOverdue(): boolean {
    return (
      this.#workBytes >= (DUE_ARCHIVES + LAG_ARCHIVES) * this.#archiveBytes || this.#fileCount >= MAX_UNFOLDED_FILES
    );
  }

  get #hasEnoughCommits(): boolean {
    return this.#retain !== undefined && this.#expiry.expired.commits >= this.#retain.versions / RUNS_PER_WINDOW;
  }

  /** The lower bar, for a writer's start and end. */
  get #isWorthRunning(): boolean {
    return this.#hasEnoughCommits && this.#workBytes >= this.#archiveBytes / 2;
  }

  /** What the writer may add before the next archive no longer fits; infinite if it is too late for that. */
  #spareBytes(): number {
    const spare = freeBytes(this.#store.directory) - NEXT_ARCHIVES * this.#archiveBytes - USUAL_RESERVE_BYTES;
    return spare > 0 ? spare : Infinity;
  }

  #startIfDue(): void {
    if (this.#running || this.#isClosed || !this.#hasEnoughCommits) return;
    if (this.#expiry.expired.bytes < Math.max(MIN_DUE_BYTES, RETRY_GROWTH * this.#undoneBytes)) return;
    if (this.#workBytes >= Math.min(DUE_ARCHIVES * this.#archiveBytes, this.#spareBytes())) this.#prune();
  }

  /** The run itself weighs the files, and may find them too large. */
  #foldIfDue(): void {
    if (this.#running || this.#isClosed || this.#newest < this.#nextFolding) return;
    if (!isWorthFolding(this.#fileCount, this.#archiveBytes)) return;
    this.#nextFolding = this.#newest + RETRY_GROWTH * this.#fileCount;
    // Until something expires, the disk grows anyway, and no compaction is behind.
    this.#start(true, this.#expiry.isFull ? this.#usualLagBytes() : Infinity);
  }

  /** A long backlog, as when `retain` is first turned on, must not stop the writer while it is cleared. */
  #usualLagBytes(): number {
    const backlogBytes = this.#undoneBytes - DUE_ARCHIVES * this.#archiveBytes;
    const lagBytes = Math.max(MIN_LAG_BYTES, LAG_ARCHIVES * this.#archiveBytes, backlogBytes / 2);
    return Math.min(lagBytes, this.#spareBytes() / 2);
  }

  #prune(lagBytes?: number): void {
    this.#undoneBytes = this.#workBytes;
    this.#expiry.expired = { bytes: 0, commits: 0 };
    this.#start(false, lagBytes ?? this.#usualLagBytes());
  }

  #start(isFolding: boolean, lagBytes: number): void {
    const controller = new AbortController();
    const maxExpiredBytes = this.#expiry.expired.bytes + 2 * lagBytes;
    this.#throttle.begin(this.#archiveBytes + this.#workBytes, lagBytes);
    this.#running = { controller, isFolding, maxExpiredBytes, done: this.#compact(isFolding, controller.signal) };
  }

  /** Never rejects. */
  async #compact(isFolding: boolean, signal: AbortSignal): Promise<void> {
    const { directory, anchor, layer } = this.#store;
    const job = { directory, place: anchor.place, retain: this.#retain, isFolding };
    const control = { signal, onShare: (share: number) => this.#throttle.noteShare(share) };
    const oldArchive = this.#catalog.archive?.name;
    this.tally.begin();
    try {
      // A replaced file layer cannot cross to another thread.
      if (layer === systemFiles) this.#pool ??= new ThreadPool(ENTRY, 1, { isBackground: true });
      await (this.#pool?.run(job, control) ?? runRetention(job, layer, control));
      if (!isFolding) this.#throttle.noteSuccess();
      if (!isFolding) this.#undoneBytes = 0;
      this.#catalog.refresh();
      if (this.#catalog.archive?.name !== oldArchive) this.tally.stats.compactions++;
    } catch (error) {
      // Another compaction or a rollback came first; the next run does the work.
      if (!signal.aborted && systemCode(error) !== 'LOCKED' && systemCode(error) !== 'ROLLED_BACK') {
        this.tally.stats.failedCompactions++;
        const message = `Background compaction failed and will be tried again: ${(error as Error).message}`;
        process.emitWarning(message, { type: 'AldbaranWarning', code: systemCode(error) });
      }
    }
    this.#running?.wake?.();
    this.tally.end();
    this.#running = undefined;
    if (!signal.aborted) this.#startIfDue();
  }

  async #awaitCompaction(): Promise<void> {
    this.#pool?.keepAlive();
    await this.#running?.done;
  }

  /** Resolves when no compaction is running. The next snapshot starts the one that was stopped again. */
  async #interrupt(): Promise<void> {
    if (!this.#running) return;
    this.#running.controller.abort();
    await this.#awaitCompaction();
    if (this.#undoneBytes === 0) return;
    this.#expiry.expired = { bytes: this.#workBytes, commits: Infinity };
    this.#undoneBytes = 0;
  }

  /** With `mayPrune`, work that is short or overdue is finished first, or a store of short runs would only grow. */
  async close(mayPrune: boolean): Promise<void> {
    this.#isClosed = true;
    const shouldFinish = (): boolean => mayPrune && this.#hasCommitted && (this.#isShort || this.#isOverdue);
    await (shouldFinish() ? this.#awaitCompaction() : this.#interrupt());
    if (shouldFinish() && this.#isWorthRunning) this.#prune();
    await this.#awaitCompaction();
    await this.#pool?.close();
  }
}
