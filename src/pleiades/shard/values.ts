import { fromLatin1, toLatin1 } from '../../runtime/bytes.js';
import { HASH_BYTES } from '../../commitment/constants.js';
import { PAIR_BYTES } from '../staging/chunk.js';
import { rowsIn } from '../staging/stager.js';
import type { PartitionRange, Run } from './tree.js';

/** What a block replaced, in the order it did so. */
export type ReplacedValues = [keyHash: string, value: string | undefined][];

/** A shard's values under `keepValues`. They are one-byte strings, which cost far less than typed arrays. */
export class ValueStore {
  /** One Map holds at most 2^24 entries, so there is one for each last byte of a key hash. */
  readonly #maps: Map<string, string>[] = [];

  get(keyHash: Uint8Array): Uint8Array | undefined {
    const key = toLatin1(keyHash);
    const value = this.#mapOf(key).get(key);
    return value === undefined ? undefined : fromLatin1(value);
  }

  apply(runs: readonly Run[], { first, end }: PartitionRange, replaced: ReplacedValues | undefined): void {
    for (const { chunk } of runs) {
      for (let i = chunk.starts[first]; i < chunk.starts[end]; i++) {
        const key = toLatin1(chunk.pairs.subarray(i * PAIR_BYTES, i * PAIR_BYTES + HASH_BYTES));
        const [{ value }] = rowsIn(chunk.rows.subarray(chunk.tags[2 * i] >>> 1));
        replaced?.push([key, this.#mapOf(key).get(key)]);
        this.#set(key, value && toLatin1(value));
      }
    }
  }

  restore(replaced: ReplacedValues): void {
    for (const [key, value] of replaced.toReversed()) this.#set(key, value);
  }

  #set(key: string, value: string | undefined): void {
    if (value === undefined) this.#mapOf(key).delete(key);
    else this.#mapOf(key).set(key, value);
  }

  #mapOf(key: string): Map<string, string> {
    return (this.#maps[key.charCodeAt(HASH_BYTES - 1)] ??= new Map());
  }
}
