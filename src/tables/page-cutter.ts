// Neighbouring pages of one level, joined with their edits, and then cut into new pages.
import { MAX_WEIGHT, PART_WEIGHT, weightOf } from '../commitment/table-keys.js';
import { writeVarint } from '../commitment/varint.js';
import { withRoom } from '../runtime/flat.js';
import type { Edits } from './edits.js';
import { compareAt, copyBytesAt } from '../writes/key-list.js';
import { Branch, bytesOf, keyLengthAt, keyStartAt, lengthOf, type Page, spansOf, startOf } from './pages.js';
import { newLeaf } from './slab.js';

const BOUND_OVERHEAD_BYTES = 24;
const FIRST_BYTES = new Uint8Array(16 * 1024);

/** A page as it was, and where its bound is written. */
interface OldPage {
  page: Page;
  parent: Branch;
  index: number;
}

/** Only one is in use at a time. */
export class PageCutter {
  weight = 0;
  /** Whether any key was added or removed. */
  isChanged = false;
  readonly #level: number;
  #bytes = FIRST_BYTES;
  #length = 0;
  #children: (Page | undefined)[] = [];
  #old: OldPage[] = [];
  /** How many of the old pages `finish` has accounted for. */
  #replaced = 0;

  constructor(level: number) {
    this.#level = level;
  }

  begin(): void {
    this.weight = this.#length = this.#replaced = 0;
    this.isChanged = false;
    this.#old = [];
    if (this.#level > 0) this.#children = [];
  }

  /** Appends the keys of a parent's child, under the edits from `edit` up to `endEdit`. */
  take(page: Page, parent: Branch, index: number, edits: Edits, edit: number, endEdit: number): void {
    this.#old.push({ page, parent, index });
    const bytes = bytesOf(page);
    const children = page instanceof Branch ? page.children : undefined;
    const { keys, pages } = edits;
    let uncopied = 0;
    let offset = 0;
    let child = 0;
    let weight = 0;
    for (; edit < endEdit; edit++) {
      const start = keys.startOf(edit);
      const length = keys.ends[edit] - start;
      let isListed = false;
      for (; offset < bytes.length; child++) {
        const ownStart = keyStartAt(bytes, offset);
        const ownLength = keyLengthAt(bytes, offset);
        const order = compareAt(bytes, ownStart, ownLength, keys.bytes, start, length);
        isListed = order === 0;
        if (order >= 0) break;
        weight += weightOf(ownLength);
        if (children) this.#children.push(children[child]);
        offset = ownStart + ownLength;
      }
      const given = pages[edit];
      const next = isListed ? keyStartAt(bytes, offset) + length : offset;
      if (isListed !== (given !== undefined)) {
        this.isChanged = true;
        this.#append(bytes, uncopied, offset - uncopied);
        uncopied = next;
        if (given) this.#insert(keys.bytes, start, length);
      }
      if (given) weight += weightOf(length);
      if (given && this.#level > 0) this.#children.push(given);
      if (isListed) child++;
      offset = next;
    }
    for (; offset < bytes.length; child++) {
      const length = keyLengthAt(bytes, offset);
      weight += weightOf(length);
      if (children) this.#children.push(children[child]);
      offset = keyStartAt(bytes, offset) + length;
    }
    this.#append(bytes, uncopied, bytes.length - uncopied);
    this.weight += weight;
  }

  /** Cuts the run into pages, and adds to `above` what that changes in the next level. */
  finish(above: Edits): void {
    const { parent, index } = this.#old[0];
    const bound = parent.spans[index];
    if (this.#level === 0 && this.weight > 0 && this.weight <= MAX_WEIGHT) {
      this.#place(above, parent.bytes, startOf(bound), lengthOf(bound), newLeaf(this.#bytes, 0, this.#length));
    } else this.#cut(above);
    while (this.#replaced < this.#old.length) this.#remove(above);
  }

  #cut(above: Edits): void {
    const bytes = this.#bytes;
    const parts = this.weight > MAX_WEIGHT ? Math.ceil(this.weight / PART_WEIGHT) : 1;
    let offset = 0;
    let weight = 0;
    let keyCount = 0;
    let lastKey = 0;
    for (let part = 1; offset < this.#length; part++) {
      const first = offset;
      const firstChild = keyCount;
      const keyBefore = lastKey;
      for (; weight * parts < part * this.weight; keyCount++) {
        lastKey = offset;
        weight += weightOf(keyLengthAt(bytes, offset));
        offset = keyStartAt(bytes, offset) + keyLengthAt(bytes, offset);
      }
      const start = keyStartAt(bytes, first);
      if (this.#level > 0) {
        const own = bytes.slice(first, offset);
        const spans = spansOf(own);
        const branch = new Branch(this.#level, own, spans, this.#children.slice(firstChild, keyCount));
        this.#place(above, bytes, start, lengthOf(spans[0]), branch);
      } else if (part === 1) {
        const { parent, index } = this.#old[0];
        const bound = parent.spans[index];
        this.#place(above, parent.bytes, startOf(bound), lengthOf(bound), newLeaf(bytes, 0, offset));
      } else {
        const shared = sharedLength(bytes, keyStartAt(bytes, keyBefore), keyLengthAt(bytes, keyBefore), start);
        this.#place(above, bytes, start, shared + 1, newLeaf(bytes, first, offset - first));
      }
    }
  }

  /** Adds a new page, after removing the old ones whose bounds are before its own. */
  #place(above: Edits, bound: Uint8Array, start: number, length: number, page: Page): void {
    let replaced: OldPage | undefined;
    while (this.#replaced < this.#old.length) {
      const old = this.#old[this.#replaced];
      const { parent, index } = old;
      const span = parent.spans[index];
      const order = compareAt(parent.bytes, startOf(span), lengthOf(span), bound, start, length);
      if (order > 0) break;
      if (order < 0) this.#remove(above);
      else {
        replaced = old;
        this.#replaced++;
      }
    }
    above.add(
      bound,
      start,
      length,
      page,
      !replaced || !areEqual(bytesOf(replaced.page), bytesOf(page)),
      replaced?.index,
    );
    if (!replaced) above.addedBytes += length + BOUND_OVERHEAD_BYTES;
  }

  #remove(above: Edits): void {
    const { parent, index } = this.#old[this.#replaced++];
    above.add(parent.bytes, startOf(parent.spans[index]), lengthOf(parent.spans[index]), undefined, true);
  }

  #insert(key: Uint8Array, start: number, length: number): void {
    this.#reserve(2);
    this.#length = writeVarint(this.#bytes, this.#length, length);
    this.#append(key, start, length);
  }

  #reserve(length: number): void {
    if (this.#length + length > this.#bytes.length) this.#bytes = withRoom(this.#bytes, this.#length + length);
  }

  #append(source: Uint8Array, start: number, length: number): void {
    this.#reserve(length);
    copyBytesAt(this.#bytes, this.#length, source, start, length);
    this.#length += length;
  }
}

/** How many bytes a key has in common with a higher one. */
function sharedLength(bytes: Uint8Array, start: number, length: number, higherStart: number): number {
  let shared = 0;
  while (shared < length && bytes[start + shared] === bytes[higherStart + shared]) shared++;
  return shared;
}

export function areEqual(a: Uint8Array, b: Uint8Array): boolean {
  return a.length === b.length && compareAt(a, 0, a.length, b, 0, b.length) === 0;
}
