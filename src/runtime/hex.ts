// Asking a small array for its buffer would move it off the heap first.
const small = Buffer.alloc(64);

/** With `0x`. */
export function toHex(bytes: Uint8Array): string {
  const { length } = bytes;
  if (length > small.length) return `0x${Buffer.from(bytes.buffer, bytes.byteOffset, length).toString('hex')}`;
  small.set(bytes);
  return `0x${small.toString('hex', 0, length)}`;
}
