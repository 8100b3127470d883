// Many hashes in one call: through the addon for a built-in suite, and otherwise by its twin in JavaScript.
import { hasherOf, type BatchHasher } from '../commitment/batch.js';
import { equalHashes } from '../commitment/bits.js';
import { HASH_BYTES } from '../commitment/constants.js';
import type { HashSuite } from '../commitment/suite.js';
import { findAddon } from './addon.js';

export function jsBatchHasher(suite: HashSuite): BatchHasher {
  return {
    ...hasherOf(suite),
    digestMany(count, bytes, bounds, output) {
      for (let i = 0; i < count; i++) {
        output.set(suite.digest(bytes.subarray(bounds[2 * i], bounds[2 * i] + bounds[2 * i + 1])), i * HASH_BYTES);
      }
    },
    hashLinked(count, list, hashes, links, versions, depths, isCheck) {
      const hashAt = (slot: number): Uint8Array => hashes.subarray(slot * HASH_BYTES, (slot + 1) * HASH_BYTES);
      for (let i = 0; i < count; i++) {
        const node = list[i];
        const hash = suite.node(versions[node], depths[node], hashAt(links[node]), hashAt(links[node] + 1));
        if (!isCheck) hashes.set(hash, node * HASH_BYTES);
        else if (!equalHashes(hash, hashAt(node))) return node;
      }
      return -1;
    },
  };
}

const hashers = new WeakMap<HashSuite, BatchHasher>();

/** On the widest kernel. Each thread has one for each suite. */
export function batchHasherOf(suite: HashSuite): BatchHasher {
  let hasher = hashers.get(suite);
  if (hasher) return hasher;
  const addon = suite.isBuiltIn ? findAddon() : undefined;
  hashers.set(suite, (hasher = addon ? new addon.Hasher(0, suite.name === 'sha256') : jsBatchHasher(suite)));
  return hasher;
}
