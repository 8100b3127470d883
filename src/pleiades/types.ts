import type { Capabilities, Kernel, KernelName } from '../addon/addon.js';
import type { HashOption } from '../commitment/suite.js';
import type { RangeOptions } from '../proof/build.js';
import type { Commit, Proved, VersionOption } from '../results.js';
import type { RetainOption } from '../snapshot/upkeep/retain.js';
import type { PackedWrites } from '../writes/packed.js';
import type { Savepoint } from '../writes/write-index.js';

export type { Capabilities, Kernel, PackedWrites, RetainOption, Savepoint };

export type Backend = 'native' | 'js';
export type SnapshotCadence = { versions: number } | { ms: number } | { writes: number } | 'manual';

export interface PleiadesOptions {
  /** Shard threads. By default, one for each CPU the process may use. */
  threads?: number;
  /** How many top levels wait until the rest of a commit is hashed. By default it follows the block's size. */
  subtreeBits?: number | 'auto';
  backend?: Backend | 'auto';
  hash?: HashOption;
  /** Turns history on, and resumes from what is there. */
  directory?: string;
  /** `'auto'`, the default, is each version, or with `journalEvery` often enough that little is ever replayed. */
  snapshotEvery?: SnapshotCadence | 'auto';
  /** Makes commits durable by their rows alone, without a tree. */
  journalEvery?: SnapshotCadence;
  /** Holds values in memory: for reads without a directory, and for faster ones with one. */
  keepValues?: boolean;
  /** Commits that `rollback` can undo without a directory. */
  rollbackDepth?: number;
  /** Compacts the directory in the background. */
  retain?: RetainOption;
  /** `commit` waits while more than this is still to be written. */
  maxBacklogBytes?: number;
  /** The native trees, and kept values, fail with OUT_OF_MEMORY rather than grow past this. */
  maxMemoryBytes?: number;
  kernel?: Kernel | 'auto';
  prefetch?: boolean;
  /** `'reserved'` takes pages from the system's pool first; `true`, the default, asks only for transparent ones. */
  hugePages?: boolean | 'reserved';
  /** Pins each shard thread to a CPU: the allowed ones in order, or those listed. Linux only. */
  pinThreads?: boolean | readonly number[];
}

export interface PleiadesInfo {
  backend: Backend;
  /** What hashes: a BLAKE2s kernel, 'sha-ni' or 'portable' for SHA-256, or 'js'. */
  kernel: KernelName;
  hash: string;
  threads: number;
  subtreeBits: number | 'auto';
  prefetch: boolean;
  /** Whether the system backs the trees with huge pages. */
  hugePages: boolean;
  /** The CPU of each shard thread, if they are pinned. */
  pinnedCpus: number[] | undefined;
  directory: string | undefined;
}

/** As of the last commit that has resolved. Counters start at zero when the store opens. */
export interface PleiadesStats {
  keys: number;
  /** Held by the trees and kept values; an estimate on the JS back end. */
  memoryBytes: number;
  /** Shared buffers for writes and snapshots. They are reused, so this is their peak. */
  bufferBytes: number;
  hashes: number;
  commits: number;
  writes: number;
  pendingCommits: number;
  /** Writes since the last `commit`. */
  stagedWrites: number;
  snapshots: number;
  bytesWritten: number;
  backlogBytes: number;
}

/**
 * A speculative block on top of the store's last commit, or of another view. It goes stale, and then throws
 * STALE_VIEW, once what lies beneath it changes.
 */
export interface View {
  put(key: Uint8Array, value: Uint8Array): void;
  delete(key: Uint8Array): void;
  writePacked(writes: PackedWrites): void;
  /** Sees the view's own writes and those of the views beneath it. */
  get(key: Uint8Array): Promise<Uint8Array | undefined>;
  has(key: Uint8Array): Promise<boolean>;
  /** In the order asked. */
  getMany(keys: readonly Uint8Array[]): Promise<(Uint8Array | undefined)[]>;
  /** These two throw BUSY while a rollback is under way. */
  getSync(key: Uint8Array): Uint8Array | undefined;
  hasSync(key: Uint8Array): boolean;
  /** Marks the writes so far. Savepoints nest. */
  savepoint(): Savepoint;
  /** Undoes the writes since the savepoint, which stays usable. Later savepoints do not. */
  revertTo(savepoint: Savepoint): void;
  /** The block after this one. */
  view(options?: VersionOption): View;
  /** The root it would commit to. A version given here becomes the view's own. */
  root(options?: VersionOption): Promise<Uint8Array>;
  prove(key: Uint8Array): Promise<Proved>;
  proveMany(keys: readonly Uint8Array[]): Promise<Proved>;
  proveRange(range?: RangeOptions): Promise<Proved>;
  /** Bytes for `applyWitness`, against the root beneath this view. */
  witness(): Promise<Uint8Array>;
  /** Commits the views beneath it first, each as its own block. Its children stay usable; all other views go stale. */
  commit(options?: VersionOption): Promise<Commit>;
  /** Frees its memory now rather than at the next commit. */
  discard(): void;
}
