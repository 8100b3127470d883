// Counts what has left the window of retained versions, and so could go.
import type { RecordFields } from '../format/record.js';

/** What the smallest file takes on most file systems. */
const MIN_FILE_BYTES = 4096;

export interface Amount {
  bytes: number;
  commits: number;
}

export class Expiry {
  /** Since it was last taken. A journal counts only from the next tree on, as later versions are rebuilt from it. */
  expired: Amount = { bytes: 0, commits: 0 };
  /** Whether the window has filled, so that new files push old ones out. */
  isFull = false;
  readonly #versions: number;
  /** The files after that of the oldest retained version, oldest first. */
  readonly #window: (Amount & { sequence: number; hasTree: boolean })[] = [];
  #windowCommits = 0;
  #sinceTree: Amount = { bytes: 0, commits: 0 };

  constructor(versions: number) {
    this.#versions = versions;
  }

  /** Without a record, the file could not be read. */
  add(sequence: number, fileBytes: number, record?: RecordFields): void {
    const commits = record?.isRepeat ? 0 : (record?.commits.length ?? 1);
    const bytes = Math.max(fileBytes, MIN_FILE_BYTES);
    this.#window.push({ sequence, bytes, commits, hasTree: record?.hasTree ?? false });
    this.#windowCommits += commits;
    // A repeat leaves with the file whose last version it answers for.
    while (this.#windowCommits >= this.#versions || (this.#sinceTree.commits > 0 && this.#window[0]?.commits === 0)) {
      const oldest = this.#window.shift()!;
      this.isFull = true;
      this.#windowCommits -= oldest.commits;
      this.#sinceTree.bytes += oldest.bytes;
      this.#sinceTree.commits += oldest.commits;
      if (!oldest.hasTree) continue;
      this.expired.bytes += this.#sinceTree.bytes;
      this.expired.commits += this.#sinceTree.commits;
      this.#sinceTree = { bytes: 0, commits: 0 };
    }
  }

  /** Whether a compaction may be working on the file. */
  hasLeft(sequence: number): boolean {
    return sequence < (this.#window.at(0)?.sequence ?? Infinity);
  }

  rollBack(voidFrom: number): void {
    while ((this.#window.at(-1)?.sequence ?? 0) >= voidFrom) this.#windowCommits -= this.#window.pop()!.commits;
  }
}
