/** All that the format needs of a file. */
export interface FileBytes {
  readonly path: string;
  size(): number;
  /** Throws CORRUPT_FILE unless all the bytes are there. */
  read(position: number, length: number): Uint8Array;
}
