// The committed leaves, as the calling thread sees them without asking a shard.
import type { PackedReads, PackedValues } from '../../commitment/reads.js';
import type { Value } from '../../state/source.js';
import type { KeyList } from '../../writes/key-list.js';
import type { ValueList } from '../../writes/value-list.js';
import type { LeafNews } from '../shard/tree.js';
import type { State } from '../state.js';

/** Where a leaf's row is. */
export interface LeafPlace {
  partition: number;
  version: number;
  /** Of the file that ends the row's stretch, or 0 if the leaf does not know it. */
  sequence: number;
  rowOffset: number;
}

/** Those of one state. */
export interface Leaves {
  has(key: Uint8Array): boolean;
  /** This and the next two need `keepValues`. */
  get(key: Uint8Array): Value;
  getMany(keys: readonly Uint8Array[]): Value[];
  /** `present` gets 2 for a value of another size. */
  getPacked?(reads: PackedReads, result: PackedValues): void;
  /** For tables, as their `Rows` has them. */
  getEach?(keys: KeyList, values: ValueList, maxBytes: number): void;
  hasEach?(keys: KeyList, flags: Uint8Array): void;
  /** For a store whose values are in its files. The place is good until the next call. */
  find(key: Uint8Array): LeafPlace | undefined;
  /** Whether these bytes are the value of the leaf last found. */
  isValue(bytes: Uint8Array, start: number, length: number): boolean;
  /** Names the commit that follows, in whose state the partitions that it takes over are then read. */
  passTo?(heir: Leaves): void;
  close(): void;
}

/** Gives out the leaves of states. */
export interface LeafSource {
  /** Held on this thread, beside the trees. */
  readonly bytes: number;
  /** For a commit. They answer rightly for every key that no later commit writes. On the JS back end, once it has finished. */
  ofCommit(state: State): Leaves;
  /** For a state that the caller holds. On the JS back end, it is that of the last commit that has finished. */
  ofHeld(state: State): Leaves;
  /** These three keep the JS back end's copy in step. They are called in the order of the commits. */
  learnWritten?(news: readonly LeafNews[]): void;
  learnSaved?(news: LeafNews): void;
  revertTo?(held: Leaves): void;
  close?(): void;
}
