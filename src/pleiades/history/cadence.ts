// Decides which commits end a file, and whether that file holds a tree. The commits since the last tree are a stretch:
// a restart, a rollback and a query replay it, and `retain` can drop none of it until the next tree. So the default
// cadence bounds a stretch in each way that it can be long, and looks at nothing but the commits, so that nodes agree.
import { PARTITION_COUNT } from '../../commitment/partitions.js';
import type { CommitRecord } from '../../snapshot/format/record.js';
import type { SnapshotCadence } from '../types.js';

/** Each takes a few tenths of a second to replay. The writes are also what a reader replays by default. */
const MAX_STRETCH = { commits: 2 ** 10, writes: 2 ** 20, rowBytes: 2 ** 27 };
/** A write adds about this much to a tree at most. Rows that are longer are worth a tree much sooner. */
const TREE_BYTES_PER_WRITE = 512;
const MAX_STRETCH_OF_LONG_ROWS_BYTES = 2 ** 23;
/** An open file holds its commits and their index in memory, so it is ended at this many entries, whatever the cadence. */
const MAX_INDEX_ENTRIES = 2 ** 22;
/** A commit takes as much memory as this many. */
const ENTRIES_PER_COMMIT = 8;

type Rule = SnapshotCadence | 'auto';

/** What has been committed since a file of one kind. */
class Interval {
  commits = 0;
  writes = 0;
  rowBytes = 0;
  indexEntries = 0;
  readonly startMs = performance.now();
  timer: NodeJS.Timeout | undefined;

  add(writes: number, rowBytes: number): void {
    this.commits++;
    this.writes += writes;
    this.rowBytes += rowBytes;
    this.indexEntries += Math.min(writes, PARTITION_COUNT) + ENTRIES_PER_COMMIT;
  }
}

function isFullStretch({ commits, writes, rowBytes }: Interval): boolean {
  const hasLongRows = rowBytes >= writes * TREE_BYTES_PER_WRITE;
  const maxRowBytes = hasLongRows ? MAX_STRETCH_OF_LONG_ROWS_BYTES : MAX_STRETCH.rowBytes;
  return commits >= MAX_STRETCH.commits || writes >= MAX_STRETCH.writes || rowBytes >= maxRowBytes;
}

export class Cadence {
  readonly #snapshotEvery: Rule;
  readonly #journalEvery: SnapshotCadence;
  readonly #endFile: (withTree: boolean) => void;
  #sinceTree = new Interval();
  #sinceFile = new Interval();

  /** `endFile` is called from `noteCommit` or from a timer. Whoever ends a file, for any reason, calls `restart`. */
  constructor(every: { snapshotEvery: Rule; journalEvery: SnapshotCadence }, endFile: (withTree: boolean) => void) {
    const isOnlyWayToDisk = every.snapshotEvery === 'auto' && every.journalEvery === 'manual';
    this.#snapshotEvery = isOnlyWayToDisk ? { versions: 1 } : every.snapshotEvery;
    this.#journalEvery = every.journalEvery;
    this.#endFile = endFile;
  }

  /** Takes up the count of the stretch that an earlier writer left, as if it had never stopped. */
  resume(stretch: readonly { commit: CommitRecord }[]): void {
    const { writeEnd = 0, journalEnd = 0 } = stretch.at(-1)?.commit ?? {};
    Object.assign(this.#sinceTree, { commits: stretch.length, writes: writeEnd, rowBytes: journalEnd });
  }

  /** One commit ends one file at most. */
  noteCommit(version: number, previous: number | undefined, writes: number, rowBytes: number): void {
    this.#sinceTree.add(writes, rowBytes);
    this.#sinceFile.add(writes, rowBytes);
    const isDue = (withTree: boolean): boolean => this.#isDue(withTree, version, previous ?? version - 1);
    if (isDue(true)) this.#endFile(true);
    else if (isDue(false) || this.#sinceFile.indexEntries >= MAX_INDEX_ENTRIES) this.#endFile(false);
  }

  #isDue(withTree: boolean, version: number, previous: number): boolean {
    const every = withTree ? this.#snapshotEvery : this.#journalEvery;
    const since = withTree ? this.#sinceTree : this.#sinceFile;
    if (every === 'manual') return false;
    if (every === 'auto') return isFullStretch(since);
    if ('writes' in every) return since.writes >= every.writes;
    // By the version and not by a count, so that all nodes agree, whenever each of them started.
    if ('versions' in every) return Math.floor(version / every.versions) > Math.floor(previous / every.versions);
    const remainingMs = since.startMs + every.ms - performance.now();
    if (remainingMs > 0) since.timer ??= setTimeout(this.#endFile, remainingMs, withTree).unref();
    return remainingMs <= 0;
  }

  /** A file was begun. */
  restart(withTree: boolean): void {
    clearTimeout(this.#sinceFile.timer);
    this.#sinceFile = new Interval();
    if (!withTree) return;
    clearTimeout(this.#sinceTree.timer);
    this.#sinceTree = new Interval();
  }
}
