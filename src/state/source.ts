// What each kind of state provides. Arguments arrive checked, but they are still the caller's: whatever is used after
// the call has returned must be copied. Results go to the caller as they are, so they are copies in private memory.
import type { ResolvedRange } from '../proof/build.js';
import type { Commit, Proved } from '../results.js';
import type { CheckedPacked } from '../writes/packed.js';
import type { Savepoint } from '../writes/write-index.js';
import type { PackedReads, PackedValues } from './packed-reads.js';
import type { BlockWrite, SharedBatch, SharedState } from './types.js';
import type { View } from './view.js';

export type Value = Uint8Array | undefined;

export interface SyncSource {
  getSync(key: Uint8Array): Value;
  hasSync(key: Uint8Array): boolean;
  /** Fills a result of zeros, faster than `getSync` for each key would. It throws `wrongValueSize` for a misfit. */
  getPacked?(reads: PackedReads, result: PackedValues): void;
}

export interface Source extends SyncSource {
  get(key: Uint8Array): Value | Promise<Value>;
  has(key: Uint8Array): boolean | Promise<boolean>;
  getMany(keys: readonly Uint8Array[]): Promise<Value[]>;
}

export interface ProofSource {
  prove(key: Uint8Array): Promise<Proved>;
  proveMany(keys: readonly Uint8Array[]): Promise<Proved>;
  proveRange(range: ResolvedRange): Promise<Proved>;
}

/** A committed state, which views can lie on: the store's newest, a pinned one or a past one. */
export interface Base extends Source, ProofSource {
  /** For messages, such as 'the newest version'. */
  readonly name: string;
  /** Whether it came from Hyades, which changes the advice and the code of a read meant for another version. */
  readonly isPast?: boolean;
  /** Undefined before the first commit. */
  readonly version: number | undefined;
  /** Undefined while it is not computed. It is copied before a caller sees it. */
  readonly root: Uint8Array | undefined;
  /** The name of the hash suite. */
  readonly hash: string;
  /** For a base of a live store that has a directory. */
  readonly files?: { readonly store: object; readonly directory: string; flush(): Promise<void> };
  /** A base that can change or end has this set, for `View.outdate`. Views keep it filled with those directly on it. */
  readonly views?: Set<View>;
  /** Runs before each call of the state and of its views, so it is hot. */
  checkLive(): void;
  draft(): Draft;
}

export interface Block<Kind = Draft> {
  readonly draft: Kind;
  readonly version: number;
}

/** The blocks from the base up. The last is the draft that is asked, and all are of its kind. */
export type Lineage<Kind = Draft> = readonly Block<Kind>[];

/**
 * The writes of one view. Its reads see them, then those of the drafts beneath, and then the base. The view sees to it
 * that nothing beneath a draft changes while it lives, and that none is used after `free` or `commit`.
 */
export interface Draft extends Source {
  /** No value deletes. */
  write(key: Uint8Array, value: Value): void;
  writePacked(writes: CheckedPacked): void;
  /** The batch is not checked yet. Returns runs of journal rows that hold all its writes to tables, and maybe others. */
  writeShared?(batch: SharedBatch): Uint8Array[];
  savepoint(): Savepoint;
  /** The savepoint is not checked yet. Returns whether any write was undone. */
  revertTo(savepoint: Savepoint): boolean;
  /** In write order, so a key may come again. They may be views of the draft's memory, good until it changes. */
  rows(): Iterable<BlockWrite>;
  child(): Draft;
  /** This and the next two answer for the writes as they are at the call. */
  root(lineage: Lineage): Promise<Uint8Array>;
  proofs(lineage: Lineage): ProofSource;
  witness(lineage: Lineage): Promise<Uint8Array>;
  share?(lineage: Lineage): SharedState;
  /** Does all that could fail. It is called for the whole lineage before any of it is committed. */
  prepareCommit?(): void;
  /** For a draft that lies on the base. It ends the draft, in place of `free`, and the base's version follows at once. */
  commit?(version: number): Promise<Commit>;
  /** The draft beneath it is about to be committed, so it lies on the base from now on. */
  lieOnBase?(): void;
  free(): void;
}
