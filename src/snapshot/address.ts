/**
 * The key space is cut into partitions by the top bits of the key hash. Each is one stream of a snapshot and
 * belongs to one shard, so the files do not depend on the number of threads.
 */
export const PARTITION_BITS = 10;
export const PARTITION_COUNT = 2 ** PARTITION_BITS;
/** The stream of the inner nodes above the partitions. */
export const TOP_STREAM = PARTITION_COUNT;

export function partitionOf(keyHash: Uint8Array): number {
  return ((keyHash[0] << 8) | keyHash[1]) >> (16 - PARTITION_BITS);
}

/** Where a node was first written. Compaction moves bytes but keeps addresses, so a live writer's stay valid. */
export interface Address {
  /** The snapshot's place in the chain, from 1. */
  sequence: number;
  stream: number;
  /** Bytes from the start of that snapshot's stream. */
  offset: number;
}
