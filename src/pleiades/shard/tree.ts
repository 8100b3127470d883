// What a shard needs of its tree. The native and the pure-JS back end each provide it.
import { HASH_BYTES } from '../../commitment/constants.js';
import { ABSENT, type RootList } from '../../proof/top.js';
import type { Subtree, Tree } from '../../proof/tree.js';
import type { Chunk } from '../staging/chunk.js';

export { ABSENT, type RootList };

/** A routed chunk as part of a block. Later runs win over earlier ones. */
export interface Run {
  chunk: Chunk;
  version: number;
  /** Where its commit starts in the journal; the chunk's `places` count from there. */
  journalOffset: number;
}

/** Key hash and value hash of each leaf. The version ABSENT deletes. */
export interface LeafList {
  pairs: Uint8Array;
  versions: Float64Array;
  /** For leaves from files, the sequence and the journal offset of each one's row. */
  rows?: Float64Array;
}

/** A node's entry in a snapshot; or, with sequence 0, an unsaved leaf's row in the open journal. */
export interface Place {
  sequence: number;
  offset: number;
}

export interface TreeSize {
  keys: number;
  memoryBytes: number;
  /** Those that did not go through the thread's Hashing. */
  hashes: number;
}

export interface PartitionRange {
  first: number;
  end: number;
}

/** Where a speculation lies: on the layers `below`, lowest first. With an id, it is kept as a layer itself. */
export interface LayerStack {
  id: number | undefined;
  below: Float64Array;
}

/** Rows from key hashes to what is kept of each leaf; or a word on the newest or the oldest undoable commit. */
export type LeafChange = { pages: Uint8Array[]; isUndoable: boolean } | 'undo' | 'forget';

/** What lets the calling thread read a shard's leaves: a native tree's id, or a JS tree's changes. */
export type LeafNews = number | { shard: number; changes: LeafChange[] };

export interface ShardTree {
  /** `replaced` undoes the block when it is given to `undo`. */
  apply(runs: readonly Run[], listsReplaced: boolean): { roots: RootList; replaced?: LeafList };
  /** The roots that `apply` would give. The tree stays as it is. */
  speculate(runs: readonly Run[], stack: LayerStack): RootList;
  dropLayer(id: number): void;
  /** Takes back the newest block that listed what it replaced. */
  undo(replaced: LeafList): RootList;
  /** The oldest such block is not going to be undone. */
  forget(): void;
  restore(leaves: LeafList): RootList;
  /** Gives restored leaves their values: a row for each pair of hashes. */
  loadValues(pairs: Uint8Array, rows: Uint8Array): void;
  takeNews(): LeafNews;
  /** Marks nodes as saved; see `Restore.labels`. False if the labels do not fit the partition's shape. */
  label(partition: number, labels: Uint32Array): boolean;
  /** The entries of what changed since the last save. Good until the next call. */
  save(partition: number, sequence: number): Uint8Array;
  /** Good until the tree changes. */
  partition(partition: number): Tree;
  /** For a subtree of `partition()`, in a tree that keeps history. */
  placeOf(subtree: Subtree): Place;
  size(): TreeSize;
}

export function listRoots(roots: readonly (readonly [partition: number, tree: Tree])[]): RootList {
  const hashes = new Uint8Array(roots.length * HASH_BYTES);
  roots.forEach(([, tree], i) => tree && hashes.set(tree.hash, i * HASH_BYTES));
  return {
    partitions: Uint16Array.from(roots, ([partition]) => partition),
    hashes,
    versions: Float64Array.from(roots, ([, tree]) => tree?.open().version ?? ABSENT),
  };
}
