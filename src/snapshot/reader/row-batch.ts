// Rows gathered into flat memory, so that their keys and values are hashed in one call.
import type { BatchHasher } from '../../commitment/batch.js';
import { HASH_BYTES } from '../../commitment/constants.js';
import { isOfTable } from '../../commitment/table-keys.js';
import { copyRange, sliceBytes, viewOf, withRoom } from '../../runtime/flat.js';
import { copyStream, RowHeader, type Streams } from './streams.js';

/** Whoever fills a batch stops here, so it is larger by at most one row. */
const FULL_BYTES = 2 ** 20;
const FULL_ROWS = 4096;
const FIRST_BYTES = 4096;
const FIRST_ROWS = 32;
const PAIR_WORDS = (2 * HASH_BYTES) / 4;

export class RowBatch {
  count = 0;
  /** The rows, headers included, one after another. */
  bytes = new Uint8Array(FIRST_BYTES);
  view = viewOf(this.bytes);
  byteLength = 0;
  /** After `hash`: the key hash and the value hash of each row. */
  pairs = new Uint8Array(FIRST_ROWS * 4 * PAIR_WORDS);
  pairWords = new Int32Array(this.pairs.buffer);
  /** Where each row stands in its stretch's journal. */
  offsets = new Float64Array(FIRST_ROWS);
  isDelete = new Uint8Array(FIRST_ROWS);
  readonly header: RowHeader;
  /** Whether any row that it has ever hashed was a table's. */
  sawTable = false;

  readonly #streams: Streams;
  /** Start and length of each row's key, then of its value. */
  #bounds = new Uint32Array(4 * FIRST_ROWS);

  constructor(streams: Streams) {
    this.#streams = streams;
    this.header = new RowHeader(streams);
  }

  get isFull(): boolean {
    return this.byteLength >= FULL_BYTES || this.count >= FULL_ROWS;
  }

  clear(): void {
    this.count = this.byteLength = 0;
    if (this.bytes.length > 4 * FULL_BYTES) this.view = viewOf((this.bytes = new Uint8Array(FIRST_BYTES)));
  }

  /** Returns the row's length. */
  add(sequence: number, stream: number, offset: number): number {
    const { header } = this;
    const streams = this.#streams;
    const length = header.measure(sequence, stream, offset);
    const start = this.byteLength;
    if (start + length > this.bytes.length) {
      // Memory is taken only for bytes that are really there, whatever length a damaged row claims.
      if (header.at < 0) streams.seek(sequence, stream, offset + length - 1);
      this.view = viewOf((this.bytes = withRoom(this.bytes, start + length)));
    }
    if (header.at >= 0) copyRange(this.view, start, streams.view, header.at, length);
    else copyStream(streams, { sequence, stream }, offset, length, this.view, start);
    const row = this.count++;
    if (row === this.offsets.length) this.#growColumns();
    const bounds = this.#bounds;
    bounds[4 * row] = start + header.headerLength;
    bounds[4 * row + 1] = header.keyLength;
    bounds[4 * row + 2] = start + header.headerLength + header.keyLength;
    bounds[4 * row + 3] = Math.max(header.valueLength, 0);
    this.offsets[row] = offset;
    this.isDelete[row] = header.valueLength < 0 ? 1 : 0;
    this.byteLength += length;
    return length;
  }

  /** Clears the batch and fills it with consecutive rows. Returns the offset after them. */
  fill(sequence: number, stream: number, from: number, to: number): number {
    this.clear();
    while (from < to && !this.isFull) from += this.add(sequence, stream, from);
    if (from > to) throw this.#streams.blame([sequence], 'a journal row runs past the end of its commit');
    return from;
  }

  #growColumns(): void {
    this.offsets = withRoom(this.offsets, this.count);
    const { length } = this.offsets;
    this.isDelete = withRoom(this.isDelete, length);
    this.#bounds = withRoom(this.#bounds, 4 * length);
    this.pairs = new Uint8Array(length * 4 * PAIR_WORDS);
    this.pairWords = new Int32Array(this.pairs.buffer);
  }

  hash(hasher: BatchHasher): void {
    this.sawTable ||= this.#hasTableKey();
    if (this.count > 0) hasher.digestMany(2 * this.count, this.bytes, this.#bounds, this.pairs);
  }

  #hasTableKey(): boolean {
    const bounds = this.#bounds;
    for (let row = 0; row < this.count; row++)
      if (isOfTable(this.bytes, bounds[4 * row], bounds[4 * row + 1])) return true;
    return false;
  }

  /** After `hash`: throws unless the row is a put of the key and value whose hashes are at `words[at]`. */
  checkRow(row: number, words: Int32Array, at: number, sequence: number): void {
    let difference = this.isDelete[row];
    for (let i = 0; i < PAIR_WORDS; i++) difference |= this.pairWords[row * PAIR_WORDS + i] ^ words[at + i];
    if (difference === 0) return;
    const problem = `the row at ${this.offsets[row]} in the journal of snapshot ${sequence} does not match its leaf`;
    throw this.#streams.blame([sequence], problem);
  }

  /** Of its key and value together. */
  lengthOf(row: number): number {
    return this.#bounds[4 * row + 1] + this.#bounds[4 * row + 3];
  }

  hasKey(row: number, key: Uint8Array): boolean {
    const start = this.#bounds[4 * row];
    return this.#bounds[4 * row + 1] === key.length && key.every((byte, i) => byte === this.bytes[start + i]);
  }

  /** The caller owns it. */
  key(row: number): Uint8Array {
    return sliceBytes(this.bytes, this.#bounds[4 * row], this.#bounds[4 * row + 1]);
  }

  /** The caller owns it. */
  value(row: number): Uint8Array {
    return sliceBytes(this.bytes, this.#bounds[4 * row + 2], this.#bounds[4 * row + 3]);
  }
}
