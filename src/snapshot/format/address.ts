import { PARTITION_COUNT } from '../../commitment/partitions.js';

/** The stream of the inner nodes above the partitions. */
export const TOP_STREAM = PARTITION_COUNT;
export const JOURNAL_STREAM = TOP_STREAM + 1;
export const INDEX_STREAM = TOP_STREAM + 2;

/** The journal, as far as one partition's leaves point into it. Only an archive stores these apart. */
export function rowStream(partition: number): number {
  return INDEX_STREAM + 1 + partition;
}

/** Where a node was first written. Compaction moves bytes but keeps addresses, so a live writer's stay valid. */
export interface Address {
  /** The file's place in the chain, from 1. */
  sequence: number;
  stream: number;
  /** Bytes from the start of that file's stream; for the journal and the index, from the start of its stretch. */
  offset: number;
}

export function isSameAddress(a: Address | undefined, b: Address | undefined): boolean {
  return a?.sequence === b?.sequence && a?.offset === b?.offset && a?.stream === b?.stream;
}
