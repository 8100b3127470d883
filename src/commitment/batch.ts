import { HASH_BYTES } from './constants.js';
import type { HashSuite } from './suite.js';

/** Many independent `T` hashes at once, so that the native core can fill its lanes. */
export interface NodeHasher {
  /** Node `i` hashes the 64 bytes at `pairs[64 * i]` into the 32 at `output[32 * i]`. */
  hashNodes(count: number, pairs: Uint8Array, versions: Float64Array, depths: Uint16Array, output: Uint8Array): void;
}

export interface LinkedHasher {
  /**
   * Hashes the nodes in `list`, none of which may depend on another. Node `n` has its own hash as number `n` in
   * `hashes`, and its two inputs as numbers `links[n]` and the next. With `isCheck` nothing is written, and the
   * result is the first node whose hash is wrong; otherwise, or if there is none, it is -1.
   */
  hashLinked(
    count: number,
    list: Uint32Array,
    hashes: Uint8Array,
    links: Uint32Array,
    versions: Float64Array,
    depths: Uint16Array,
    isCheck: boolean,
  ): number;
}

export interface BatchHasher extends NodeHasher, LinkedHasher {
  /** Message `i` is the `bounds[2 * i + 1]` bytes from `bounds[2 * i]` on. */
  digestMany(count: number, bytes: Uint8Array, bounds: Uint32Array, output: Uint8Array): void;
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
