// While a compaction runs, the writer may add only so much to the disk. Spending that at full speed and then waiting
// would stall one commit for the rest of the run, so commits are spaced to make it last until the run's expected end.
import { lastCommit, type RecordFields } from '../format/record.js';

/** What a commit weighs beside its rows. */
const COMMIT_BYTES = 1024;
/** Copying is this part of a run. Syncing and removing files, which report no progress, are the rest. */
const COPYING_SHARE = 0.85;
/** A run that is overdue is expected to go on for this part of its time so far. */
const OVERTIME_SHARE = 1 / 8;
/** Timers are coarse, so a writer may catch up on this much. */
const SLACK_MS = 10;
/** What any run takes, counted as bytes to read. */
const FIXED_WORK_BYTES = 128 * 2 ** 20;

export class Throttle {
  readonly #now: () => number;
  /** Both are guesses until a stretch and a run have been measured. */
  #diskBytesPerWeight = 2;
  #msPerWorkByte = 1e-6;
  #stretch = { diskBytes: 0, weight: 0 };
  #run = { startMs: 0, workBytes: 0, share: 0 };
  #leftBytes = Infinity;
  #nextCommitMs = 0;

  constructor(now = (): number => performance.now()) {
    this.#now = now;
  }

  noteFile(record: RecordFields, fileBytes: number): void {
    const stretch = this.#stretch;
    stretch.diskBytes += fileBytes;
    stretch.weight += lastCommit(record).journalEnd - record.start.journalEnd + record.commits.length * COMMIT_BYTES;
    if (!record.hasTree) return;
    this.#diskBytesPerWeight = stretch.diskBytes / stretch.weight;
    this.#stretch = { diskBytes: 0, weight: 0 };
  }

  /** A run over `workBytes` begins, during which the writer may add `budgetBytes`. */
  begin(workBytes: number, budgetBytes: number): void {
    this.#run = { startMs: this.#now(), workBytes: workBytes + FIXED_WORK_BYTES, share: 0 };
    this.#leftBytes = budgetBytes;
    this.#nextCommitMs = 0;
  }

  noteShare(share: number): void {
    this.#run.share = share * COPYING_SHARE;
  }

  /** The run has succeeded, so the next is expected to be as fast. */
  noteSuccess(): void {
    this.#msPerWorkByte = (this.#now() - this.#run.startMs) / this.#run.workBytes;
  }

  /** How long a commit must still wait; `Infinity` is until the run ends. With 0, it counts as begun. */
  admit(rowBytes: number): number {
    if (this.#leftBytes <= 0) return Infinity;
    const now = this.#now();
    if (now < this.#nextCommitMs) return this.#nextCommitMs - now;
    const { startMs, workBytes, share } = this.#run;
    // The further the run is, the more its own pace counts against the last one's.
    const totalMs = now - startMs + (1 - share) * workBytes * this.#msPerWorkByte;
    const leftMs = Math.max((1 - share) * totalMs, OVERTIME_SHARE * (now - startMs));
    const bytes = (rowBytes + COMMIT_BYTES) * this.#diskBytesPerWeight;
    this.#nextCommitMs = Math.max(this.#nextCommitMs, now - SLACK_MS) + leftMs * Math.min(1, bytes / this.#leftBytes);
    this.#leftBytes -= bytes;
    return 0;
  }
}
