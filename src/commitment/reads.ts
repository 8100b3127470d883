// The arguments and results of reads, which states and tables share.
import type { HashOption } from './suite.js';

/** Says which state a read is meant for, and the read is refused on another. A commit's or a proof's result will do. */
export interface ReadOptions {
  version?: number;
  root?: Uint8Array;
  hash?: HashOption;
  /** Checked at the call. */
  signal?: { throwIfAborted(): void };
}

/** Keys of one size, end to end, whose values all have one size too. */
export interface PackedReads {
  keys: Uint8Array;
  keySize: number;
  valueSize: number;
}

/** Row i is at `i * valueSize`. For an absent key, `present[i]` is 0 and the row is zeros. */
export interface PackedValues {
  values: Uint8Array;
  present: Uint8Array;
}
