// The hash of the tables that find a key in memory. Others may choose the keys, so it has a secret: HalfSipHash-1-3.
import { getRandomValues } from 'node:crypto';

const SECRET = getRandomValues(new Int32Array(2));
const FINAL_ROUNDS = 3;

/** The same for equal bytes throughout a thread, and unrelated between threads. */
export function tableHash(bytes: Uint8Array, start: number, length: number): number {
  let a = SECRET[0];
  let b = SECRET[1];
  let c = a ^ 0x6c796765;
  let d = b ^ 0x74656462;
  const wordCount = length >> 2;
  for (let round = 0, at = start; round <= wordCount + FINAL_ROUNDS; round++, at += 4) {
    let word = 0;
    if (round < wordCount) word = bytes[at] | (bytes[at + 1] << 8) | (bytes[at + 2] << 16) | (bytes[at + 3] << 24);
    else if (round === wordCount) {
      word = length << 24;
      for (let i = 0; i < (length & 3); i++) word |= bytes[at + i] << (8 * i);
    } else if (round === wordCount + 1) c ^= 0xff;
    d ^= word;
    a = (a + b) | 0;
    b = ((b << 5) | (b >>> 27)) ^ a;
    a = (a << 16) | (a >>> 16);
    c = (c + d) | 0;
    d = ((d << 8) | (d >>> 24)) ^ c;
    a = (a + d) | 0;
    d = ((d << 7) | (d >>> 25)) ^ a;
    c = (c + b) | 0;
    b = ((b << 13) | (b >>> 19)) ^ c;
    c = (c << 16) | (c >>> 16);
    a ^= word;
  }
  return b ^ d;
}
