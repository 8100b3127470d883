// Stored trees as the source of nodes that proofs are written over, and the rows behind their leaves.
// Compaction keeps addresses, so a read that it gets in the way of is made again, and a long query loses nothing.
import { batchHasherOf } from '../../addon/batch-hasher.js';
import { compareHashes } from '../../commitment/bits.js';
import { HASH_BITS, HASH_BYTES } from '../../commitment/constants.js';
import type { LeafNode, Subtree, Tree, TreeNode } from '../../proof/tree.js';
import { sliceBytes, withRoom } from '../../runtime/flat.js';
import type { Chain } from './chain.js';
import { outOfOrder } from './change-walk.js';
import { NONE, Nodes, type StoredLeaf, type StoredTree } from './nodes.js';
import { PathTable } from './path-table.js';
import { RowBatch } from './row-batch.js';
import { scout } from './scout.js';

export type { StoredLeaf };

/** Up to this size, a row is read without its page. */
const SMALL_ROW_BYTES = 1024;

/** A slot of a table. */
class StoredSubtree implements Subtree {
  readonly nodes: Nodes;
  readonly #slot: number;

  constructor(nodes: Nodes, slot: number) {
    this.nodes = nodes;
    this.#slot = slot;
  }

  get hash(): Uint8Array {
    return this.nodes.hashes.subarray(this.#slot * HASH_BYTES, (this.#slot + 1) * HASH_BYTES);
  }

  open(): TreeNode {
    const { nodes } = this;
    const slot = this.#slot;
    const left = nodes.chain.attempt(() => {
      nodes.read(slot);
      const first = nodes.isLeaf(slot) ? NONE : nodes.open(slot);
      nodes.settle();
      return first;
    });
    if (left === NONE) return nodes.leafAt(slot);
    const children = [new StoredSubtree(nodes, left), new StoredSubtree(nodes, left + 1)] as const;
    return { kind: 'inner', version: nodes.versions[slot], depth: nodes.depths[slot], children };
  }
}

export class StoredTrees {
  readonly chain: Chain;
  /** For queries of one key. */
  readonly paths: PathTable;
  readonly #rows: RowBatch;
  #key = new Uint8Array(256);
  readonly #bounds = new Uint32Array(new ArrayBuffer(128));
  readonly #pair = new Uint8Array(new ArrayBuffer(2 * HASH_BYTES));
  readonly #pairWords = new Int32Array(this.#pair.buffer);

  constructor(chain: Chain) {
    this.chain = chain;
    this.paths = new PathTable(chain);
    this.#rows = new RowBatch(chain.pages);
  }

  /** It keeps what it has opened, so it is for one query. */
  open(stored: StoredTree): Tree {
    const nodes = new Nodes(this.chain);
    nodes.reset(stored);
    return nodes.root === NONE ? undefined : new StoredSubtree(nodes, nodes.root);
  }

  hashKey(key: Uint8Array): Uint8Array {
    // Handing the addon a small array would move it off the heap first.
    (this.#key = withRoom(this.#key, key.length)).set(key);
    this.#bounds[1] = key.length;
    batchHasherOf(this.chain.suite).digestMany(1, this.#key, this.#bounds, this.#pair);
    return sliceBytes(this.#pair, 0, HASH_BYTES);
  }

  /** Opens the key's whole path and verifies it in one go. `tree` comes from `open`. */
  find(tree: Tree, keyHash: Uint8Array): StoredLeaf | undefined {
    if (!tree) return undefined;
    const { nodes } = tree as StoredSubtree;
    return this.chain.attempt(() => {
      const slot = nodes.follow(keyHash);
      nodes.settle();
      return nodes.departure(slot, keyHash) === HASH_BITS ? nodes.leafAt(slot) : undefined;
    });
  }

  #verifiedRow(leaf: LeafNode): RowBatch {
    const { sequence, stream, offset } = (leaf as StoredLeaf).row;
    const rows = this.#rows;
    this.#pair.set(leaf.keyHash);
    this.#pair.set(leaf.valueHash, HASH_BYTES);
    const read = (): boolean => {
      rows.clear();
      rows.add(sequence, stream, offset);
      rows.hash(batchHasherOf(this.chain.suite));
      rows.checkRow(0, this.#pairWords, 0, sequence);
      return true;
    };
    if (!this.chain.pages.verifying(() => rows.header.measure(sequence, stream, offset) <= SMALL_ROW_BYTES && read()))
      read();
    return rows;
  }

  /** A leaf's key and value, verified. The caller owns them. */
  read(leaf: LeafNode): { key: Uint8Array; value: Uint8Array } {
    const rows = this.chain.attempt(() => this.#verifiedRow(leaf));
    return { key: rows.key(0), value: rows.value(0) };
  }

  readValue(leaf: LeafNode | undefined): Uint8Array | undefined {
    return leaf && this.chain.attempt(() => this.#verifiedRow(leaf)).value(0);
  }

  /** Overlaps the reads of keys that are about to be asked for, if the disk is slow enough for that to pay. */
  scout(tree: StoredTree, keyHashes: () => Uint8Array[]): void {
    const { pages } = this.chain;
    if (!tree.address || tree.replayed || !(pages.waits.nodes.isCold || pages.waits.rows.isCold)) return;
    scout(
      pages,
      keyHashes().map((keyHash) => ({ keyHash, address: this.paths.frontier(tree, keyHash) })),
    );
  }

  /** Of a leaf's key and value together, from the row's header alone. */
  sizeOf(leaf: LeafNode): number {
    const { sequence, stream, offset } = (leaf as StoredLeaf).row;
    const { header } = this.#rows;
    const length = this.chain.pages.verifying(() => header.measure(sequence, stream, offset));
    return (length <= SMALL_ROW_BYTES ? length : header.measure(sequence, stream, offset)) - header.headerLength;
  }

  /** Passes a walk through, and ends one that repeats itself, as a walk of hostile files could do almost for ever. */
  *ascending<T extends { keyHash: Uint8Array }>(walk: Iterable<T>): Generator<T> {
    let previous: Uint8Array | undefined;
    for (const item of walk) {
      if (previous && compareHashes(previous, item.keyHash) >= 0) throw outOfOrder(this.chain);
      previous = item.keyHash;
      yield item;
    }
  }
}
