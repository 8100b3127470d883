import type { ResolvedRange } from '../../proof/build.js';
import type { Run } from '../shard/tree.js';
import type { Top } from '../../proof/top.js';

/** The shards' trees as they would be after some layers, lowest first, and the top above that. */
export interface TreeState {
  top: Top;
  layerIds: Float64Array;
}

/** Builds proofs while no commit is under way. Key hashes lie one after another. */
export interface Prover {
  keys(state: TreeState, keyHashes: Uint8Array): Promise<Uint8Array[]>;
  many(state: TreeState, keyHashes: Uint8Array): Promise<Uint8Array>;
  range(state: TreeState, range: ResolvedRange): Promise<Uint8Array>;
  /** The runs are routed. */
  witness(state: TreeState, runs: readonly Run[]): Promise<Uint8Array>;
}
