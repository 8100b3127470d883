import type { LeafNews } from '../shard/tree.js';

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
  close(): void;
}
