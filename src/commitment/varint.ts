/** Unsigned LEB128 for integers below 2^53, in its shortest form only. */
export const MAX_VARINT_BYTES = 8;

/** Returns the offset after the number. */
export function writeVarint(target: Uint8Array, offset: number, value: number): number {
  if (value >= 0x80) return writeLongVarint(target, offset, value);
  target[offset] = value;
  return offset + 1;
}

/** Kept apart, so that the one-byte case is small enough to be inlined into each `put`. */
function writeLongVarint(target: Uint8Array, offset: number, value: number): number {
  for (; value >= 2 ** 31; value = Math.floor(value / 0x80)) target[offset++] = (value & 0x7f) | 0x80;
  for (; value >= 0x80; value >>= 7) target[offset++] = (value & 0x7f) | 0x80;
  target[offset] = value;
  return offset + 1;
}

export function varintLength(value: number): number {
  let length = 1;
  for (; value >= 0x80; value = Math.floor(value / 0x80)) length++;
  return length;
}

/** Reads untrusted bytes. `fail` makes the error for whatever is cut short or not canonical. */
export class ByteReader {
  readonly source: Uint8Array;
  readonly fail: (problem: string) => Error;
  offset: number;

  constructor(source: Uint8Array, fail: (problem: string) => Error, offset = 0) {
    this.source = source;
    this.fail = fail;
    this.offset = offset;
  }

  get remaining(): number {
    return this.source.length - this.offset;
  }

  byte(): number {
    if (this.offset >= this.source.length) throw this.fail('it ends too early');
    return this.source[this.offset++];
  }

  /** A view of the source, not a copy. */
  bytes(length: number): Uint8Array {
    if (length > this.remaining) throw this.fail('it ends too early');
    return this.source.subarray(this.offset, (this.offset += length));
  }

  varint(): number {
    // Up to four bytes fit a small integer, which is much the quicker. All else, errors included, goes the long way.
    const { source, offset } = this;
    let value = 0;
    for (let i = 0; i < 4 && offset + i < source.length; i++) {
      const byte = source[offset + i];
      value |= (byte & 0x7f) << (7 * i);
      if (byte >= 0x80) continue;
      if (byte === 0 && i > 0) break;
      this.offset = offset + i + 1;
      return value;
    }
    return this.#longVarint();
  }

  #longVarint(): number {
    let value = 0;
    for (let i = 0, scale = 1; i < MAX_VARINT_BYTES; i++, scale *= 0x80) {
      const byte = this.byte();
      value += (byte & 0x7f) * scale;
      if (byte >= 0x80) continue;
      if (byte === 0 && i > 0) throw this.fail('a number is not in its shortest form');
      if (value <= Number.MAX_SAFE_INTEGER) return value;
      break;
    }
    throw this.fail('a number is too large');
  }
}

export class ByteWriter {
  #buffer: Uint8Array<ArrayBuffer>;
  length = 0;

  /** `room` is the bytes expected, or memory to write over. */
  constructor(room: number | ArrayBuffer = 1024) {
    this.#buffer = new Uint8Array(room as ArrayBuffer);
  }

  /** A view, good until the next write. */
  get written(): Uint8Array {
    return this.#buffer.subarray(0, this.length);
  }

  #reserve(count: number): void {
    if (this.length + count <= this.#buffer.length) return;
    const grown = new Uint8Array(Math.max(this.length + count, 2 * this.#buffer.length));
    grown.set(this.#buffer);
    this.#buffer = grown;
  }

  byte(value: number): void {
    this.#reserve(1);
    this.#buffer[this.length++] = value;
  }

  bytes(values: Uint8Array): void {
    this.#reserve(values.length);
    this.#buffer.set(values, this.length);
    this.length += values.length;
  }

  varint(value: number): void {
    this.#reserve(MAX_VARINT_BYTES);
    this.length = writeVarint(this.#buffer, this.length, value);
  }

  finish(): Uint8Array {
    return this.#buffer.slice(0, this.length);
  }
}
