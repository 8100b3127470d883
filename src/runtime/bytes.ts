/** `TypedArray.set` goes byte by byte when either side is shared memory; `fill` is a true memcpy. */
export function copyInto(target: Uint8Array, offset: number, source: Uint8Array): void {
  if (source.length > 0) Buffer.from(target.buffer, target.byteOffset + offset, source.length).fill(source);
}

/** One character a byte: a compact key for a Map. */
export function toLatin1(bytes: Uint8Array): string {
  return Buffer.from(bytes.buffer, bytes.byteOffset, bytes.length).toString('latin1');
}

export function fromLatin1(text: string): Uint8Array {
  const bytes = new Uint8Array(text.length);
  Buffer.from(bytes.buffer).write(text, 'latin1');
  return bytes;
}
