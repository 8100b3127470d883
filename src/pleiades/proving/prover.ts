import type { ResolvedRange } from '../../proof/build.js';
import type { Tray } from '../staging/tray.js';
import type { State } from '../state.js';

/** Builds proofs of a state that is built and held. Key hashes lie one after another. */
export interface Prover {
  keys(state: State, keyHashes: Uint8Array): Uint8Array[] | Promise<Uint8Array[]>;
  many(state: State, keyHashes: Uint8Array): Uint8Array | Promise<Uint8Array>;
  range(state: State, range: ResolvedRange): Uint8Array | Promise<Uint8Array>;
  /** The trays are routed. */
  witness(state: State, trays: readonly Tray[]): Uint8Array | Promise<Uint8Array>;
}
