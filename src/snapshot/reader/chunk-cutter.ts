// Cuts state chunks out of a stored tree. Each starts from the root, so the files may change between two.
import { batchHasherOf } from '../../addon/batch-hasher.js';
import { bitAt, compareHashes } from '../../commitment/bits.js';
import { HASH_BITS, HASH_BYTES } from '../../commitment/constants.js';
import { CHUNK_ROW_BYTES, encodeChunk, MAX_CHUNK_ROWS, type Border, type OuterStep } from '../../proof/chunk.js';
import { sliceBytes } from '../../runtime/flat.js';
import { rowStream } from '../format/address.js';
import type { Chain } from './chain.js';
import { outOfOrder } from './change-walk.js';
import { HASH_WORDS, IS_OPEN, NONE, Nodes, type StoredTree } from './nodes.js';
import { RowBatch } from './row-batch.js';

export interface ChunkRequest {
  /** The lowest key hash, and the highest. */
  start: Uint8Array;
  end?: Uint8Array;
  limit?: number;
  /** For the rows together. A first row is taken however long it is. */
  maxBytes?: number;
  /** Hears the length of each key and value before they are read, and may throw. */
  onRow?(bytes: number): void;
}

export interface CutChunk {
  chunk: Uint8Array;
  /** The first key hash after it, if the state has one. */
  next: Uint8Array | undefined;
}

export class ChunkCutter {
  readonly #chain: Chain;
  readonly #nodes: Nodes;
  readonly #rows: RowBatch;
  /** The subtrees still to visit, the leftmost last. */
  readonly #pending = new Int32Array(HASH_BITS + 2);
  #pendingCount = 0;
  readonly #leaves = new Int32Array(MAX_CHUNK_ROWS);
  readonly #versions = new Float64Array(MAX_CHUNK_ROWS);

  constructor(chain: Chain) {
    this.#chain = chain;
    this.#nodes = new Nodes(chain);
    this.#rows = new RowBatch(chain.pages);
  }

  /** All that it gives out has been held against the tree's root. */
  cut(tree: StoredTree, request: ChunkRequest): CutChunk {
    const [nodes, rows] = [this.#nodes, this.#rows];
    nodes.reset(tree);
    rows.clear();
    const lastBefore = this.#seek(request.start);
    const firstAfter = this.#chain.pages.walking(() => this.#takeRows(request));
    nodes.settle();
    rows.hash(batchHasherOf(this.#chain.suite));
    for (let row = 0; row < rows.count; row++) {
      const leaf = this.#leaves[row];
      rows.checkRow(row, nodes.words, nodes.links[leaf] * HASH_WORDS, nodes.sequences[leaf]);
      this.#versions[row] = nodes.versions[leaf];
    }
    const [before, after] = [this.#border(lastBefore, 1), this.#border(firstAfter, 0)];
    const next = after?.leaf.keyHash;
    if (next && compareHashes(next, request.start) <= 0) throw outOfOrder(this.#chain);
    const versions = this.#versions.subarray(0, rows.count);
    return { chunk: encodeChunk({ before, after }, versions, rows.bytes.subarray(0, rows.byteLength)), next };
  }

  /** Leaves the subtrees at or above `start` pending, and returns the leaf before them. */
  #seek(start: Uint8Array): number {
    const nodes = this.#nodes;
    this.#pendingCount = 0;
    if (nodes.root === NONE) return NONE;
    const departure = nodes.departure(nodes.follow(start), start);
    let [slot, below] = [nodes.root, NONE];
    while (nodes.depths[slot] < departure) {
      const [left, side] = [nodes.links[slot], bitAt(start, nodes.depths[slot])];
      if (side === 1) below = left;
      else this.#pending[this.#pendingCount++] = left + 1;
      slot = left + side;
    }
    if (departure < HASH_BITS && bitAt(start, departure) === 1) below = slot;
    else this.#pending[this.#pendingCount++] = slot;
    if (below === NONE) return NONE;
    for (nodes.read(below); !nodes.isLeaf(below); nodes.read(below)) below = nodes.open(below) + 1;
    return below;
  }

  #nextLeaf(): number {
    if (this.#pendingCount === 0) return NONE;
    const nodes = this.#nodes;
    let slot = this.#pending[--this.#pendingCount];
    for (nodes.read(slot); !nodes.isLeaf(slot); nodes.read(slot)) {
      slot = nodes.open(slot);
      this.#pending[this.#pendingCount++] = slot + 1;
    }
    return slot;
  }

  /** Returns the first leaf that it left. */
  #takeRows({ end, limit = MAX_CHUNK_ROWS, maxBytes = CHUNK_ROW_BYTES, onRow }: ChunkRequest): number {
    const [nodes, rows] = [this.#nodes, this.#rows];
    for (;;) {
      const leaf = this.#nextLeaf();
      if (leaf === NONE || rows.count === limit || (end && this.#isAbove(leaf, end))) return leaf;
      const sequence = nodes.sequences[leaf];
      const stream = rowStream(nodes.streams[leaf]);
      const offset = nodes.offsets[nodes.links[leaf]];
      const length = rows.header.measure(sequence, stream, offset);
      if (rows.count > 0 && rows.byteLength + length > maxBytes) return leaf;
      onRow?.(length - rows.header.headerLength);
      this.#leaves[rows.count] = leaf;
      rows.add(sequence, stream, offset);
    }
  }

  #isAbove(leaf: number, keyHash: Uint8Array): boolean {
    const departure = this.#nodes.departure(leaf, keyHash);
    return departure < HASH_BITS && bitAt(keyHash, departure) === 0;
  }

  /** The leaf, with the steps at which its path takes the child `side`. */
  #border(leaf: number, side: number): Border | undefined {
    if (leaf === NONE) return undefined;
    const { hashes, links, depths, versions, root } = this.#nodes;
    const hashAt = (slot: number): Uint8Array => sliceBytes(hashes, slot * HASH_BYTES, HASH_BYTES);
    const keyHash = hashAt(links[leaf]);
    const steps: OuterStep[] = [];
    for (let slot = root; slot !== leaf; slot = links[slot] + bitAt(keyHash, depths[slot])) {
      if (!(this.#nodes.flags[slot] & IS_OPEN)) throw outOfOrder(this.#chain);
      if (bitAt(keyHash, depths[slot]) !== side) continue;
      steps.push({ depth: depths[slot], version: versions[slot], sibling: hashAt(links[slot] + 1 - side) });
    }
    return { leaf: { kind: 'leaf', keyHash, valueHash: hashAt(links[leaf] + 1), version: versions[leaf] }, steps };
  }
}
