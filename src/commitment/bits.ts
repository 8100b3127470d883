import { HASH_BITS, HASH_BYTES } from './constants.js';

export type Side = 0 | 1;

/** `at` is where the hash begins, in an array of several. */
export function bitAt(hash: Uint8Array, depth: number, at = 0): Side {
  return ((hash[at + (depth >> 3)] >> (7 - (depth & 7))) & 1) as Side;
}

/** The depth at which two hashes part, or 256 if they are equal. */
export function firstDifferingBit(a: Uint8Array, b: Uint8Array): number {
  for (let i = 0; i < HASH_BYTES; i++) {
    if (a[i] !== b[i]) return i * 8 + Math.clz32(a[i] ^ b[i]) - 24;
  }
  return HASH_BITS;
}

export function compareHashes(a: Uint8Array, b: Uint8Array): number {
  for (let i = 0; i < HASH_BYTES; i++) {
    if (a[i] !== b[i]) return a[i] - b[i];
  }
  return 0;
}

export function equalHashes(a: Uint8Array, b: Uint8Array): boolean {
  return compareHashes(a, b) === 0;
}

/** A copy the receiver owns. `Buffer.prototype.slice` would share memory. */
export function copyBytes(bytes: Uint8Array, start = 0, end = bytes.length): Uint8Array {
  return new Uint8Array(bytes.subarray(start, end));
}
