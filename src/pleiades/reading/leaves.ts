import type { LeafNews } from '../shard/tree.js';

/** Where a leaf's row is. */
export interface LeafPlace {
  partition: number;
  version: number;
  /** Of the file that ends the row's stretch, or 0 while the leaf is unsaved. */
  sequence: number;
  rowOffset: number;
}

/**
 * The committed leaves, as the calling thread sees them without asking a shard. It answers rightly for every key that
 * no unfinished commit writes.
 */
export interface Leaves {
  /** Held on this thread, beside what the shards report. */
  readonly bytes: number;
  /** Takes what came with a shard's change, in the order of the changes. */
  learn(news: LeafNews): void;
  has(key: Uint8Array): boolean;
  /** This and `getMany` need `keepValues`. */
  get(key: Uint8Array): Uint8Array | undefined;
  getMany(keys: readonly Uint8Array[]): (Uint8Array | undefined)[];
  /** For a store whose values are in its files. The place is good until the next call. */
  find(key: Uint8Array): LeafPlace | undefined;
  /** Whether these bytes are the value of the leaf last found. */
  isValue(bytes: Uint8Array, start: number, length: number): boolean;
  close(): void;
}
