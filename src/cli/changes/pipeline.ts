import { equalHashes } from '../../commitment/bits.js';
import { AldbaranError } from '../../errors.js';
import type { Pleiades } from '../../index.js';
import type { Commit } from '../../results.js';
import { toHex } from '../../runtime/hex.js';
import type { Write } from './fields.js';

/** Enough to keep the shards busy while the next blocks are parsed. */
const MAX_PENDING_COMMITS = 32;
const MAX_PENDING_BYTES = 64 * 2 ** 20;
const DURABILITY_POLL_MS = 20;

function wrongRoot({ version, root }: Commit, expected: Uint8Array): Error {
  const problem = `version ${version} gives the root ${toHex(root)}, and the file says ${toHex(expected)}`;
  const remedy = 'Roll a directory back to before that version, or pass --ignore root if other roots are meant';
  return new AldbaranError('ROOT_MISMATCH', `${problem}: the state before it or the hash suite differs. ${remedy}`);
}

/** Commits blocks without waiting for each. With a directory, it reports a commit only once that is on disk. */
export class CommitPipeline {
  readonly #failure: AbortController;
  readonly #state: Pleiades;
  readonly #report: (commit: Commit) => void;
  readonly #pending: { settled: Promise<void>; bytes: number }[] = [];
  readonly #unreported: Commit[] = [];
  /** Set only with a directory. */
  readonly #poll: NodeJS.Timeout | undefined;
  #mismatch: Error | undefined;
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

  /** Resolves when there is room for another block. From a block that misses its `root` on, none is reported. */
  async commit(version: number | undefined, root?: Uint8Array): Promise<void> {
    const settled = this.#state.commit({ version }).then(
      (commit) => {
        if (root && !equalHashes(root, commit.root)) this.#mismatch ??= wrongRoot(commit, root);
        if (this.#mismatch) return this.#failure.abort(this.#mismatch);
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
