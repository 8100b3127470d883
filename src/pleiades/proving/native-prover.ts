// The native back end's proofs, which the C core writes on the calling thread from the shards' memory.
import type { Addon } from '../../addon/addon.js';
import type { StateArrays } from '../../addon/proofs.js';
import { HASH_BYTES } from '../../commitment/constants.js';
import type { ResolvedRange } from '../../proof/build.js';
import { copyInto } from '../../runtime/flat.js';
import type { Shards } from '../shard/shards.js';
import type { Run } from '../shard/tree.js';
import { countRows, PAIR_BYTES } from '../staging/chunk.js';
import type { Prover, TreeState } from './prover.js';

/** Bounds the array that a batch of key proofs passes through. */
export const MAX_BATCH_KEYS = 256;

const ends = new Uint32Array(MAX_BATCH_KEYS);

export class NativeProver implements Prover {
  readonly #addon: Addon;
  readonly #shards: Shards;
  #treeIds: Float64Array | undefined;

  constructor(addon: Addon, shards: Shards) {
    this.#addon = addon;
    this.#shards = shards;
  }

  async keys({ top, layerIds }: TreeState, keyHashes: Uint8Array): Promise<Uint8Array[]> {
    const count = keyHashes.length / HASH_BYTES;
    const treeIds = this.#treeIds ?? (await this.#fetchTreeIds());
    const joined = this.#addon.proveKeys(treeIds, layerIds, top.hashes, top.versions, keyHashes, count, ends);
    if (count === 1) return [joined];
    const proofs: Uint8Array[] = [];
    for (let i = 0; i < count; i++) proofs.push(joined.slice(i > 0 ? ends[i - 1] : 0, ends[i]));
    return proofs;
  }

  async many(state: TreeState, keyHashes: Uint8Array): Promise<Uint8Array> {
    return this.#addon.provePaths(...(await this.#arraysOf(state)), keyHashes);
  }

  async range(state: TreeState, { start, end, limit }: ResolvedRange): Promise<Uint8Array> {
    return this.#addon.proveRange(
      ...(await this.#arraysOf(state)),
      start,
      end,
      Math.min(limit, Number.MAX_SAFE_INTEGER),
    );
  }

  async witness(state: TreeState, runs: readonly Run[]): Promise<Uint8Array> {
    const chunks = runs.map(({ chunk }) => chunk);
    const deletes = new Uint8Array(countRows(chunks));
    const pairs = new Uint8Array(deletes.length * PAIR_BYTES);
    let next = 0;
    for (const { rowCount, pairs: routed, tags } of chunks) {
      copyInto(pairs, next * PAIR_BYTES, routed.subarray(0, rowCount * PAIR_BYTES));
      for (let row = 0; row < rowCount; row++) deletes[next++] = tags[2 * row] & 1;
    }
    return this.#addon.provePaths(...(await this.#arraysOf(state)), pairs, deletes);
  }

  async #arraysOf({ top, layerIds }: TreeState): Promise<StateArrays> {
    return [this.#treeIds ?? (await this.#fetchTreeIds()), layerIds, top.hashes, top.versions];
  }

  async #fetchTreeIds(): Promise<Float64Array> {
    const ids = await Promise.all(this.#shards.all.map((shard) => shard.call('treeId')));
    return (this.#treeIds = Float64Array.from(ids));
  }
}
