import { crc32 } from 'node:zlib';
import { findAddon } from './addon.js';

/** zlib's CRC-32 of a part of `bytes`, continued from `seed`. */
export function checksum(bytes: Uint8Array, start: number, length: number, seed: number): number {
  const native = findAddon()?.crc32;
  return native ? native(bytes, start, length, seed) : crc32(bytes.subarray(start, start + length), seed);
}
