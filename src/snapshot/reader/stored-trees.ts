// Stored trees as the source of nodes that proofs are written over, and the rows behind their leaves.
import { batchHasherOf } from '../../addon/batch-hasher.js';
import { compareHashes } from '../../commitment/bits.js';
import { HASH_BITS, HASH_BYTES } from '../../commitment/constants.js';
import type { LeafNode, Subtree, Tree, TreeNode } from '../../proof/tree.js';
import { sliceBytes, withRoom } from '../../runtime/flat.js';
import { rowStream, type Address } from '../format/address.js';
import type { Chain } from './chain.js';
import { outOfOrder } from './change-walk.js';
import { NONE, Nodes, type StoredTree } from './nodes.js';
import { RowBatch } from './row-batch.js';

/** Every leaf of a stored tree knows where its key and value are. */
export interface StoredLeaf extends LeafNode {
  readonly row: Address;
}

function leafAt(nodes: Nodes, slot: number): StoredLeaf {
  const { hashes, versions, sequences, streams, offsets, links } = nodes;
  return {
    kind: 'leaf',
    keyHash: sliceBytes(hashes, nodes.keyAt(slot), HASH_BYTES),
    valueHash: sliceBytes(hashes, nodes.keyAt(slot) + HASH_BYTES, HASH_BYTES),
    version: versions[slot],
    row: { sequence: sequences[slot], stream: rowStream(streams[slot]), offset: offsets[links[slot]] },
  };
}

/** A slot, for as long as its table is not reset. */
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
    nodes.read(slot);
    const left = nodes.isLeaf(slot) ? NONE : nodes.open(slot);
    nodes.settle();
    if (left === NONE) return leafAt(nodes, slot);
    const children = [new StoredSubtree(nodes, left), new StoredSubtree(nodes, left + 1)] as const;
    return { kind: 'inner', version: nodes.versions[slot], depth: nodes.depths[slot], children };
  }
}

export class StoredTrees {
  readonly chain: Chain;
  readonly #scratch: Nodes;
  readonly #rows: RowBatch;
  #key = new Uint8Array(256);
  readonly #bounds = new Uint32Array(new ArrayBuffer(128));
  readonly #pair = new Uint8Array(new ArrayBuffer(2 * HASH_BYTES));
  readonly #pairWords = new Int32Array(this.#pair.buffer);

  constructor(chain: Chain) {
    this.chain = chain;
    this.#scratch = new Nodes(chain);
    this.#rows = new RowBatch(chain);
  }

  /** It keeps what it has opened, so it is for one query. */
  open(stored: StoredTree, nodes = new Nodes(this.chain)): Tree {
    nodes.reset(stored);
    return nodes.root === NONE ? undefined : new StoredSubtree(nodes, nodes.root);
  }

  /** Cheaper, for a query of a few paths, and good only until the next call. */
  openBriefly(stored: StoredTree): Tree {
    return this.open(stored, this.#scratch);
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
    const slot = nodes.follow(keyHash);
    nodes.settle();
    return nodes.departure(slot, keyHash) === HASH_BITS ? leafAt(nodes, slot) : undefined;
  }

  #verifiedRow(leaf: LeafNode): RowBatch {
    const { sequence, stream, offset } = (leaf as StoredLeaf).row;
    const rows = this.#rows;
    rows.clear();
    rows.add(sequence, stream, offset);
    rows.hash(batchHasherOf(this.chain.suite));
    this.#pair.set(leaf.keyHash);
    this.#pair.set(leaf.valueHash, HASH_BYTES);
    rows.checkRow(0, this.#pairWords, 0, sequence);
    return rows;
  }

  /** A leaf's key and value, verified. The caller owns them. */
  read(leaf: LeafNode): { key: Uint8Array; value: Uint8Array } {
    const rows = this.#verifiedRow(leaf);
    return { key: rows.key(0), value: rows.value(0) };
  }

  readValue(leaf: LeafNode | undefined): Uint8Array | undefined {
    return leaf && this.#verifiedRow(leaf).value(0);
  }

  /** Of a leaf's key and value together, from the row's header alone. */
  sizeOf(leaf: LeafNode): number {
    const { sequence, stream, offset } = (leaf as StoredLeaf).row;
    const { header } = this.#rows;
    return header.measure(sequence, stream, offset) - header.headerLength;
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
