// The leaves in which two stored trees differ, in key order, a verified batch at a time. Against the empty tree, that is
// every leaf. Each batch starts from the roots again, so memory stays small and the files may change in between.
import { batchHasherOf } from '../../addon/batch-hasher.js';
import { HASH_BITS, HASH_BYTES } from '../../commitment/constants.js';
import { AldbaranError } from '../../errors.js';
import { sliceBytes } from '../../runtime/flat.js';
import { rowStream, type Address } from '../format/address.js';
import type { Chain } from './chain.js';
import { HASH_WORDS, IS_READ, NONE, Nodes, type StoredTree } from './nodes.js';
import type { RowBatch } from './row-batch.js';

export const MAX_BATCH_CHANGES = 1024;
/** Honest trees need a few thousand slots for each change at most. Hostile ones could go on almost for ever. */
const MAX_SLOTS_WITHOUT_CHANGE = 2 ** 18;

/** One tree's subtrees still to visit, the leftmost last. */
class Side {
  readonly nodes: Nodes;
  /** The leaf of each change, or NONE. */
  readonly leaves = new Int32Array(MAX_BATCH_CHANGES);
  readonly #pending = new Int32Array(HASH_BITS + 2);
  #count = 0;

  constructor(chain: Chain) {
    this.nodes = new Nodes(chain);
  }

  get top(): number {
    return this.#count > 0 ? this.#pending[this.#count - 1] : NONE;
  }

  /** Leaves the subtrees at or above `start` pending. */
  seek(tree: StoredTree, start: Uint8Array | undefined): void {
    const { nodes } = this;
    nodes.reset(tree);
    this.#count = 0;
    let slot = nodes.root;
    if (slot === NONE) return;
    if (start) {
      // Nodes hold no prefix, so only a leaf shows at which depth the hash leaves the tree.
      const departure = nodes.departure(nodes.follow(start), start);
      const bitAt = (depth: number): number => (start[depth >> 3] >> (7 - (depth & 7))) & 1;
      for (let depth; (depth = nodes.depths[slot]) < departure; slot = nodes.links[slot] + bitAt(depth)) {
        if (bitAt(depth) === 0) this.#pending[this.#count++] = nodes.links[slot] + 1;
      }
      if (departure < HASH_BITS && bitAt(departure) === 1) return;
    }
    this.#pending[this.#count++] = slot;
  }

  pop(): void {
    this.#count--;
  }

  expand(): void {
    const left = this.nodes.open(this.top);
    this.#pending[this.#count - 1] = left + 1;
    this.#pending[this.#count++] = left;
  }

  /** Adds a change's row to the batch, if this side has a leaf for it. */
  addRow(rows: RowBatch, change: number): void {
    const { sequences, streams, offsets, links } = this.nodes;
    const leaf = this.leaves[change];
    if (leaf !== NONE) rows.add(sequences[leaf], rowStream(streams[leaf]), offsets[links[leaf]]);
  }

  /** Returns the row after it. */
  checkRow(rows: RowBatch, row: number, change: number): number {
    const { words, links, sequences } = this.nodes;
    const leaf = this.leaves[change];
    if (leaf === NONE) return row;
    rows.checkRow(row, words, links[leaf] * HASH_WORDS, sequences[leaf]);
    return row + 1;
  }
}

function compareAt(a: Uint8Array, aAt: number, b: Uint8Array, bAt: number): number {
  for (let i = 0; i < HASH_BYTES; i++) if (a[aAt + i] !== b[bAt + i]) return a[aAt + i] - b[bAt + i];
  return 0;
}

function haveEqualWords(a: Int32Array, aAt: number, b: Int32Array, bAt: number, count: number): boolean {
  for (let i = 0; i < count; i++) if (a[aAt + i] !== b[bAt + i]) return false;
  return true;
}

/** Where a batch begins: at a key hash, or just after it. */
export interface WalkStart {
  keyHash: Uint8Array;
  isAfter: boolean;
}

export class ChangeWalk {
  readonly before: Side;
  readonly after: Side;
  /** The changes of the last batch. */
  count = 0;
  /** Whether the trees have no change after those. */
  isAtEnd = false;
  readonly #onShared: ((older: Address, newer: Address) => void) | undefined;

  /** `onShared` hears of each subtree that the walk passes over, as both trees have its hash. */
  constructor(chain: Chain, onShared?: (older: Address, newer: Address) => void) {
    this.#onShared = onShared;
    this.before = new Side(chain);
    this.after = new Side(chain);
  }

  /** It ends after `limit` changes, after much replaying, or before the first in `endPartition` or later. */
  next(
    older: StoredTree,
    newer: StoredTree,
    start: WalkStart | undefined,
    limit: number,
    endPartition = Infinity,
  ): void {
    const { before, after } = this;
    before.seek(older, start?.keyHash);
    after.seek(newer, start?.keyHash);
    this.count = 0;
    this.isAtEnd = false;
    let skips = start?.isAfter ? start.keyHash : undefined;
    while (this.count < limit && !(this.isAtEnd = !this.#findChange())) {
      const { nodes, leaves } = this.#sideOf(this.count);
      const leaf = leaves[this.count];
      if ((this.isAtEnd = nodes.streams[leaf] >= endPartition)) break;
      if (!skips || nodes.departure(leaf, skips) < HASH_BITS) this.count++;
      skips = undefined;
      if (this.count > 0 && (older.replayed?.isSpent || newer.replayed?.isSpent)) break;
    }
    before.nodes.settle();
    after.nodes.settle();
    this.#checkOrder(start);
  }

  #sideOf(change: number): Side {
    return this.after.leaves[change] === NONE ? this.before : this.after;
  }

  /** Where the walk goes on after one of the batch's changes. */
  startAfter(change: number): WalkStart {
    const { nodes, leaves } = this.#sideOf(change);
    return { keyHash: sliceBytes(nodes.hashes, nodes.keyAt(leaves[change]), HASH_BYTES), isAfter: true };
  }

  /** Puts the next change after the batch's last, or returns false. */
  #findChange(): boolean {
    const { before, after } = this;
    const olds = before.nodes;
    const news = after.nodes;
    for (const maxSlots = olds.count + news.count + MAX_SLOTS_WITHOUT_CHANGE; olds.count + news.count < maxSlots;) {
      const old = before.top;
      const current = after.top;
      if (old === NONE && current === NONE) return false;
      if (old !== NONE && current !== NONE && this.#isShared(old, current)) {
        this.#onShared?.(olds.addressOf(old), news.addressOf(current));
        before.pop();
        after.pop();
        continue;
      }
      if (old !== NONE) olds.read(old);
      if (current !== NONE) news.read(current);
      // Only the shallower node can contain the other, so splitting it is what brings shared subtrees level.
      const oldDepth = old === NONE ? HASH_BITS : Math.min(olds.depths[old], HASH_BITS);
      const newDepth = current === NONE ? HASH_BITS : Math.min(news.depths[current], HASH_BITS);
      if (oldDepth < HASH_BITS && oldDepth <= newDepth) before.expand();
      if (newDepth < HASH_BITS && newDepth <= oldDepth) after.expand();
      if (oldDepth < HASH_BITS || newDepth < HASH_BITS) continue;
      let order = old === NONE ? 1 : -1;
      if (old !== NONE && current !== NONE) {
        // Reading may just have shown them to be the same leaf.
        if (this.#isShared(old, current)) continue;
        order = compareAt(olds.hashes, olds.keyAt(old), news.hashes, news.keyAt(current));
      }
      before.leaves[this.count] = order <= 0 ? old : NONE;
      after.leaves[this.count] = order >= 0 ? current : NONE;
      if (order <= 0) before.pop();
      if (order >= 0) after.pop();
      return true;
    }
    throw this.#outOfOrder();
  }

  /** A leaf may not have its hash yet, so two leaves are compared by what that is made of. */
  #isShared(old: number, current: number): boolean {
    const olds = this.before.nodes;
    const news = this.after.nodes;
    const isOldLeaf = (olds.flags[old] & IS_READ) !== 0 && olds.isLeaf(old);
    const isNewLeaf = (news.flags[current] & IS_READ) !== 0 && news.isLeaf(current);
    if (isOldLeaf !== isNewLeaf) return false;
    if (!isOldLeaf) return haveEqualWords(olds.words, old * HASH_WORDS, news.words, current * HASH_WORDS, HASH_WORDS);
    const oldAt = olds.links[old] * HASH_WORDS;
    const newAt = news.links[current] * HASH_WORDS;
    return (
      olds.versions[old] === news.versions[current] &&
      haveEqualWords(olds.words, oldAt, news.words, newAt, 2 * HASH_WORDS)
    );
  }

  #checkOrder(start: WalkStart | undefined): void {
    let previous = start?.isAfter ? start.keyHash : undefined;
    for (let change = 0, previousAt = 0; change < this.count; change++) {
      const { nodes, leaves } = this.#sideOf(change);
      const at = nodes.keyAt(leaves[change]);
      if (previous && compareAt(previous, previousAt, nodes.hashes, at) >= 0) throw this.#outOfOrder();
      previous = nodes.hashes;
      previousAt = at;
    }
  }

  #outOfOrder(): Error {
    return outOfOrder(this.after.nodes.chain);
  }

  /**
   * Reads and verifies the rows of the changes from `first` on, as far as one batch takes them, and returns the change
   * after the last. Each change has the older row first.
   */
  readRows(rows: RowBatch, first: number, includesOlder: boolean): number {
    const { before, after } = this;
    rows.clear();
    let end = first;
    for (; end < this.count && !rows.isFull; end++) {
      if (includesOlder) before.addRow(rows, end);
      after.addRow(rows, end);
    }
    rows.hash(batchHasherOf(after.nodes.chain.suite));
    for (let change = first, row = 0; change < end; change++) {
      if (includesOlder) row = before.checkRow(rows, row, change);
      row = after.checkRow(rows, row, change);
    }
    return end;
  }
}

export function outOfOrder({ directory }: Chain): Error {
  return new AldbaranError('CORRUPT_FILE', `${directory} holds a tree whose keys are out of order`);
}
