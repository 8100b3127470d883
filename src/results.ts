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
