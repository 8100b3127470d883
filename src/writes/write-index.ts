// A block's writes are kept as journal rows, in the order made, and never as objects. That is all a commit needs. A read
// needs the last write to its key, so this indexes the rows where they lie, and only once somebody reads. A savepoint is
// just a position among them, and going back to it cuts the rows off there.
import { describe } from '../commitment/guards.js';
import { rangeError, typeError } from '../errors.js';
import { RowCursor } from '../snapshot/format/rows.js';
import { tableHash } from './table-hash.js';

/** A place between two rows. `rowCount` is of the rows before it in its page. */
export interface RowPosition {
  readonly page: number;
  readonly offset: number;
  readonly rowCount: number;
}

/** Journal rows in write order, none split between pages. Only the last page grows. */
export interface RowPages {
  readonly pageCount: number;
  bytesOf(page: number): Uint8Array;
  lengthOf(page: number): number;
}

export interface RevertiblePages extends RowPages {
  end(): RowPosition;
  /** Drops the rows after the position. */
  truncate(position: RowPosition): void;
}

/** A point in a view's writes, for `revertTo`. */
export interface Savepoint {
  readonly [Symbol.toStringTag]: 'Savepoint';
}

class Mark implements Savepoint {
  readonly position: RowPosition;
  /** How many savepoints it lies within. */
  readonly depth: number;

  constructor(position: RowPosition, depth: number) {
    this.position = position;
    this.depth = depth;
  }

  get [Symbol.toStringTag](): 'Savepoint' {
    return 'Savepoint';
  }
}

// The words of a row's entry. Rows are numbered from 1, so that 0 is none.
const PAGE = 0;
const OFFSET = 1;
const HASH = 2;
const REPLACED_ROW = 3;
const ENTRY_WORDS = 4;

/** So few that both arrays start on the JavaScript heap. */
const FIRST_CAPACITY = 4;
/** Below this, allocating costs more than the room does in the processor's cache. */
const QUICK_GROWTH_ROWS = 2048;
const NO_WORDS = new Int32Array(0);
const MAX_SPARE_ROWS = 2 ** 16;

/** The entries and slots of an index that has ended. Blocks are alike, so the next large one need not grow step by step. */
let spare: [Int32Array<ArrayBuffer>, Int32Array<ArrayBuffer>] | undefined;

function arraysFor(capacity: number): NonNullable<typeof spare> {
  const arrays = spare;
  if (!arrays || capacity < QUICK_GROWTH_ROWS || arrays[0].length < capacity * ENTRY_WORDS)
    return [new Int32Array(capacity * ENTRY_WORDS), new Int32Array(4 * capacity)];
  spare = undefined;
  arrays[1].fill(0);
  return arrays;
}

/** Rows are indexed at the next `find`, so a block that is only written costs nothing here. */
export class WriteIndex {
  #pages: RowPages;
  readonly #cursor = new RowCursor();
  readonly #marks: Mark[] = [];
  #entries = NO_WORDS;
  /** Open addressing, at most half full. A slot is a hash and the last row with that key. */
  #slots = NO_WORDS;
  #rowCount = 0;
  // Where the first row that is not indexed starts.
  #page = 0;
  #offset = 0;

  constructor(pages: RowPages) {
    this.#pages = pages;
  }

  /** For when the same rows have come to be held by something else. */
  moveTo(pages: RowPages): this {
    this.#pages = pages;
    return this;
  }

  get isEmpty(): boolean {
    const pages = this.#pages;
    return this.#rowCount === 0 && this.#page + 1 >= pages.pageCount && this.#offset >= pages.lengthOf(this.#page);
  }

  /** Forgets the rows before the position, and will index only those after it. */
  skipTo({ page, offset }: RowPosition): void {
    this.release();
    [this.#page, this.#offset] = [page, offset];
  }

  /** Gives up its memory, and indexes the rows afresh if it is used again. */
  release(): void {
    if (this.#rowCount >= QUICK_GROWTH_ROWS && this.#entries.length <= MAX_SPARE_ROWS * ENTRY_WORDS)
      spare = [this.#entries, this.#slots];
    this.#entries = this.#slots = NO_WORDS;
    this.#rowCount = this.#page = this.#offset = 0;
  }

  /** The last write to the key, whose `tableHash` is given. The cursor is good until the next call or write. */
  find(key: Uint8Array, hash: number, start = 0, length = key.length): RowCursor | undefined {
    this.#catchUp();
    if (this.#rowCount === 0) return undefined;
    return this.#slots[this.#slotOfKey(hash, key, start, length) + 1] === 0 ? undefined : this.#cursor;
  }

  /** `pages` are the ones that are indexed, here and in `revertTo`. */
  savepoint(pages: RevertiblePages): Savepoint {
    const last = this.#marks.at(-1);
    const end = pages.end();
    if (last && !isBefore(last.position, end)) return last;
    const mark = new Mark(end, this.#marks.length);
    this.#marks.push(mark);
    return mark;
  }

  /** Returns whether any write was undone. The savepoints after `mark` are gone. */
  revertTo(pages: RevertiblePages, mark: Savepoint): boolean {
    if (!(mark instanceof Mark)) throw typeError(`revertTo takes what savepoint() returned; got ${describe(mark)}`);
    if (this.#marks[mark.depth] !== mark) {
      throw rangeError("this savepoint is another view's, or was undone by a revertTo of an earlier one");
    }
    const { page, offset } = mark.position;
    let hasLaterRows = pages.lengthOf(page) > offset;
    for (let later = page + 1; later < pages.pageCount; later++) hasLaterRows ||= pages.lengthOf(later) > 0;
    if (!hasLaterRows) return false;
    pages.truncate(mark.position);
    this.#marks.length = mark.depth + 1;
    this.#unindexFrom(page, offset);
    return true;
  }

  #catchUp(): void {
    const pages = this.#pages;
    for (; ; this.#page++, this.#offset = 0) {
      const length = pages.lengthOf(this.#page);
      while (this.#offset < length) this.#indexNext(pages.bytesOf(this.#page));
      if (this.#page + 1 >= pages.pageCount) return;
    }
  }

  #indexNext(bytes: Uint8Array): void {
    if ((this.#rowCount + 1) * ENTRY_WORDS >= this.#entries.length) this.#grow();
    const { keyStart, keyLength, end } = this.#cursor.moveTo(bytes, this.#offset);
    const hash = tableHash(bytes, keyStart, keyLength);
    const slot = this.#slotOfKey(hash, bytes, keyStart, keyLength);
    const entries = this.#entries;
    const at = ++this.#rowCount * ENTRY_WORDS;
    entries[at + PAGE] = this.#page;
    entries[at + OFFSET] = this.#offset;
    entries[at + HASH] = this.#slots[slot] = hash;
    entries[at + REPLACED_ROW] = this.#slots[slot + 1];
    this.#slots[slot + 1] = this.#rowCount;
    this.#offset = end;
  }

  /** Newest first, which leaves the slots exactly as they were, so that no probe is cut short. */
  #unindexFrom(page: number, offset: number): void {
    const entries = this.#entries;
    for (; this.#rowCount > 0; this.#rowCount--) {
      const at = this.#rowCount * ENTRY_WORDS;
      if ((entries[at + PAGE] - page || entries[at + OFFSET] - offset) < 0) break;
      this.#slots[this.#slotOfRow(entries[at + HASH], this.#rowCount) + 1] = entries[at + REPLACED_ROW];
    }
    if ((this.#page - page || this.#offset - offset) > 0) [this.#page, this.#offset] = [page, offset];
  }

  /** The key's slot, with the cursor on its row; or the empty slot where it belongs. */
  #slotOfKey(hash: number, key: Uint8Array, start: number, length: number): number {
    const slots = this.#slots;
    const mask = slots.length - 1;
    for (let slot = (hash << 1) & mask; ; slot = (slot + 2) & mask) {
      const at = slots[slot + 1] * ENTRY_WORDS;
      if (at === 0) return slot;
      if (slots[slot] !== hash) continue;
      const row = this.#cursor.moveTo(this.#pages.bytesOf(this.#entries[at + PAGE]), this.#entries[at + OFFSET]);
      if (row.hasKey(key, start, length)) return slot;
    }
  }

  #slotOfRow(hash: number, row: number): number {
    const mask = this.#slots.length - 1;
    let slot = (hash << 1) & mask;
    while (this.#slots[slot + 1] !== row) slot = (slot + 2) & mask;
    return slot;
  }

  #grow(): void {
    const factor = this.#rowCount < QUICK_GROWTH_ROWS ? 4 : 2;
    const capacity = Math.max(FIRST_CAPACITY, (factor * this.#entries.length) / ENTRY_WORDS);
    const [entries, slots] = arraysFor(capacity);
    entries.set(this.#entries);
    [this.#entries, this.#slots] = [entries, slots];
    for (let row = 1; row <= this.#rowCount; row++) {
      const hash = entries[row * ENTRY_WORDS + HASH];
      const slot = this.#slotOfRow(hash, entries[row * ENTRY_WORDS + REPLACED_ROW]);
      slots[slot] = hash;
      slots[slot + 1] = row;
    }
  }
}

function isBefore(a: RowPosition, b: RowPosition): boolean {
  return (a.page - b.page || a.offset - b.offset) < 0;
}
