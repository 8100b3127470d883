import { HASH_BYTES } from './constants.js';
import type { HashSuite } from './suite.js';

/** Many independent `T` hashes at once, so that the native core can fill its lanes. */
export interface NodeHasher {
  /** Node `i` hashes the 64 bytes at `pairs[64 * i]` into the 32 at `output[32 * i]`. */
  hashNodes(count: number, pairs: Uint8Array, versions: Float64Array, depths: Uint16Array, output: Uint8Array): void;
}

export function hasherOf(suite: HashSuite): NodeHasher {
  return {
    hashNodes(count, pairs, versions, depths, output) {
      for (let i = 0, at = 0; i < count; i++, at += 2 * HASH_BYTES) {
        const left = pairs.subarray(at, at + HASH_BYTES);
        const right = pairs.subarray(at + HASH_BYTES, at + 2 * HASH_BYTES);
        output.set(suite.node(versions[i], depths[i], left, right), i * HASH_BYTES);
      }
    },
  };
}
