// The addon's tree, as native/binding/ exports it. A tree and its states are named by numbers, which are the same in every
// thread. native/tree/state.h says how states share their memory.

export type RoutedArrays = [pairs: Uint8Array, tags: Uint32Array, starts: Uint32Array];

/** Filled with the roots of the partitions that were written. The method returns their count. */
export type RootArrays = [partitions: Uint16Array, hashes: Uint8Array, versions: Float64Array];

/** For the thread that owns the store. The tree is closed when this is collected, if not before. */
export interface AddonTree {
  id(): number;
  /** Held by all its states together. */
  liveBytes(): number;
  /** The most that uncommitted states hold. That makes no other state's build fail on the tree's limit. */
  setViewBytes(bytes: number): void;
  /** Unless it is empty, builders then fill it. */
  addState(id: number, isEmpty: boolean): void;
  /** Gives a state one more name, which can be forgotten apart. */
  lend(id: number, stateId: number): void;
  /** Reads by that name fail from now on. A state's own name goes once it is released. */
  forget(id: number): void;
  /** Where a reader that follows heirs finds the partitions that the state no longer has. */
  setHeir(id: number, heirId: number | undefined): void;
  close(): void;
}

/** One thread's work on states. Nothing here waits: the caller sees to it that a partition has one builder at a time. */
export interface AddonBuilder {
  /** Holds a tray's arrays, which are shared memory, until it is detached. Either call ends the selection. */
  attach(id: number, rows: Uint8Array, ...routed: RoutedArrays): void;
  detach(id: number): void;
  /** The block that the methods below work with: each tray's id and row count. */
  select(numbers: Float64Array): void;
  /** The state and the partitions that they work on. With `takesOver`, building releases the base. */
  begin(state: number, base: number, first: number, end: number, takesOver: boolean): void;
  /** Adds each partition's writes and row bytes to `sizes`. Returns the row bytes of the partitions before the first. */
  measureRows(sizes: Float64Array): number;
  /** Copies the rows into pages, each to its partition's cursor plus `shift`, and notes its place. */
  groupRows(cursors: Float64Array, pages: Uint8Array, shift: number, payloadBytes: number, pageBytes: number): void;
  /** `viewBytes` is the state's own share of those given to `setViewBytes`. */
  build(
    ...args: [...RootArrays, version: number, journalOffset: number | undefined, subtreeBits: number, viewBytes: number]
  ): number;
  /** For a state that was built without a journal offset. */
  noteRows(...args: [...RootArrays, journalOffset: number]): number;
  restore(...args: [...RootArrays, pairs: Uint8Array, versions: Float64Array, rows: Float64Array]): number;
  /** Gives restored leaves their values: a row for each pair of hashes. */
  loadValues(pairs: Uint8Array, rows: Uint8Array): void;
  label(partition: number, labels: Uint32Array): boolean;
  /** Passes the places of nodes up to `version` from the base to the state, or the other way; see native/tree/places.h. */
  inherit(isBaseLater: boolean, version: number): void;
  /** Returns the stream's new length, or -1 minus that if `target` filled up first. */
  save(partition: number, sequence: number, target: Uint8Array, length: number): number;
  /** Each partition's number, and its root's sequence and offset. The sequence is 0 if it is empty, and all ones if unsaved. */
  listPlaces(places: Uint32Array): void;
  release(): void;
  /** By the last `build` or `restore`. */
  addedKeys(): number;
  hashCount(): number;
}

/** Reads the key in `window`. */
export interface AddonGetter {
  (): void;
  /**
   * Four doubles, a 32-bit length, and room for the longest key. The length becomes as in `readMany`, or all ones if the
   * state has ended. A kept value that fits takes the key's place. Where values are in files, the doubles get the leaf's
   * partition, its version, its snapshot (0 while unsaved) and its row's offset.
   * The addon holds the window's address, so it must not be transferred.
   */
  readonly window: ArrayBuffer;
}

export type TopArrays = [hashes: Uint8Array, versions: Float64Array];

/** Looks keys up on any thread, while others build and release states. A read is false if its state has ended. */
export interface AddonReader {
  /** The state of all the other methods. Only the store's own thread may follow heirs. */
  select(id: number, followsHeirs: boolean): void;
  isKnown(): boolean;
  getter(): AddonGetter;
  /** Each length becomes 0 for an absent key, or else its value's plus one. Values that fit are appended to `output`. */
  readMany(keys: Uint8Array, keyEnds: Uint32Array, count: number, lengths: Uint32Array, output: Uint8Array): boolean;
  /** `present` gets 2 for a value of another size. */
  readPacked(keys: Uint8Array, keySize: number, values: Uint8Array, valueSize: number, present: Uint8Array): boolean;
  /** Whether these bytes are the value of the leaf that the getter last found. */
  matches(bytes: Uint8Array, start: number, length: number): boolean;
  /** A key proof for each key hash, one after another. `ends` gets where each ends. Proofs need a state that is held. */
  proveKeys(...args: [...TopArrays, keyHashes: Uint8Array, count: number, ends: Uint32Array]): Uint8Array;
  /** A multiproof of key hashes. With a flag in `deletes` for each, a witness of pairs of key hash and value hash. */
  provePaths(...args: [...TopArrays, hashes: Uint8Array, deletes?: Uint8Array]): Uint8Array;
  proveRange(...args: [...TopArrays, start: Uint8Array, end: Uint8Array, limit: number]): Uint8Array;
}
