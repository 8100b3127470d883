// The pages of a table's index, and the tree of those that are in memory.
//
// A page is a run of keys, each after its length. A leaf lists rows, and a branch lists the bounds of the pages below it,
// from which their keys in the store follow. Trees never change, apart from taking in pages as they are read: an update
// copies the paths that it touches. So one branch can serve every state that has the same pages under it.
import { joinBytes, MAX_PAGE_BYTES, MAX_TABLE_HEIGHT, MAX_TABLE_KEY_BYTES } from '../commitment/table-keys.js';
import { compareAt, KeyList } from '../writes/key-list.js';
import { ValueList } from '../writes/value-list.js';
import type { TableName } from './names.js';
import { newLeaf } from './slab.js';
import type { Rows } from './row-source.js';

const LENGTH_BITS = 11;

// Of the key whose length is written at `offset`.
export const keyStartAt = (bytes: Uint8Array, offset: number): number => offset + 1 + (bytes[offset] >> 7);
export const keyLengthAt = (bytes: Uint8Array, offset: number): number =>
  bytes[offset] < 0x80 ? bytes[offset] : (bytes[offset] & 0x7f) | ((bytes[offset + 1] & 0x0f) << 7);

/** A span is a key's place in its page, as one small integer. */
export const startOf = (span: number): number => span >> LENGTH_BITS;
export const lengthOf = (span: number): number => span & ((1 << LENGTH_BITS) - 1);

export function spansOf(page: Uint8Array): number[] {
  const spans: number[] = [];
  for (let offset = 0; offset < page.length;) {
    const start = keyStartAt(page, offset);
    const length = keyLengthAt(page, offset);
    spans.push((start << LENGTH_BITS) | length);
    offset = start + length;
  }
  return spans;
}

/** How many of a page's keys are below the given one, or with `orEqual` not above it. */
export function countBelow(
  page: Uint8Array,
  spans: readonly number[],
  key: Uint8Array,
  start: number,
  length: number,
  orEqual: boolean,
): number {
  const threshold = orEqual ? 1 : 0;
  let low = 0;
  for (let high = spans.length; low < high;) {
    const middle = (low + high) >> 1;
    const span = spans[middle];
    if (compareAt(page, startOf(span), lengthOf(span), key, start, length) < threshold) low = middle + 1;
    else high = middle;
  }
  return low;
}

/** A leaf is its bytes. */
export type Page = Branch | Uint8Array;

export class Branch {
  readonly level: number;
  readonly bytes: Uint8Array;
  readonly spans: readonly number[];
  /** Undefined for a page that must be read from the committed state. */
  readonly children: (Page | undefined)[];

  constructor(level: number, bytes: Uint8Array, spans: readonly number[], children: (Page | undefined)[]) {
    this.level = level;
    this.bytes = bytes;
    this.spans = spans;
    this.children = children;
  }
}

export const bytesOf = (page: Page): Uint8Array => (page instanceof Branch ? page.bytes : page);

/** A branch that is stored nowhere, with the table's top page as its one child. So every page has a parent. */
export type Tree = Branch;

export const NO_BYTES = new Uint8Array(0);
const ONE_EMPTY_KEY = new Uint8Array(1);
const ONE_SPAN = spansOf(ONE_EMPTY_KEY);

export function treeOver(height: number, top: Page | undefined): Tree {
  return new Branch(height + 1, ONE_EMPTY_KEY, ONE_SPAN, [top]);
}

export const EMPTY_TREE = treeOver(0, NO_BYTES);

/** What a branch takes in memory beside its bytes, roughly. */
export const BRANCH_OVERHEAD_BYTES = 1024;

const pageKeys = new KeyList();
const someLeaves = new ValueList();
/** Apart, as an update reads further leaves while it has these. */
const leavesOfUpdate = new ValueList();

/** Reads one table's pages from a committed state. Branches stay in the tree, and leaves do not. */
export class PageReader {
  readonly table: TableName;
  readonly #source: Rows;
  readonly #onKept: (bytes: number) => void;
  readonly #leafPrefix: Uint8Array;

  constructor(table: TableName, source: Rows, onKept: (bytes: number) => void) {
    this.table = table;
    this.#source = source;
    this.#onKept = onKept;
    this.#leafPrefix = joinBytes(table.indexPrefix, [0]);
  }

  readTree(): Tree {
    const height = this.#source.get(this.table.indexPrefix);
    if (!height) return EMPTY_TREE;
    if (height.length !== 1 || height[0] > MAX_TABLE_HEIGHT) throw this.table.mismatch('its height is malformed');
    return treeOver(height[0], undefined);
  }

  childOf(parent: Branch, index: number): Page {
    return (
      parent.children[index] ??
      (parent.level === 1 ? this.leavesOf(parent, index, 1, 1)[0] : this.#readBranch(parent, index))
    );
  }

  /** Up to `most` of a branch's leaves, from one on, read together. */
  leavesOf(parent: Branch, first: number, direction: 1 | -1, most: number): Uint8Array[] {
    const count = Math.min(most, direction > 0 ? parent.spans.length - first : first + 1);
    const leaves: (Uint8Array | undefined)[] = [];
    pageKeys.count = 0;
    for (let index = first; leaves.length < count; index += direction) {
      leaves.push(parent.children[index] as Uint8Array | undefined);
      if (!parent.children[index]) this.listLeaf(pageKeys, parent, index);
    }
    if (pageKeys.count === 0) return leaves as Uint8Array[];
    const { bytes, starts, lengths } = this.#source.getEach(pageKeys, someLeaves);
    for (let i = 0, read = 0; i < count; i++) {
      if (leaves[i]) continue;
      this.#check(bytes, starts[read], lengths[read]);
      leaves[i] = newLeaf(bytes, starts[read], lengths[read++]);
    }
    return leaves as Uint8Array[];
  }

  /** Adds a leaf's key in the store to the list. */
  listLeaf(keys: KeyList, parent: Branch, index: number): void {
    const span = parent.spans[index];
    keys.addAfter(this.#leafPrefix, parent.bytes, startOf(span), lengthOf(span));
  }

  /** For an update, which reads them all at once. They are views, good until the next call. */
  readLeaves(keys: KeyList): Uint8Array[] {
    const { bytes, starts, lengths } = this.#source.getEach(keys, leavesOfUpdate);
    const { buffer } = bytes;
    const leaves: Uint8Array[] = [];
    for (let i = 0; i < keys.count; i++) {
      this.#check(bytes, starts[i], lengths[i]);
      leaves.push(new Uint8Array(buffer, starts[i], lengths[i]));
    }
    return leaves;
  }

  #readBranch(parent: Branch, index: number): Branch {
    pageKeys.count = 0;
    this.listLeaf(pageKeys, parent, index);
    pageKeys.bytes[this.#leafPrefix.length - 1] = parent.level - 1;
    const bytes = this.#source.get(pageKeys.at(0));
    this.#check(bytes ?? NO_BYTES, 0, bytes ? bytes.length : -1);
    const spans = spansOf(bytes!);
    this.#onKept(bytes!.length + BRANCH_OVERHEAD_BYTES);
    const children = spans.map((): Page | undefined => undefined);
    return (parent.children[index] = new Branch(parent.level - 1, bytes!, spans, children));
  }

  /** A program that knows no tables may have put anything there. */
  #check(bytes: Uint8Array, start: number, length: number): void {
    if (length < 0) throw this.table.mismatch('a page is missing');
    const end = length <= MAX_PAGE_BYTES ? start + length : -1;
    let offset = start;
    while (offset < end && keyLengthAt(bytes, offset) <= MAX_TABLE_KEY_BYTES)
      offset = keyStartAt(bytes, offset) + keyLengthAt(bytes, offset);
    if (length === 0 || offset !== end) throw this.table.mismatch('a page is malformed');
  }
}
