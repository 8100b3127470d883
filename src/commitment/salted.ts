import { _BLAKE2s } from '@noble/hashes/blake2.js';
import { HASH_BYTES } from './constants.js';

const SALT_WORD = 4;

function wordAt(bytes: Uint8Array, at: number): number {
  return bytes[at] | (bytes[at + 1] << 8) | (bytes[at + 2] << 16) | (bytes[at + 3] << 24);
}

/**
 * One salted block, again and again. `blake2s(data, { salt })` spends most of its time setting up, so this keeps one
 * instance. It leans on protected members, which is why package.json pins the exact release of @noble/hashes.
 */
export class SaltedBlake2s extends _BLAKE2s {
  readonly #unsalted = this.S.slice();

  hashPair(saltLow: number, saltHigh: number, a: Uint8Array, b: Uint8Array): Uint8Array {
    const { S: state, buffer32: words } = this;
    for (let i = 0; i < 8; i++) {
      state[i] = this.#unsalted[i];
      words[i] = wordAt(a, 4 * i);
      words[8 + i] = wordAt(b, 4 * i);
    }
    state[SALT_WORD] ^= saltLow;
    state[SALT_WORD + 1] ^= saltHigh;
    this.length = 2 * HASH_BYTES;
    this.compress(words, 0, true);
    const hash = new Uint8Array(HASH_BYTES);
    for (let i = 0; i < HASH_BYTES; i++) hash[i] = state[i >> 2] >>> (8 * (i & 3));
    return hash;
  }
}
