// Every entry point loads this file's types, so a project without @types/node gets Symbol.asyncDispose from here.
/// <reference lib="esnext.disposable" preserve="true" />

// What the live tree and the history both answer with.

export interface Commit {
  version: number;
  root: Uint8Array;
}

export interface Proved extends Commit {
  proof: Uint8Array;
}

export interface VersionOption {
  version?: number;
}
