// Every entry point loads this file's types, so a project without @types/node gets Symbol.asyncDispose from here.
/// <reference lib="esnext.disposable" preserve="true" />

// What the live tree and the history both answer with.

export type { Bytes, Owned } from './bytes.js';

/** A version of the state, and its root. */
export interface Commit {
  version: number;
  root: Uint8Array;
}

/** A proof, and the state that it is against. */
export interface Proved extends Commit {
  proof: Uint8Array;
}

/** Chooses the version of a block, or of a past state. */
export interface VersionOption {
  version?: number;
}
