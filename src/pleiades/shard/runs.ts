import { HASH_BYTES } from '../../commitment/constants.js';
import type { TreeWrite } from '../../proof/overlay.js';
import type { LeafNode } from '../../proof/tree.js';
import { PAIR_BYTES } from '../staging/chunk.js';
import { ABSENT, type Run } from './tree.js';

export interface JournalledLeaf extends LeafNode {
  readonly journalOffset: number;
}

/** For 32 bytes, a loop is quicker than `slice`, and its result stays on the JavaScript heap. */
export function copyHash(source: Uint8Array, offset: number): Uint8Array {
  const hash = new Uint8Array(HASH_BYTES);
  for (let i = 0; i < HASH_BYTES; i++) hash[i] = source[offset + i];
  return hash;
}

export function writeOfPair(
  pairs: Uint8Array,
  index: number,
  version: number,
  journalOffset: number,
): TreeWrite | JournalledLeaf {
  const keyHash = copyHash(pairs, index * PAIR_BYTES);
  if (version === ABSENT) return { kind: 'delete', keyHash };
  return { kind: 'leaf', keyHash, valueHash: copyHash(pairs, index * PAIR_BYTES + HASH_BYTES), version, journalOffset };
}

/** The runs' writes to the partitions from `first` to `end`; those to one key are in order. */
export function writesOf(runs: readonly Run[], first: number, end = first + 1): TreeWrite[] {
  const writes: TreeWrite[] = [];
  for (const { chunk, version, journalOffset } of runs) {
    const { places } = chunk;
    for (let i = chunk.starts[first]; i < chunk.starts[end]; i++) {
      const tag = chunk.tags[2 * i];
      writes.push(writeOfPair(chunk.pairs, i, tag & 1 ? ABSENT : version, journalOffset + places[i]));
    }
  }
  return writes;
}
