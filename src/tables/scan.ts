import { type Interval, intervalAfter } from '../proof/table-range.js';
import type { TableEntry } from '../proof/table-scan.js';
import type { TableState } from './committed.js';
import { PageCursor } from './cursor.js';
import { compareAt, KeyList } from '../writes/key-list.js';
import { ValueList } from '../writes/value-list.js';
import type { TableName } from './names.js';
import { countBelow, lengthOf, type PageReader, spansOf, startOf } from './pages.js';

const USUAL_KEYS_IN_LEAF = 14;

/** Goes through the keys of an interval in one tree. */
class KeyWalk {
  /** After `next`, the key is `span` of `leaf`, whose bytes never change. */
  leaf: Uint8Array;
  span = 0;
  readonly #cursor: PageCursor;
  readonly #direction: 1 | -1;
  /** The end that the walk is heading for. */
  readonly #stop: Uint8Array | undefined;
  #spans: number[];
  #index: number;
  readonly #pages: PageReader;
  /** Leaves that were read together, and which of them the cursor is on. */
  #ahead: Uint8Array[] = [];
  #place = 0;

  constructor(state: TableState, table: TableName, { low, high, reverse }: Interval, wanted: number) {
    this.#pages = state.pagesOf(table);
    this.#cursor = new PageCursor(state.treeOf(table), 0, this.#pages);
    this.#direction = reverse ? -1 : 1;
    this.#stop = reverse ? low : high;
    const from = reverse ? high : low;
    if (from) this.#cursor.seek(from, 0, from.length);
    else this.#cursor.seekLast();
    this.leaf = this.#nextLeaf(wanted);
    this.#spans = spansOf(this.leaf);
    const below = from ? countBelow(this.leaf, this.#spans, from, 0, from.length, false) : this.#spans.length;
    this.#index = reverse ? below - 1 : below;
  }

  /** `wanted` is how many keys are likely to be asked for, this one included. */
  next(wanted: number): boolean {
    while (this.#index < 0 || this.#index >= this.#spans.length) {
      if (!this.#cursor.step(this.#direction)) return false;
      this.leaf = this.#nextLeaf(wanted);
      this.#spans = spansOf(this.leaf);
      this.#index = this.#direction > 0 ? 0 : this.#spans.length - 1;
    }
    const span = (this.span = this.#spans[this.#index]);
    const stop = this.#stop;
    const isBelowStop = !stop || compareAt(this.leaf, startOf(span), lengthOf(span), stop, 0, stop.length) < 0;
    if (isBelowStop !== this.#direction > 0) return false;
    this.#index += this.#direction;
    return true;
  }

  #nextLeaf(wanted: number): Uint8Array {
    if (++this.#place >= this.#ahead.length) {
      const { parent, index } = this.#cursor;
      this.#ahead = this.#pages.leavesOf(parent, index, this.#direction, Math.ceil(wanted / USUAL_KEYS_IN_LEAF));
      this.#place = 0;
    }
    return this.#ahead[this.#place];
  }
}

/** The keys in the store of an interval's rows. */
export function rowKeysIn(state: TableState, table: TableName, interval: Interval): KeyList {
  const keys = new KeyList();
  const walk = new KeyWalk(state, table, interval, 1);
  while (keys.count < interval.limit && walk.next(Math.min(keys.count + 1, interval.limit - keys.count)))
    keys.addAfter(table.rowPrefix, walk.leaf, startOf(walk.span), lengthOf(walk.span));
  return keys;
}

// Rows are read ahead in batches, whose cache misses overlap. Unless a small limit says how many are
// wanted, the batches grow for as long as the caller keeps asking.
const MAX_BATCH = 128;
const MAX_BATCH_BYTES = 64 * 1024;
const batchKeys = new KeyList();
const batchValues = new ValueList();

/** Rows that have been read, and where their keys lie, as the caller may overwrite those it is given. */
class Batch {
  readonly entries: TableEntry[] = [];
  readonly #leaves: Uint8Array[] = [];
  readonly #spans: number[] = [];
  bytes = 0;
  /** Whether the walk has gone past rows that were too large to read now. */
  isCut = false;

  constructor(walk: KeyWalk, size: number, state: TableState, table: TableName) {
    batchKeys.count = 0;
    while (batchKeys.count < size && walk.next(size - batchKeys.count)) {
      batchKeys.addAfter(table.rowPrefix, walk.leaf, startOf(walk.span), lengthOf(walk.span));
      this.#leaves.push(walk.leaf);
      this.#spans.push(walk.span);
    }
    if (batchKeys.count === 0) return;
    const { bytes, starts, lengths, count, byteLength } = state.rows.getEach(batchKeys, batchValues, MAX_BATCH_BYTES);
    this.bytes = byteLength;
    this.isCut = count < batchKeys.count;
    for (let i = 0; i < count; i++) {
      if (lengths[i] < 0) throw table.mismatch('a row is missing');
      this.entries.push({ key: this.keyAt(i), value: bytes.slice(starts[i], starts[i] + lengths[i]) });
    }
  }

  keyAt(index: number): Uint8Array {
    const start = startOf(this.#spans[index]);
    return this.#leaves[index].slice(start, start + lengthOf(this.#spans[index]));
  }
}

/** Whenever the table has changed, the scan drops what it has read ahead and starts again after its last key. */
export function* scanRows(
  stateNow: () => TableState,
  table: TableName,
  interval: Interval,
): Generator<TableEntry, void> {
  let { limit } = interval;
  let size = limit <= MAX_BATCH ? limit : 1;
  let walk: KeyWalk | undefined;
  while (limit > 0) {
    const state = stateNow();
    const stamp = state.stampOf(table);
    walk ??= new KeyWalk(state, table, interval, Math.min(size, limit));
    const batch = new Batch(walk, Math.min(size, limit), state, table);
    const { entries } = batch;
    for (let i = 0; walk && i < entries.length; i++) {
      yield entries[i];
      if (--limit === 0) return;
      if (stateNow().stampOf(table) === stamp && !(batch.isCut && i === entries.length - 1)) continue;
      interval = intervalAfter(interval, batch.keyAt(i));
      walk = undefined;
    }
    if (walk && entries.length < size) return;
    size = walk && batch.bytes < MAX_BATCH_BYTES ? Math.min(4 * size, MAX_BATCH) : 1;
  }
}
