export type { ReadOptions } from '../commitment/reads.js';

/** A block's last write to a key. */
export interface BlockWrite {
  key: Uint8Array;
  /** `undefined` for a delete. */
  value: Uint8Array | undefined;
}

/** A handle to writes in shared memory. It survives `postMessage`, and can be given to `writeShared` once. */
export interface SharedBatch {
  readonly writes: number;
  readonly buffers: readonly SharedArrayBuffer[];
  readonly generations: readonly number[];
}

/** A handle to a state, for reads on another thread. It survives `postMessage`. */
export type SharedState = object;
