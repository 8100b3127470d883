/**
 * The key space is cut into partitions by the top bits of the key hash. Each is one stream of a snapshot and
 * belongs to one shard, so the files do not depend on the number of threads.
 */
export const PARTITION_BITS = 10;
export const PARTITION_COUNT = 2 ** PARTITION_BITS;

export function partitionOf(keyHash: Uint8Array): number {
  return ((keyHash[0] << 8) | keyHash[1]) >> (16 - PARTITION_BITS);
}
