// Every entry point loads this file's types, so a project without @types/node gets Symbol.asyncDispose from here.
/// <reference lib="esnext.disposable" preserve="true" />

// What the live tree and the history both answer with.

/** `Uint8Array<ArrayBuffer>`, which `crypto.subtle`, `Response` and `Blob` take, spelt so that TypeScript before 5.7 reads it. */
export type Bytes = ReturnType<typeof Uint8Array.of>;

/** A result as a call returns it: each `Uint8Array` in it is the caller's own, and none is in shared memory. */
export type Owned<T> = T extends Uint8Array ? Bytes : T extends object ? { [Field in keyof T]: Owned<T[Field]> } : T;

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
