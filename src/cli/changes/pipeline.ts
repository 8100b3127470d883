import type { Pleiades } from '../../index.js';
import type { Commit } from '../../results.js';
import type { Write } from './fields.js';

/** Enough to keep the shards busy while the next blocks are parsed. */
const MAX_PENDING_COMMITS = 32;
const MAX_PENDING_BYTES = 64 * 2 ** 20;
const DURABILITY_POLL_MS = 20;

/** Commits blocks without waiting for each. With a directory, it reports a commit only once that is on disk. */
export class CommitPipeline {
  readonly #failure: AbortController;
  readonly #state: Pleiades;
  readonly #report: (commit: Commit) => void;
  readonly #pending: { settled: Promise<void>; bytes: number }[] = [];
  readonly #unreported: Commit[] = [];
  /** Set only with a directory. */
  readonly #poll: NodeJS.Timeout | undefined;
  #stagedBytes = 0;
  #pendingBytes = 0;

  /** `failure` is aborted, with the cause, as soon as a commit fails. */
  constructor(state: Pleiades, failure: AbortController, report: (commit: Commit) => void) {
    this.#failure = failure;
    this.#state = state;
    this.#report = report;
    if (state.info().directory !== undefined) this.#poll = setInterval(() => this.#reportReady(), DURABILITY_POLL_MS);
  }

  stage(writes: readonly Write[]): void {
    for (const { key, value } of writes) {
      if (value === undefined) this.#state.delete(key);
      else this.#state.put(key, value);
      this.#stagedBytes += key.length + (value?.length ?? 0);
    }
  }

  /** Resolves when there is room for another block. */
  async commit(version: number | undefined): Promise<void> {
    const settled = this.#state.commit({ version }).then(
      (commit) => {
        this.#unreported.push(commit);
        this.#reportReady();
      },
      (error: unknown) => this.#failure.abort(error),
    );
    this.#pending.push({ settled, bytes: this.#stagedBytes });
    this.#pendingBytes += this.#stagedBytes;
    this.#stagedBytes = 0;
    while (this.#pending.length > MAX_PENDING_COMMITS || this.#pendingBytes > MAX_PENDING_BYTES) {
      const oldest = this.#pending.shift()!;
      await oldest.settled;
      this.#pendingBytes -= oldest.bytes;
    }
    this.#failure.signal.throwIfAborted();
  }

  /** Finishes the commits that were called. Writes staged since then are dropped. */
  async close(): Promise<void> {
    try {
      await Promise.all(this.#pending.map(({ settled }) => settled));
      await this.#state.close();
    } finally {
      clearInterval(this.#poll);
      this.#reportReady();
    }
    this.#failure.signal.throwIfAborted();
  }

  #reportReady(): void {
    const newest = this.#poll ? (this.#state.durableVersion ?? -1) : Infinity;
    let count = 0;
    while (count < this.#unreported.length && this.#unreported[count].version <= newest) count++;
    for (const commit of this.#unreported.splice(0, count)) this.#report(commit);
  }
}
