// What a shard needs of a tree. The native and the pure-JS back end each provide it.
import { ABSENT, type RootList } from '../../proof/top.js';
import type { Restore } from '../../snapshot/reader/restore.js';
import type { Tray } from '../staging/tray.js';
import type { JournalTarget } from './journal-part.js';

export { ABSENT, type RootList };

export interface PartitionRange {
  first: number;
  end: number;
}

/** Some partitions of a state, and the state that they follow from. */
export interface Job extends PartitionRange {
  state: number;
  base: number;
  /** Nothing else needs the base, so those partitions of it are released. */
  takesOver: boolean;
}

export interface Block {
  /** Later trays win over earlier ones. */
  trayIds: number[];
  version: number;
  isCommit?: boolean;
  /** Of a commit with a directory. */
  journal?: JournalTarget;
  /** The most that a view's state adds to its base. */
  viewBytes?: number;
  /** The base has the block's first writes, and these are the rest. For `adopt`: the state was built that way. */
  isIncrement?: boolean;
  /** For a state that is being committed: it may lack places that its base has. */
  inherits?: boolean;
}

/** The JS back end's changed leaves for the calling thread: rows from key hashes to what it keeps of each. */
export type LeafNews = Uint8Array[] | undefined;

export interface Built {
  roots: RootList;
  addedKeys: number;
}

/** The methods after `begin` work on its job. The trays are routed. */
export interface ShardTree {
  /** Those that did not go through the thread's Hashing. */
  readonly hashCount: number;
  begin(job: Job): void;
  build(trays: readonly Tray[], block: Block): Built;
  /** Makes a state that is built already the commit after its base. */
  adopt(trays: readonly Tray[], block: Block): RootList;
  /** Gives the state its base's partitions as they are. */
  share(): void;
  release(): void;
  /** For one partition. */
  restore(leaves: Restore): Built;
  /** Gives restored leaves their values: a row for each pair of hashes. */
  loadValues(pairs: Uint8Array, rows: Uint8Array): void;
  /** Marks nodes as saved; see `Restore.labels`. False if the labels do not fit the partition's shape. */
  label(partition: number, labels: Uint32Array): boolean;
  /**
   * Hands over the entries of each partition that has changed since the last save; they are good during that call.
   * The job's base is a later state. Returns each partition's number, and its root's sequence (0 if empty) and offset.
   */
  save(sequence: number, version: number, take: (partition: number, entries: Uint8Array) => void): Uint32Array;
  takeNews(): LeafNews;
}
