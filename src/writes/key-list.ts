import { rangeError } from '../errors.js';
import { withRoom } from '../runtime/flat.js';

/** Byte order of two keys that lie within larger arrays. */
export function compareAt(
  a: Uint8Array,
  aStart: number,
  aLength: number,
  b: Uint8Array,
  bStart: number,
  bLength: number,
): number {
  const shared = aLength < bLength ? aLength : bLength;
  for (let i = 0; i < shared; i++) {
    const difference = a[aStart + i] - b[bStart + i];
    if (difference !== 0) return difference;
  }
  return aLength - bLength;
}

/** From this length on, making a subarray for `set` pays. */
const LONG_COPY_BYTES = 48;

export function copyBytesAt(target: Uint8Array, to: number, source: Uint8Array, from: number, length: number): void {
  if (length >= LONG_COPY_BYTES) target.set(source.subarray(from, from + length), to);
  else for (let i = 0; i < length; i++) target[to + i] = source[from + i];
}

/** Keys of any lengths, back to back. Key `i` ends at `ends[i]`, where the next one starts. */
export class KeyList {
  bytes = new Uint8Array(64);
  ends = new Uint32Array(8);
  count = 0;

  startOf(index: number): number {
    return index === 0 ? 0 : this.ends[index - 1];
  }

  lengthOf(index: number): number {
    return this.ends[index] - this.startOf(index);
  }

  /** A view, good until the list changes. */
  at(index: number): Uint8Array {
    return this.bytes.subarray(this.startOf(index), this.ends[index]);
  }

  add(source: Uint8Array, start: number, length: number): void {
    const at = this.#reserve(length);
    if (length === source.length) this.bytes.set(source, at);
    else copyBytesAt(this.bytes, at, source, start, length);
  }

  addAfter(prefix: Uint8Array, source: Uint8Array, start: number, length: number): void {
    const at = this.#reserve(prefix.length + length);
    this.bytes.set(prefix, at);
    copyBytesAt(this.bytes, at + prefix.length, source, start, length);
  }

  #reserve(length: number): number {
    const start = this.startOf(this.count);
    if (start + length > this.bytes.length) this.#grow(start + length);
    if (this.count === this.ends.length) this.ends = withRoom(this.ends, this.count + 1);
    this.ends[this.count++] = start + length;
    return start;
  }

  #grow(length: number): void {
    if (length >= 2 ** 31) throw rangeError("one block's keys in one table must take less than 2 GiB", 'TOO_LARGE');
    this.bytes = withRoom(this.bytes, length);
  }
}
