import { rangeError } from '../errors.js';
import { withRoom } from '../runtime/flat.js';
import { copyBytesAt } from './key-list.js';

const FIRST_BYTES = 2 ** 17;
const FIRST_VALUES = 256;
/** What one large read took is given back at the next. */
const MAX_KEPT_BYTES = 2 ** 24;

/** The values of a `KeyList`'s keys, in memory that is used again. */
export class ValueList {
  bytes = new Uint8Array(0);
  starts = new Int32Array(0);
  /** -1 for an absent key. */
  lengths = new Int32Array(0);
  count = 0;
  byteLength = 0;

  /** Empties it, with room for so many values. */
  begin(count: number): void {
    this.count = this.byteLength = 0;
    if (this.bytes.length === 0 || this.bytes.length > MAX_KEPT_BYTES) this.bytes = new Uint8Array(FIRST_BYTES);
    if (count <= this.lengths.length) return;
    this.starts = new Int32Array(Math.max(count, FIRST_VALUES));
    this.lengths = new Int32Array(this.starts.length);
  }

  reserve(byteCount: number): void {
    if (this.byteLength + byteCount >= 2 ** 31)
      throw rangeError('the pages that one block changes in one table must take less than 2 GiB', 'TOO_LARGE');
    this.bytes = withRoom(this.bytes, this.byteLength + byteCount);
  }

  /** Sets or replaces a value. */
  set(index: number, source: Uint8Array, start: number, length: number): void {
    this.starts[index] = this.byteLength;
    this.lengths[index] = length;
    if (length <= 0) return;
    if (this.byteLength + length > this.bytes.length) this.reserve(length);
    copyBytesAt(this.bytes, this.byteLength, source, start, length);
    this.byteLength += length;
  }
}
