// The native back end's proofs, which the C core writes on the calling thread from the shards' memory.
import type { AddonReader, TopArrays } from '../../addon/tree.js';
import { HASH_BYTES } from '../../commitment/constants.js';
import type { ResolvedRange } from '../../proof/build.js';
import { copyInto } from '../../runtime/flat.js';
import type { TreeReader } from '../reading/native-leaves.js';
import { type Tray, countRows, PAIR_BYTES } from '../staging/tray.js';
import type { State } from '../state.js';
import type { Prover } from './prover.js';

/** Bounds the array that a batch of key proofs passes through. */
export const MAX_BATCH_KEYS = 256;

const ends = new Uint32Array(MAX_BATCH_KEYS);

function topOf(state: State): TopArrays {
  const { hashes, versions } = state.top!.open();
  return [hashes, versions];
}

export class NativeProver implements Prover {
  readonly #reader: TreeReader;

  constructor(reader: TreeReader) {
    this.#reader = reader;
  }

  keys(state: State, keyHashes: Uint8Array): Uint8Array[] {
    const count = keyHashes.length / HASH_BYTES;
    const joined = this.#select(state).proveKeys(...topOf(state), keyHashes, count, ends);
    if (count === 1) return [joined];
    const proofs: Uint8Array[] = [];
    for (let i = 0; i < count; i++) proofs.push(joined.slice(i > 0 ? ends[i - 1] : 0, ends[i]));
    return proofs;
  }

  many(state: State, keyHashes: Uint8Array): Uint8Array {
    return this.#select(state).provePaths(...topOf(state), keyHashes);
  }

  range(state: State, { start, end, limit }: ResolvedRange): Uint8Array {
    return this.#select(state).proveRange(...topOf(state), start, end, Math.min(limit, Number.MAX_SAFE_INTEGER));
  }

  witness(state: State, trays: readonly Tray[]): Uint8Array {
    const deletes = new Uint8Array(countRows(trays));
    const pairs = new Uint8Array(deletes.length * PAIR_BYTES);
    let next = 0;
    for (const { rowCount, pairs: routed, tags } of trays) {
      copyInto(pairs, next * PAIR_BYTES, routed.subarray(0, rowCount * PAIR_BYTES));
      for (let row = 0; row < rowCount; row++) deletes[next++] = tags[2 * row] & 1;
    }
    return this.#select(state).provePaths(...topOf(state), pairs, deletes);
  }

  #select(state: State): AddonReader {
    const reader = this.#reader;
    if (reader.selected !== state) reader.addon.select(state.id, false);
    reader.selected = state;
    return reader.addon;
  }
}
