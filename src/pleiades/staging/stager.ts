import { copyInto } from '../../runtime/flat.js';
import { checkKey, checkValue } from '../../commitment/guards.js';
import { MAX_ROW_HEADER_BYTES, RowCursor, writeRow } from '../../snapshot/format/rows.js';
import type { Addon } from '../../addon/addon.js';
import type { RevertiblePages, RowPosition } from '../../writes/write-index.js';
import { type Chunk, CHUNK_BYTES, CHUNK_ROWS, countRows, releaseAll } from './chunk.js';
import { type CheckedPacked, packRows } from '../../writes/packed.js';
import type { ChunkPool } from './pool.js';

const NO_BYTES = new Uint8Array(0);
const cursor = new RowCursor();

/** Fewer rows than this take less memory than the smallest chunk does. */
function isFew(byteLength: number, rowCount: number): boolean {
  return rowCount < 64 && byteLength < 2 ** 13;
}

/** Collects one block's writes, in order, into chunks. Its pages are those, and then the rows in no chunk yet. */
export class Stager implements RevertiblePages {
  readonly #pool: ChunkPool;
  readonly #addon: Addon | undefined;
  readonly #onFull: (chunks: readonly Chunk[]) => void;
  #chunks: Chunk[] = [];
  #chunkRows = 0;
  // Single writes gather in private memory first, where small copies are much faster.
  #pending = NO_BYTES;
  #pendingBytes = 0;
  #pendingRows = 0;

  /** `onFull` hears of the chunks that are complete before the block is. */
  constructor(pool: ChunkPool, addon: Addon | undefined, onFull: (chunks: readonly Chunk[]) => void = () => {}) {
    this.#pool = pool;
    this.#addon = addon;
    this.#onFull = onFull;
  }

  get writeCount(): number {
    return this.#chunkRows + this.#pendingRows;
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
        const chunk = this.#pool.take(rowCount * maxRowBytes, rowCount);
        this.#chunks.push(chunk);
        chunk.setContents(rowCount, packRows(this.#addon, writes, first, rowCount, chunk.rows, 0));
        this.#onFull([chunk]);
      }
    } catch (error) {
      releaseAll(this.#chunks.splice(keptChunks));
      throw error;
    }
    this.#chunkRows += count;
  }

  /** Whole rows that are known to be good, few enough for one chunk. */
  writeRows(rows: Uint8Array, rowCount: number): void {
    this.#spill();
    this.adopt([this.#chunkOf(rows, rowCount)]);
  }

  /** Appends chunks that were filled elsewhere. */
  adopt(chunks: readonly Chunk[]): void {
    this.#spill();
    for (const chunk of chunks) this.#chunks.push(chunk);
    this.#chunkRows += countRows(chunks);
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
    if (!chunk) return void ([this.#pendingBytes, this.#pendingRows] = [offset, rowCount]);
    // A shard may be reading the chunk, so the rows that stay are copied. Many go into a chunk, or each revert at a full
    // chunk's edge would copy them there and back.
    const rows = chunk.rows.subarray(0, offset);
    const isWhole = offset === chunk.byteLength;
    const kept = isWhole ? chunk.hold() : isFew(offset, rowCount) ? undefined : this.#chunkOf(rows, rowCount);
    if (!kept && this.#pending.length < offset) this.#pending = new Uint8Array(offset);
    if (!kept) copyInto(this.#pending, 0, rows);
    [this.#pendingBytes, this.#pendingRows] = kept ? [0, 0] : [offset, rowCount];
    const dropped = this.#chunks.splice(page, Infinity, ...(kept ? [kept] : []));
    this.#chunkRows += (kept ? rowCount : 0) - countRows(dropped);
    releaseAll(dropped);
  }

  /**
   * The writes after the first `count`, and perhaps a few before them. The caller releases the chunks.
   * A few pending rows are copied, as a chunk for each of many small increments would waste memory.
   */
  writesAfter(count: number): Chunk[] {
    if (count === 0 || !isFew(this.#pendingBytes, this.#pendingRows)) this.#flush();
    const pending = this.#pending.subarray(0, this.#pendingBytes);
    const skipped = Math.max(0, count - this.#chunkRows);
    let offset = 0;
    for (let i = 0; i < skipped; i++) offset = cursor.moveTo(pending, offset).end;
    const tail = offset < pending.length ? [this.#chunkOf(pending.subarray(offset), this.#pendingRows - skipped)] : [];
    let first = this.#chunks.length;
    for (let rows = this.#chunkRows; rows > count;) rows -= this.#chunks[--first].rowCount;
    return [...this.#chunks.slice(first).map((chunk) => chunk.hold()), ...tail];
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
    this.#pendingBytes = this.#pendingRows = this.#chunkRows = 0;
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

  #chunkOf(rows: Uint8Array, rowCount: number): Chunk {
    const chunk = this.#pool.take(rows.length, rowCount);
    copyInto(chunk.rows, 0, rows);
    chunk.setContents(rowCount, rows.length);
    return chunk;
  }

  #spill(): void {
    const chunk = this.#flush();
    if (chunk) this.#onFull([chunk]);
  }

  #flush(): Chunk | undefined {
    if (this.#pendingRows === 0) return undefined;
    const chunk = this.#chunkOf(this.#pending.subarray(0, this.#pendingBytes), this.#pendingRows);
    this.#chunks.push(chunk);
    this.#chunkRows += chunk.rowCount;
    this.#pendingBytes = this.#pendingRows = 0;
    if (this.#pending.length > CHUNK_BYTES) this.#pending = NO_BYTES;
    return chunk;
  }
}
