import { PARTITION_COUNT } from '../../commitment/partitions.js';

/** The stream of the inner nodes above the partitions. */
export const TOP_STREAM = PARTITION_COUNT;

/** Where a node was first written. Compaction moves bytes but keeps addresses, so a live writer's stay valid. */
export interface Address {
  /** The snapshot's place in the chain, from 1. */
  sequence: number;
  stream: number;
  /** Bytes from the start of that snapshot's stream. */
  offset: number;
}
