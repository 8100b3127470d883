import type { Capabilities, Kernel, KernelName } from '../addon/addon.js';
import type { HashOption } from '../commitment/suite.js';
import type { RetainOption } from '../snapshot/upkeep/retain.js';
import type { CompactionStats } from '../snapshot/upkeep/tally.js';
import type { PackedWrites } from '../writes/packed.js';
import type { Savepoint } from '../writes/write-index.js';
import type { Latency } from './vitals.js';

export type { Capabilities, Kernel, Latency, PackedWrites, RetainOption, Savepoint };

/** What holds and hashes the live tree: the C addon, or its slower twin in JavaScript. */
export type Backend = 'native' | 'js';
/** When a file is begun: by versions, time or writes, or with 'manual' only by a call. */
export type SnapshotCadence = { versions: number } | { ms: number } | { writes: number } | 'manual';

/** For `Pleiades.open`. None but `hash` changes a root. */
export interface PleiadesOptions {
  /** Shard threads. By default, one for each CPU the process may use. */
  threads?: number;
  /** How many top levels wait until the rest of a commit is hashed. By default, those above the partitions. */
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
  /** A pin ends once the commits after it may have replaced more than this. By default 1 GiB, or a quarter of `maxMemoryBytes`. */
  maxPinnedBytes?: number;
  kernel?: Kernel | 'auto';
  prefetch?: boolean;
  /** `'reserved'` takes pages from the system's pool first; `true`, the default, asks only for transparent ones. */
  hugePages?: boolean | 'reserved';
  /** Pins each shard thread to a CPU: the allowed ones in order, or those listed. Linux only. */
  pinThreads?: boolean | readonly number[];
}

/** The settings that a store really runs with. */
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
export interface PleiadesStats extends CompactionStats {
  keys: number;
  /** Held by the tree and kept values, for views, pins and snapshots too; an estimate on the JS back end. */
  memoryBytes: number;
  /** Shared buffers for writes and snapshots. Those that lie idle are given back. */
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
  /** From the call of `commit` until it resolves, and until the commit is on disk. */
  commitLatency: Latency;
  durableLatency: Latency;
  /** A failure has ended its commits. Close it, mend the cause, and open it again. */
  stopped: boolean;
}
