// Bytes of the files, in one ring of fixed size. The oldest are overwritten, and nothing is an object.
import { viewOf } from '../../runtime/flat.js';
import { READ_OFFSET } from '../directory/readable-file.js';

/** Room for the largest item and the extent it is cut from. */
const MIN_BYTES = 768 * 1024;
const MAX_BYTES = 2 ** 30 + 2 ** 29;
/** So that an entry at the very end can be decoded in place. */
const SLACK_BYTES = 128;
const BYTES_PER_SLOT = 512;

// The words of a slot. Its first three are the key.
const POSITION = 3;
const LAP = 4;
const TAG = 5;
const SLOT_WORDS = 8;

export class PageCache {
  readonly bytes: Uint8Array;
  readonly view: DataView;
  readonly numbers: Float64Array;
  /** Of the item last found: what `put` was given. */
  tag = 0;

  readonly #capacity: number;
  readonly #slots: Int32Array;
  readonly #shift: number;
  #head = READ_OFFSET;
  /** Starts beyond the reach of the empty slots. */
  #lap = 2;

  constructor(maxBytes: number) {
    const totalBytes = Math.min(Math.max(maxBytes, MIN_BYTES), MAX_BYTES);
    this.#shift = Math.clz32(totalBytes / BYTES_PER_SLOT) + 1;
    this.#slots = new Int32Array(2 ** (32 - this.#shift) * SLOT_WORDS);
    this.#capacity = (totalBytes - this.#slots.byteLength - SLACK_BYTES) & ~7;
    // The system lends this memory only as it is touched.
    this.bytes = new Uint8Array(this.#capacity + SLACK_BYTES);
    this.view = viewOf(this.bytes);
    this.numbers = new Float64Array(this.bytes.buffer);
  }

  clear(): void {
    this.#lap += 2;
    this.#head = READ_OFFSET;
  }

  /** The first of the two slots, one cache line, in which the key may be. */
  #slotOf(a: number, b: number, c: number): number {
    const mixed = Math.imul(Math.imul(a, 0x9e3779b1) ^ Math.imul(b, 0x85ebca6b) ^ Math.imul(c, 0x27d4eb2f), 0xc2b2ae35);
    return ((mixed >>> this.#shift) & ~1) * SLOT_WORDS;
  }

  /** The item's position in `bytes`, or -1. */
  find(a: number, b: number, c: number): number {
    const slots = this.#slots;
    const first = this.#slotOf(a, b, c);
    for (let slot = first; slot <= first + SLOT_WORDS; slot += SLOT_WORDS) {
      if (slots[slot + 2] !== (c | 0) || slots[slot] !== (a | 0) || slots[slot + 1] !== b) continue;
      const position = slots[slot + POSITION];
      if (slots[slot + LAP] !== this.#lapOf(position)) continue;
      this.tag = slots[slot + TAG];
      return position;
    }
    return -1;
  }

  #lapOf(position: number): number {
    return (position < this.#head ? this.#lap : this.#lap - 1) | 0;
  }

  /** Takes the place of the oldest items. The position is a multiple of 8. */
  allocate(length: number): number {
    if (this.#head + length > this.#capacity) {
      this.#head = READ_OFFSET;
      this.#lap++;
    }
    const position = this.#head;
    this.#head += (length + 7) & ~7;
    return position;
  }

  /** Names bytes that were just allocated, or that lie within an item just found. */
  put(a: number, b: number, c: number, position: number, tag: number): void {
    const slots = this.#slots;
    const slot = this.#slotOf(a, b, c);
    for (let word = slot; word <= slot + TAG; word++) slots[word + SLOT_WORDS] = slots[word];
    slots[slot] = a;
    slots[slot + 1] = b;
    slots[slot + 2] = c;
    slots[slot + POSITION] = position;
    slots[slot + LAP] = this.#lapOf(position);
    slots[slot + TAG] = this.tag = tag;
  }
}
