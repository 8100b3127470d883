// What native/reads_binding.cc exports. Trees are named by their `id()`, which is the same in every thread.

/** A tree's kept values, for the thread that writes the tree. */
export interface AddonValues {
  /** Stores the values of rows whose leaves the tree has taken. Each row has a pair of hashes. */
  load(pairs: Uint8Array, rows: Uint8Array): void;
  /** Until `endUndoable`, the values that the writes replace or delete are set aside, as one commit's. */
  beginUndoable(writeCount: number): void;
  endUndoable(): void;
  /** Puts back what the newest such commit replaced, once its leaves are restored. */
  undo(): void;
  /** Frees what the oldest such commit replaced. */
  forget(): void;
}

/** Reads the key in `window`. Its length becomes as in `read`, and if the value fits, that takes the key's place. */
export interface AddonGetter {
  (): void;
  /** A 32-bit length, and room for the longest key. The addon holds its address, so it must not be transferred. */
  readonly window: ArrayBuffer;
}

/**
 * Looks keys up in trees that other threads are writing, and keeps those trees alive until `close`.
 * A request is `maxLookups` words, of which the first are the keys' lengths, and then the keys.
 */
export interface AddonReader {
  attach(treeId: number): void;
  close(): void;
  /** Each length becomes 0 for an absent key, or else its value's plus one. Values that fit are appended to `output`. */
  read(request: Uint32Array, count: number, output: Uint8Array): void;
  getter(): AddonGetter;
  /** Looks up one key. `fields` gets its partition, its version, its snapshot (0 while unsaved) and its row's offset. */
  find(request: Uint32Array, fields?: Float64Array): boolean;
  /** Whether these bytes are the value of the leaf whose fields were last asked for. */
  matches(bytes: Uint8Array, start: number, length: number): boolean;
}

export interface AddonReads {
  maxLookups: number;
  Values: new (treeId: number) => AddonValues;
  Reader: new (kernelIndex: number, isSha256: boolean, keepsValues: boolean) => AddonReader;
}
