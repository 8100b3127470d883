// A tray is a run of writes in shared memory: first as journal rows, then hashed and grouped by partition.
// Threads hand it to each other through its state word, so there is no lock and no message per write.
import { randomInt } from 'node:crypto';
import { HASH_BYTES } from '../../commitment/constants.js';
import { PARTITION_COUNT } from '../../commitment/partitions.js';
import type { Addon } from '../../addon/addon.js';
import type { RowPages } from '../../writes/write-index.js';

/** A full tray and its hashes fit the second-level cache. Only a single large row makes a larger one. */
export const TRAY_BYTES = 2 ** 19;
export const TRAY_ROWS = 2 ** 13;
export const PAIR_BYTES = 2 * HASH_BYTES;
/** Where the second half of a tray's `starts` begins. */
export const ROW_BYTE_STARTS = PARTITION_COUNT + 1;

const MIN_SIZE_BITS = 10;
const MAX_SIZE_BITS = 27;
const HEADER_BYTES = 64;
const CACHE_LINE_BYTES = 64;

// Words of the header.
const STATE = 0;
const GENERATION = 1;
const ROW_COUNT = 2;
const BYTE_LENGTH = 3;
const SIZE_BITS = 4;
const ID_HIGH = 5;
const ID_LOW = 6;
const PADDING = 7;
const HAS_TABLES = 8;

const FREE = 0;
const FILLED = 1;
const SUBMITTED = 2;
const ROUTING = 3;
const ROUTED = 4;
/** Released while a thread was routing it; that thread frees it. */
const ABANDONED = 5;

function maxRowsOf(sizeBits: number): number {
  return Math.min(2 ** sizeBits / PAIR_BYTES, TRAY_ROWS);
}

export function bufferBytesOf(sizeBits: number): number {
  return (
    HEADER_BYTES + CACHE_LINE_BYTES + 2 ** sizeBits + maxRowsOf(sizeBits) * (PAIR_BYTES + 16) + 2 * ROW_BYTE_STARTS * 4
  );
}

/** Trays come in powers of two, so that they can be reused. */
export function sizeBitsFor(byteLength: number, rowCount: number): number {
  return Math.max(MIN_SIZE_BITS, 32 - Math.clz32(Math.max(byteLength, rowCount * PAIR_BYTES) - 1));
}

export class Tray {
  readonly buffer: SharedArrayBuffer;
  /** The same in every thread, where each has its own `buffer` object. */
  readonly id: number;
  readonly rows: Uint8Array;
  /** Key hash and value hash of each write, by partition, in their first order within each. */
  readonly pairs: Uint8Array;
  /** Two words a write: its row's offset times two, plus one for a delete; and key bits for the native sort. Then `places`. */
  readonly tags: Uint32Array;
  /** Partition p has the writes from `starts[p]` to `starts[p + 1]`. The second half counts their rows' bytes alike. */
  readonly starts: Uint32Array;
  readonly #header: Int32Array;
  /** Beyond the first, on this thread. */
  #holders = 0;

  /** The caller holds the new tray, as after `take`. */
  static create(sizeBits: number, addon: Addon | undefined): Tray {
    const buffer = new SharedArrayBuffer(bufferBytesOf(sizeBits));
    const header = new Int32Array(buffer, 0, HEADER_BYTES / 4);
    header[STATE] = FILLED;
    header[SIZE_BITS] = sizeBits;
    header[ID_HIGH] = randomInt(2 ** 22);
    header[ID_LOW] = randomInt(2 ** 31);
    // So that each pair of hashes is one cache line.
    header[PADDING] = -(addon?.misalignment(new Uint8Array(buffer)) ?? 0);
    return new Tray(buffer);
  }

  static isTrayBuffer(buffer: unknown): buffer is SharedArrayBuffer {
    if (!(buffer instanceof SharedArrayBuffer) || buffer.byteLength < HEADER_BYTES) return false;
    const sizeBits = new Int32Array(buffer, 0, HEADER_BYTES / 4)[SIZE_BITS];
    return sizeBits >= MIN_SIZE_BITS && sizeBits <= MAX_SIZE_BITS && buffer.byteLength === bufferBytesOf(sizeBits);
  }

  constructor(buffer: SharedArrayBuffer) {
    this.buffer = buffer;
    this.#header = new Int32Array(buffer, 0, HEADER_BYTES / 4);
    this.id = this.#header[ID_HIGH] * 2 ** 31 + this.#header[ID_LOW];
    const sizeBits = this.#header[SIZE_BITS];
    const maxRows = maxRowsOf(sizeBits);
    this.rows = new Uint8Array(buffer, HEADER_BYTES + (this.#header[PADDING] & (CACHE_LINE_BYTES - 8)), 2 ** sizeBits);
    this.pairs = new Uint8Array(buffer, this.rows.byteOffset + this.rows.length, maxRows * PAIR_BYTES);
    this.tags = new Uint32Array(buffer, this.pairs.byteOffset + this.pairs.length, 4 * maxRows);
    this.starts = new Uint32Array(buffer, this.tags.byteOffset + this.tags.byteLength, 2 * ROW_BYTE_STARTS);
  }

  get rowCount(): number {
    return this.#header[ROW_COUNT];
  }

  get byteLength(): number {
    return this.#header[BYTE_LENGTH];
  }

  /** For each write, where its shard put the row in the commit's journal. The C core keeps integers there instead. */
  get places(): Float64Array {
    return new Float64Array(this.buffer, this.tags.byteOffset + 8 * this.rowCount, this.rowCount);
  }

  get usedRows(): Uint8Array {
    return this.rows.subarray(0, this.byteLength);
  }

  /** Counts the tray's uses, so that a batch cannot be submitted again after its memory was reused. */
  get generation(): number {
    return Atomics.load(this.#header, GENERATION);
  }

  get isRouted(): boolean {
    return Atomics.load(this.#header, STATE) === ROUTED;
  }

  take(): boolean {
    if (this.#header[STATE] !== FREE) return false;
    Atomics.add(this.#header, GENERATION, 1);
    return this.#move(FREE, FILLED);
  }

  /** For a producer's tray: whether any of its rows may be a table's, which the store must then look for. */
  get hasTables(): boolean {
    return this.#header[HAS_TABLES] !== 0;
  }

  set hasTables(hasTables: boolean) {
    this.#header[HAS_TABLES] = Number(hasTables);
  }

  setContents(rowCount: number, byteLength: number): void {
    this.#header[ROW_COUNT] = rowCount;
    this.#header[BYTE_LENGTH] = byteLength;
  }

  awaitsSubmission(generation: number): boolean {
    return Atomics.load(this.#header, STATE) === FILLED && this.generation === generation;
  }

  submit(): void {
    this.#move(FILLED, SUBMITTED);
  }

  /** Routes the tray unless another thread has begun to. A caller that may no longer hold it names its `generation`. */
  tryRoute(route: (tray: Tray) => void, generation?: number): void {
    if (!this.#move(SUBMITTED, ROUTING)) return;
    // After a failure, the next thread to need the tray meets the same error.
    let outcome = SUBMITTED;
    try {
      // Only now can it not be reused. A later use may be another store's, with another hash.
      if (generation !== undefined && generation !== this.generation) return;
      route(this);
      outcome = ROUTED;
    } finally {
      if (!this.#move(ROUTING, outcome)) this.#move(ABANDONED, FREE);
      Atomics.notify(this.#header, STATE);
    }
  }

  /** Blocks while another thread is at it, so it is not for the caller's thread. */
  ensureRouted(route: (tray: Tray) => void): void {
    for (let state; (state = Atomics.load(this.#header, STATE)) !== ROUTED;) {
      if (state === SUBMITTED) this.tryRoute(route);
      else if (state === ROUTING) Atomics.wait(this.#header, STATE, ROUTING);
      else throw new Error('a tray of writes was released while in use');
    }
  }

  /** Each hold takes one more `release`. */
  hold(): this {
    this.#holders++;
    return this;
  }

  release(): void {
    if (this.#holders > 0) return void this.#holders--;
    let state;
    do state = Atomics.load(this.#header, STATE);
    while (!this.#move(state, state === ROUTING ? ABANDONED : FREE));
  }

  #move(from: number, to: number): boolean {
    return Atomics.compareExchange(this.#header, STATE, from, to) === from;
  }
}

export function countRows(trays: readonly Tray[]): number {
  return trays.reduce((count, tray) => count + tray.rowCount, 0);
}

export function pagesOf(trays: readonly Tray[]): RowPages {
  return {
    pageCount: trays.length,
    bytesOf: (page) => trays[page].rows,
    lengthOf: (page) => (page < trays.length ? trays[page].byteLength : 0),
  };
}

export function releaseAll(trays: readonly Tray[]): void {
  for (const tray of trays) tray.release();
}
