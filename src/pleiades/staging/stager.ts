import { copyInto } from '../../runtime/flat.js';
import { checkKey, checkValue } from '../../commitment/guards.js';
import { MAX_ROW_HEADER_BYTES, writeRow } from '../../snapshot/format/rows.js';
import type { Addon } from '../../addon/addon.js';
import type { RevertiblePages, RowPosition } from '../../writes/write-index.js';
import { type Chunk, CHUNK_BYTES, CHUNK_ROWS, countRows, releaseAll } from './chunk.js';
import { type CheckedPacked, packRows } from '../../writes/packed.js';
import type { ChunkPool } from './pool.js';

const NO_BYTES = new Uint8Array(0);

/** Collects one block's writes, in order, into chunks. Its pages are those, and then the rows in no chunk yet. */
export class Stager implements RevertiblePages {
  readonly #pool: ChunkPool;
  readonly #addon: Addon | undefined;
  readonly #onFull: (chunks: readonly Chunk[]) => void;
  readonly #release: (chunks: Chunk[]) => void;
  #chunks: Chunk[] = [];
  // Single writes gather in private memory first, where small copies are much faster.
  #pending = NO_BYTES;
  #pendingBytes = 0;
  #pendingRows = 0;

  /** `onFull` hears of the chunks that are complete before the block is. `release` gets those truncated. */
  constructor(
    pool: ChunkPool,
    addon: Addon | undefined,
    onFull: (chunks: readonly Chunk[]) => void = () => {},
    release: (chunks: Chunk[]) => void = releaseAll,
  ) {
    this.#release = release;
    this.#pool = pool;
    this.#addon = addon;
    this.#onFull = onFull;
  }

  get writeCount(): number {
    return countRows(this.#chunks) + this.#pendingRows;
  }

  put(key: Uint8Array, value: Uint8Array): void {
    checkKey(key);
    checkValue(value);
    this.write(key, value);
  }

  delete(key: Uint8Array): void {
    checkKey(key);
    this.write(key, undefined);
  }

  /** For arguments that are known to be good. */
  write(key: Uint8Array, value: Uint8Array | undefined): void {
    const maxBytes = MAX_ROW_HEADER_BYTES + key.length + (value === undefined ? 0 : value.length);
    if (this.#pendingBytes + maxBytes > this.#pending.length || this.#pendingRows === CHUNK_ROWS)
      this.#makeRoom(maxBytes, 1);
    this.#pendingBytes = writeRow(this.#pending, this.#pendingBytes, key, value);
    this.#pendingRows++;
  }

  writePacked(writes: CheckedPacked): void {
    const { count, maxRowBytes } = writes;
    const rowsPerChunk = Math.max(1, Math.min(CHUNK_ROWS, Math.floor(CHUNK_BYTES / maxRowBytes)));
    if (count < rowsPerChunk / 4) {
      this.#makeRoom(count * maxRowBytes, count);
      this.#pendingBytes = packRows(this.#addon, writes, 0, count, this.#pending, this.#pendingBytes);
      this.#pendingRows += count;
      return;
    }
    this.#spill();
    const keptChunks = this.#chunks.length;
    try {
      for (let first = 0; first < count; first += rowsPerChunk) {
        const rowCount = Math.min(rowsPerChunk, count - first);
        const chunk = this.#pool.take(rowCount * maxRowBytes, rowCount, this.#addon);
        this.#chunks.push(chunk);
        chunk.setContents(rowCount, packRows(this.#addon, writes, first, rowCount, chunk.rows, 0));
        this.#onFull([chunk]);
      }
    } catch (error) {
      releaseAll(this.#chunks.splice(keptChunks));
      throw error;
    }
  }

  /** Whole rows that are known to be good, few enough for one chunk. */
  writeRows(rows: Uint8Array, rowCount: number): void {
    this.#spill();
    const chunk = this.#pool.take(rows.length, rowCount, this.#addon);
    copyInto(chunk.rows, 0, rows);
    chunk.setContents(rowCount, rows.length);
    this.adopt([chunk]);
  }

  /** Appends chunks that were filled elsewhere. */
  adopt(chunks: readonly Chunk[]): void {
    this.#spill();
    for (const chunk of chunks) this.#chunks.push(chunk);
    this.#onFull(chunks);
  }

  get pageCount(): number {
    return this.#chunks.length + 1;
  }

  bytesOf(page: number): Uint8Array {
    return page < this.#chunks.length ? this.#chunks[page].rows : this.#pending;
  }

  lengthOf(page: number): number {
    return page < this.#chunks.length ? this.#chunks[page].byteLength : this.#pendingBytes;
  }

  end(): RowPosition {
    return { page: this.#chunks.length, offset: this.#pendingBytes, rowCount: this.#pendingRows };
  }

  truncate({ page, offset, rowCount }: RowPosition): void {
    const chunk = this.#chunks.at(page);
    const isWhole = chunk?.byteLength === offset;
    // A shard may be reading the chunk, so the rows that stay are taken back as a copy.
    if (chunk && !isWhole) {
      if (this.#pending.length < offset) this.#pending = new Uint8Array(offset);
      copyInto(this.#pending, 0, chunk.rows.subarray(0, offset));
    }
    [this.#pendingBytes, this.#pendingRows] = isWhole ? [0, 0] : [offset, rowCount];
    if (chunk) this.#release(this.#chunks.splice(isWhole ? page + 1 : page));
  }

  /** All the writes so far, which stay staged. */
  peek(): Chunk[] {
    this.#flush();
    return [...this.#chunks];
  }

  /** Ends the block. The caller releases the chunks. */
  seal(): Chunk[] {
    this.#flush();
    return this.drop();
  }

  /** Forgets the block. The caller releases the chunks. */
  drop(): Chunk[] {
    this.#pendingBytes = this.#pendingRows = 0;
    return this.#chunks.splice(0);
  }

  #makeRoom(byteCount: number, rowCount: number): void {
    if (this.#pendingBytes + byteCount > CHUNK_BYTES || this.#pendingRows + rowCount > CHUNK_ROWS) this.#spill();
    const needed = this.#pendingBytes + byteCount;
    if (needed <= this.#pending.length) return;
    const grown = new Uint8Array(Math.max(needed, Math.min(4 * needed, CHUNK_BYTES)));
    grown.set(this.#pending.subarray(0, this.#pendingBytes));
    this.#pending = grown;
  }

  #spill(): void {
    const chunk = this.#flush();
    if (chunk) this.#onFull([chunk]);
  }

  #flush(): Chunk | undefined {
    if (this.#pendingRows === 0) return undefined;
    const chunk = this.#pool.take(this.#pendingBytes, this.#pendingRows, this.#addon);
    copyInto(chunk.rows, 0, this.#pending.subarray(0, this.#pendingBytes));
    chunk.setContents(this.#pendingRows, this.#pendingBytes);
    this.#chunks.push(chunk);
    this.#pendingBytes = this.#pendingRows = 0;
    if (this.#pending.length > CHUNK_BYTES) this.#pending = NO_BYTES;
    return chunk;
  }
}
