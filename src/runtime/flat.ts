// Helpers for hot loops over typed arrays, where a subarray for each item would cost more than the work.

export function viewOf(bytes: Uint8Array): DataView {
  return new DataView(bytes.buffer, bytes.byteOffset, bytes.byteLength);
}

/** From this length on, making two subarrays pays. */
const LONG_COPY_BYTES = 256;
const STEP_BYTES = 16;

/** The two ranges do not overlap. */
export function copyRange(target: DataView, to: number, source: DataView, from: number, length: number): void {
  if (length >= LONG_COPY_BYTES) {
    const bytes = new Uint8Array(source.buffer, source.byteOffset + from, length);
    return new Uint8Array(target.buffer, target.byteOffset + to, length).set(bytes);
  }
  if (length < STEP_BYTES) {
    for (let done = 0; done < length; done++) target.setUint8(to + done, source.getUint8(from + done));
    return;
  }
  // The last step overlaps the one before, which is cheaper than a tail of single bytes.
  for (let done = 0; done < length; done += STEP_BYTES) {
    const step = Math.min(done, length - STEP_BYTES);
    target.setInt32(to + step, source.getInt32(from + step, true), true);
    target.setInt32(to + step + 4, source.getInt32(from + step + 4, true), true);
    target.setInt32(to + step + 8, source.getInt32(from + step + 8, true), true);
    target.setInt32(to + step + 12, source.getInt32(from + step + 12, true), true);
  }
}

/** `TypedArray.set` goes byte by byte when either side is shared memory; `fill` is a true memcpy. */
export function copyInto(target: Uint8Array, offset: number, source: Uint8Array): void {
  if (source.length > 0) Buffer.from(target.buffer, target.byteOffset + offset, source.length).fill(source);
}

/** A copy the receiver owns. A short one stays on the JavaScript heap, which is much the cheaper. */
export function sliceBytes(source: Uint8Array, start: number, length: number): Uint8Array {
  const bytes = new Uint8Array(length);
  if (length > 64) bytes.set(source.subarray(start, start + length));
  else for (let i = 0; i < length; i++) bytes[i] = source[start + i];
  return bytes;
}

type Column = Uint8Array | Uint16Array | Uint32Array | Int32Array | Float64Array;

/** The same array if it has `length` items, and otherwise a copy with room to spare. */
export function withRoom<T extends Column>(array: T, length: number): T {
  if (length <= array.length) return array;
  const grown = new (array.constructor as new (length: number) => T)(Math.max(length, 2 * array.length));
  grown.set(array);
  return grown;
}
