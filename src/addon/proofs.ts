// What native/proofs_binding.cc exports. It reads the trees without a lock, so no shard may be writing meanwhile.

/** Every shard's tree in order, the layers on them from the lowest, and the arrays of the top above those. */
export type StateArrays = [
  treeIds: Float64Array,
  layerIds: Float64Array,
  topHashes: Uint8Array,
  topVersions: Float64Array,
];

export interface AddonProofs {
  /** A key proof for each key hash, one after another. `ends` gets where each ends. */
  proveKeys(...args: [...StateArrays, keyHashes: Uint8Array, count: number, ends: Uint32Array]): Uint8Array;
  /** A multiproof of key hashes. With a flag in `deletes` for each, a witness of pairs of key hash and value hash. */
  provePaths(...args: [...StateArrays, hashes: Uint8Array, deletes?: Uint8Array]): Uint8Array;
  proveRange(...args: [...StateArrays, start: Uint8Array, end: Uint8Array, limit: number]): Uint8Array;
}
