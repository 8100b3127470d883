import { KeyList } from '../writes/key-list.js';
import { NO_BYTES, type Page } from './pages.js';
import { compareFrom, sortedIndexes } from './sort.js';

/** What an edit of the leaves has in place of a page, to say that its key is to be there. */
const PRESENT: Page = NO_BYTES;

/** Changes to the keys of one level, in key order. Above the leaves, they are the changed pages of the level below. */
export class Edits {
  readonly keys = new KeyList();
  /** Undefined removes the key. */
  readonly pages: (Page | undefined)[] = [];
  /** False for a page that was copied only for the sake of those under it. */
  readonly isWrite: boolean[] = [];
  /** For a page that takes the place of one with its bound, that one's index in its parent. Otherwise -1. */
  readonly places: number[] = [];
  /** Roughly, the memory that the bounds which are new take in their branches. */
  addedBytes = 0;

  get count(): number {
    return this.keys.count;
  }

  add(bytes: Uint8Array, start: number, length: number, page: Page | undefined, isWrite: boolean, place = -1): void {
    this.places.push(place);
    this.keys.add(bytes, start, length);
    this.pages.push(page);
    this.isWrite.push(isWrite);
  }
}

/**
 * The last write to each of the keys from `first` on, without their first `skip` bytes. If `wasPresent` is given, writes
 * that neither add nor remove a row are left out.
 */
export function netEdits(
  keys: KeyList,
  first: number,
  skip: number,
  isPut: Uint8Array,
  wasPresent?: Uint8Array,
): Edits {
  const order = sortedIndexes(keys, first, skip);
  const edits = new Edits();
  for (let i = 0; i < order.length; i++) {
    const index = order[i];
    if (wasPresent && isPut[index] === wasPresent[index]) continue;
    if (i + 1 < order.length && compareFrom(keys, index, order[i + 1], skip) === 0) continue;
    edits.add(
      keys.bytes,
      keys.startOf(index) + skip,
      keys.lengthOf(index) - skip,
      isPut[index] ? PRESENT : undefined,
      true,
    );
  }
  return edits;
}
