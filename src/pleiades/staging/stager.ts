// Writes wait for their commit in trays of shared memory. Hashing keys and values needs no version, so a tray goes to a shard
// as soon as it is full, and most of a block is hashed by the time it is complete.
import { copyInto } from '../../runtime/flat.js';
import { checkKey, checkValue } from '../../commitment/guards.js';
import { MAX_ROW_HEADER_BYTES, RowCursor, writeRow } from '../../snapshot/format/rows.js';
import type { Addon } from '../../addon/addon.js';
import type { RevertiblePages, RowPosition } from '../../writes/write-index.js';
import { type Tray, TRAY_BYTES, TRAY_ROWS, countRows, releaseAll } from './tray.js';
import { type CheckedPacked, packRows } from '../../writes/packed.js';
import type { TrayPool } from './pool.js';

const NO_BYTES = new Uint8Array(0);
const cursor = new RowCursor();

/** Fewer rows than this take less memory than the smallest tray does. */
function isFew(byteLength: number, rowCount: number): boolean {
  return rowCount < 64 && byteLength < 2 ** 13;
}

/** Collects one block's writes, in order, into trays. Its pages are those, and then the rows in no tray yet. */
export class Stager implements RevertiblePages {
  readonly #pool: TrayPool;
  readonly #addon: Addon | undefined;
  readonly #onFull: (trays: readonly Tray[]) => void;
  #trays: Tray[] = [];
  #trayRows = 0;
  // Single writes gather in private memory first, where small copies are much faster.
  #pending = NO_BYTES;
  #pendingBytes = 0;
  #pendingRows = 0;

  /** `onFull` hears of the trays that are complete before the block is. */
  constructor(pool: TrayPool, addon: Addon | undefined, onFull: (trays: readonly Tray[]) => void = () => {}) {
    this.#pool = pool;
    this.#addon = addon;
    this.#onFull = onFull;
  }

  get writeCount(): number {
    return this.#trayRows + this.#pendingRows;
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
    if (this.#pendingBytes + maxBytes > this.#pending.length || this.#pendingRows === TRAY_ROWS)
      this.#makeRoom(maxBytes, 1);
    this.#pendingBytes = writeRow(this.#pending, this.#pendingBytes, key, value);
    this.#pendingRows++;
  }

  writePacked(writes: CheckedPacked): void {
    const { count, maxRowBytes } = writes;
    const rowsPerTray = Math.max(1, Math.min(TRAY_ROWS, Math.floor(TRAY_BYTES / maxRowBytes)));
    if (count < rowsPerTray / 4) {
      this.#makeRoom(count * maxRowBytes, count);
      this.#pendingBytes = packRows(this.#addon, writes, 0, count, this.#pending, this.#pendingBytes);
      this.#pendingRows += count;
      return;
    }
    this.#spill();
    const keptTrays = this.#trays.length;
    try {
      for (let first = 0; first < count; first += rowsPerTray) {
        const rowCount = Math.min(rowsPerTray, count - first);
        const tray = this.#pool.take(rowCount * maxRowBytes, rowCount);
        this.#trays.push(tray);
        tray.setContents(rowCount, packRows(this.#addon, writes, first, rowCount, tray.rows, 0));
        this.#onFull([tray]);
      }
    } catch (error) {
      releaseAll(this.#trays.splice(keptTrays));
      throw error;
    }
    this.#trayRows += count;
  }

  /** Whole rows that are known to be good, few enough for one tray. */
  writeRows(rows: Uint8Array, rowCount: number): void {
    this.#spill();
    this.adopt([this.#trayOf(rows, rowCount)]);
  }

  /** Appends trays that were filled elsewhere. */
  adopt(trays: readonly Tray[]): void {
    this.#spill();
    for (const tray of trays) this.#trays.push(tray);
    this.#trayRows += countRows(trays);
    this.#onFull(trays);
  }

  get pageCount(): number {
    return this.#trays.length + 1;
  }

  bytesOf(page: number): Uint8Array {
    return page < this.#trays.length ? this.#trays[page].rows : this.#pending;
  }

  lengthOf(page: number): number {
    return page < this.#trays.length ? this.#trays[page].byteLength : this.#pendingBytes;
  }

  end(): RowPosition {
    return { page: this.#trays.length, offset: this.#pendingBytes, rowCount: this.#pendingRows };
  }

  truncate({ page, offset, rowCount }: RowPosition): void {
    const tray = this.#trays.at(page);
    if (!tray) return void ([this.#pendingBytes, this.#pendingRows] = [offset, rowCount]);
    // A shard may be reading the tray, so the rows that stay are copied. Many go into a tray, or each revert at a full
    // tray's edge would copy them there and back.
    const rows = tray.rows.subarray(0, offset);
    const isWhole = offset === tray.byteLength;
    const kept = isWhole ? tray.hold() : isFew(offset, rowCount) ? undefined : this.#trayOf(rows, rowCount);
    if (!kept && this.#pending.length < offset) this.#pending = new Uint8Array(offset);
    if (!kept) copyInto(this.#pending, 0, rows);
    [this.#pendingBytes, this.#pendingRows] = kept ? [0, 0] : [offset, rowCount];
    const dropped = this.#trays.splice(page, Infinity, ...(kept ? [kept] : []));
    this.#trayRows += (kept ? rowCount : 0) - countRows(dropped);
    releaseAll(dropped);
  }

  /**
   * The writes after the first `count`, and perhaps a few before them. The caller releases the trays.
   * A few pending rows are copied, as a tray for each of many small increments would waste memory.
   */
  writesAfter(count: number): Tray[] {
    if (count === 0 || !isFew(this.#pendingBytes, this.#pendingRows)) this.#flush();
    const pending = this.#pending.subarray(0, this.#pendingBytes);
    const skipped = Math.max(0, count - this.#trayRows);
    let offset = 0;
    for (let i = 0; i < skipped; i++) offset = cursor.moveTo(pending, offset).end;
    const tail = offset < pending.length ? [this.#trayOf(pending.subarray(offset), this.#pendingRows - skipped)] : [];
    let first = this.#trays.length;
    for (let rows = this.#trayRows; rows > count;) rows -= this.#trays[--first].rowCount;
    return [...this.#trays.slice(first).map((tray) => tray.hold()), ...tail];
  }

  /** All the writes so far, which stay staged. */
  peek(): Tray[] {
    this.#flush();
    return [...this.#trays];
  }

  /** Ends the block. The caller releases the trays. */
  seal(): Tray[] {
    this.#flush();
    return this.drop();
  }

  /** Forgets the block. The caller releases the trays. */
  drop(): Tray[] {
    this.#pendingBytes = this.#pendingRows = this.#trayRows = 0;
    return this.#trays.splice(0);
  }

  #makeRoom(byteCount: number, rowCount: number): void {
    if (this.#pendingBytes + byteCount > TRAY_BYTES || this.#pendingRows + rowCount > TRAY_ROWS) this.#spill();
    const needed = this.#pendingBytes + byteCount;
    if (needed <= this.#pending.length) return;
    const grown = new Uint8Array(Math.max(needed, Math.min(4 * needed, TRAY_BYTES)));
    grown.set(this.#pending.subarray(0, this.#pendingBytes));
    this.#pending = grown;
  }

  #trayOf(rows: Uint8Array, rowCount: number): Tray {
    const tray = this.#pool.take(rows.length, rowCount);
    copyInto(tray.rows, 0, rows);
    tray.setContents(rowCount, rows.length);
    return tray;
  }

  #spill(): void {
    const tray = this.#flush();
    if (tray) this.#onFull([tray]);
  }

  #flush(): Tray | undefined {
    if (this.#pendingRows === 0) return undefined;
    const tray = this.#trayOf(this.#pending.subarray(0, this.#pendingBytes), this.#pendingRows);
    this.#trays.push(tray);
    this.#trayRows += tray.rowCount;
    this.#pendingBytes = this.#pendingRows = 0;
    if (this.#pending.length > TRAY_BYTES) this.#pending = NO_BYTES;
    return tray;
  }
}
