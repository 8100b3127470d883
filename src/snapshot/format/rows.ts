// A journal is rows, one per write in the order written: key length, value length + 1 (0 deletes), key, value.
import { MAX_KEY_BYTES, MAX_VALUE_BYTES } from '../../commitment/constants.js';
import { writeVarint } from '../../commitment/varint.js';
import { sliceBytes } from '../../runtime/flat.js';

export const MAX_ROW_HEADER_BYTES = 7;
/** What a length reads as that does not end within four bytes. It is above every limit. */
const ENDLESS = 2 ** 28;

/** No `value` deletes. */
export interface Row {
  key: Uint8Array;
  value: Uint8Array | undefined;
}

/** Returns the offset after the row. */
export function writeRow(target: Uint8Array, offset: number, key: Uint8Array, value: Uint8Array | undefined): number {
  offset = writeVarint(target, offset, key.length);
  offset = writeVarint(target, offset, value === undefined ? 0 : value.length + 1);
  target.set(key, offset);
  offset += key.length;
  if (value === undefined) return offset;
  target.set(value, offset);
  return offset + value.length;
}

/** Decodes one row at a time, without an object for each. For rows from a file, check `isWithinLimits` and `end`. */
export class RowCursor {
  bytes: Uint8Array = new Uint8Array(0);
  keyStart = 0;
  keyLength = 0;
  /** -1 for a delete. */
  valueLength = 0;

  get valueStart(): number {
    return this.keyStart + this.keyLength;
  }

  /** Where the next row starts. */
  get end(): number {
    return this.valueStart + Math.max(this.valueLength, 0);
  }

  get isWithinLimits(): boolean {
    return this.keyLength <= MAX_KEY_BYTES && this.valueLength <= MAX_VALUE_BYTES;
  }

  moveTo(bytes: Uint8Array, offset: number): this {
    this.bytes = bytes;
    this.keyStart = offset;
    this.keyLength = this.#readLength();
    this.valueLength = this.#readLength() - 1;
    return this;
  }

  hasKey(key: Uint8Array, start: number, length: number): boolean {
    const { bytes, keyStart } = this;
    if (length !== this.keyLength) return false;
    for (let i = 0; i < length; i++) if (bytes[keyStart + i] !== key[start + i]) return false;
    return true;
  }

  /** A copy, or undefined for a delete. */
  value(): Uint8Array | undefined {
    return this.valueLength < 0 ? undefined : sliceBytes(this.bytes, this.valueStart, this.valueLength);
  }

  #readLength(): number {
    for (let length = 0, shift = 0; shift < 28; shift += 7) {
      const byte = this.bytes[this.keyStart++];
      length |= (byte & 0x7f) << shift;
      if (byte < 0x80) return length;
    }
    return ENDLESS;
  }
}

/** The rows that this process wrote into the pages, in order and as views. */
export function* rowsOf(pages: readonly Uint8Array[]): Generator<Row, void, undefined> {
  const cursor = new RowCursor();
  for (const bytes of pages) {
    for (let offset = 0; offset < bytes.length; offset = cursor.end) {
      const { keyStart, valueStart, valueLength, end } = cursor.moveTo(bytes, offset);
      const value = valueLength < 0 ? undefined : bytes.subarray(valueStart, end);
      yield { key: bytes.subarray(keyStart, valueStart), value };
    }
  }
}
