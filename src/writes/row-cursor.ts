import { sliceBytes } from '../runtime/flat.js';

/** Reads rows that this process wrote, one at a time and without an object for each. */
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
    let length = 0;
    for (let shift = 0; shift < 28; shift += 7) {
      const byte = this.bytes[this.keyStart++];
      length |= (byte & 0x7f) << shift;
      if (byte < 0x80) break;
    }
    return length;
  }
}
