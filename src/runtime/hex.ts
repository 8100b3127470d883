// Asking a small array for its buffer would move it off the heap first.
const small = Buffer.alloc(64);

/** Without `0x`, as in the names and ids of files. */
export function bareHex(bytes: Uint8Array): string {
  const { length } = bytes;
  if (length > small.length) return Buffer.from(bytes.buffer, bytes.byteOffset, length).toString('hex');
  small.set(bytes);
  return small.toString('hex', 0, length);
}

/** With `0x`, as users see bytes. */
export function toHex(bytes: Uint8Array): string {
  return `0x${bareHex(bytes)}`;
}
