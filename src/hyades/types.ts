import type { HashOption } from '../commitment/suite.js';
import type { Bytes, Commit, Owned, Proved } from '../results.js';
import type { BlockWrite } from '../state/types.js';

/** For `Hyades.open`. */
export interface HyadesOptions {
  directory: string;
  /** Needed only for a custom hash; a built-in one is read from the files. */
  hash?: HashOption;
  /** For pages of the files, their footers, and replayed partitions. 128 MiB by default. */
  cacheBytes?: number;
  /** 64 by default. */
  maxOpenFiles?: number;
  /** A query that needs more writes than this replayed is refused with LIMIT_EXCEEDED. 2^20 by default. */
  maxRebuildWrites?: number;
}

/** With both, the version must have that root. */
export interface StateChoice {
  version?: number;
  root?: Uint8Array;
}

/** Inclusive bounds, which need not be versions themselves. */
export interface VersionRange {
  from?: number;
  to?: number;
}

/** Lets the caller abort a long query. */
export interface SignalOption {
  /** Ends the iteration, also while it is searching and yields nothing. */
  signal?: AbortSignal;
}

/** Which blocks `blocks()` gives. By default, the unbroken run of them that ends with the newest. */
export interface BlocksOptions extends VersionRange, SignalOption {
  /** In the place of `from`: the last block that the caller has. It counts as yielded, so no rollback goes unnoticed. */
  after?: Commit;
  /** Waits for new versions to become durable, until `to` or the signal. */
  follow?: boolean;
}

/** One commit. Its writes, committed at `version` on the state before it, give `root`. */
export interface FeedBlock {
  version: number;
  root: Bytes;
  /** Each key once, in no particular order. It can be iterated more than once. */
  writes: Iterable<Owned<BlockWrite>>;
}

/** Which part of a state `chunks()` gives, and in how large pieces. */
export interface ChunkOptions extends SignalOption {
  /** The lowest key hash, and the highest; both inclusive. By default, all. */
  start?: Uint8Array;
  end?: Uint8Array;
  /** The most keys in one chunk, up to the default of 4,096. */
  limit?: number;
}

/** A key's proof, with the value that it proves. */
export interface ProvedValue extends Proved {
  /** `undefined` if the proof is one of absence. */
  value: Uint8Array | undefined;
}

/** `version` and `root` are those of `to`. */
export interface ProvedChanges extends Proved {
  oldVersion: number;
  oldRoot: Uint8Array;
}

/** A key of a past state, with its value. */
export interface StateEntry {
  key: Uint8Array;
  value: Uint8Array;
  /** Of the commit that last put the key. */
  version: number;
}

/** A value that was put again differs in its version alone. */
export interface Difference {
  key: Uint8Array;
  before: Uint8Array | undefined;
  after: Uint8Array | undefined;
}
