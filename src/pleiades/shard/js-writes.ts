// Routed writes as the objects that the JS back end's trees are made of.
import { HASH_BYTES } from '../../commitment/constants.js';
import type { TreeWrite } from '../../proof/overlay.js';
import type { LeafNode } from '../../proof/tree.js';
import { type Tray, PAIR_BYTES } from '../staging/tray.js';
import { ABSENT, type Block } from './tree.js';

export interface JournalledLeaf extends LeafNode {
  /** Known once its block is committed. */
  journalOffset: number;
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

/** The writes to the partitions from `first` to `end`; those to one key are in order. */
export function writesOf(
  trays: readonly Tray[],
  { version, journal }: Pick<Block, 'version' | 'journal'>,
  first: number,
  end = first + 1,
): TreeWrite[] {
  const writes: TreeWrite[] = [];
  for (const tray of trays) {
    if (tray.starts[first] === tray.starts[end]) continue;
    const { places } = tray;
    for (let i = tray.starts[first]; i < tray.starts[end]; i++) {
      const isDelete = tray.tags[2 * i] & 1;
      writes.push(writeOfPair(tray.pairs, i, isDelete ? ABSENT : version, journal ? journal.start + places[i] : 0));
    }
  }
  return writes;
}
