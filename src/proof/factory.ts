import type { NodeHasher } from '../commitment/batch.js';
import { HASH_BYTES, LEAF_DEPTH } from '../commitment/constants.js';
import { Waves } from '../commitment/waves.js';
import type { InnerNode, LeafNode, Subtree } from './tree.js';

/** The height of a subtree that has its hash already. A new node stands one above its higher child. */
export const REUSED = -1;

const BATCH_NODES = 1024;

class Batch {
  readonly waves = new Waves();
  readonly pairs = new Uint8Array(BATCH_NODES * 2 * HASH_BYTES);
  readonly versions = new Float64Array(BATCH_NODES);
  readonly depths = new Uint16Array(BATCH_NODES);
  readonly output = new Uint8Array(BATCH_NODES * HASH_BYTES);
}

// Kept between calls, so that a small overlay allocates nothing but its nodes. It is taken while in use, because a
// source that hashes lazily may run an overlay of its own in the middle of a batch.
let spareBatch: Batch | undefined;

class NewLeaf implements Subtree {
  readonly hash = new Uint8Array(HASH_BYTES);
  readonly #leaf: LeafNode;

  constructor(leaf: LeafNode) {
    this.#leaf = leaf;
  }

  open(): LeafNode {
    return this.#leaf;
  }
}

class NewInner implements Subtree, InnerNode {
  readonly kind = 'inner';
  readonly hash = new Uint8Array(HASH_BYTES);
  readonly version: number;
  readonly depth: number;
  readonly children: readonly [Subtree, Subtree];

  constructor(version: number, depth: number, left: Subtree, right: Subtree) {
    this.version = version;
    this.depth = depth;
    this.children = [left, right];
  }

  open(): InnerNode {
    return this;
  }
}

/** Makes nodes now and hashes them later, in waves. */
export class NodeFactory {
  readonly #nodes: Subtree[] = [];
  #batch: Batch | undefined;

  leaf(leaf: LeafNode): Subtree {
    return this.#add(0, new NewLeaf(leaf));
  }

  inner(height: number, version: number, depth: number, left: Subtree, right: Subtree): Subtree {
    return this.#add(height, new NewInner(version, depth, left, right));
  }

  hashAll(hasher: NodeHasher): void {
    this.#batch?.waves.drain((count, list) => {
      for (let first = 0; first < count; first += BATCH_NODES) {
        this.#hash(hasher, list, first, Math.min(BATCH_NODES, count - first));
      }
    });
    spareBatch ??= this.#batch;
  }

  #add(height: number, subtree: Subtree): Subtree {
    if (!this.#batch) [this.#batch, spareBatch] = [spareBatch ?? new Batch(), undefined];
    this.#batch.waves.add(height, this.#nodes.push(subtree) - 1);
    return subtree;
  }

  #hash(hasher: NodeHasher, list: Uint32Array, first: number, count: number): void {
    const { pairs, versions, depths, output } = this.#batch!;
    for (let i = 0; i < count; i++) {
      const node = this.#nodes[list[first + i]].open();
      const isLeaf = node.kind === 'leaf';
      pairs.set(isLeaf ? node.keyHash : node.children[0].hash, 2 * i * HASH_BYTES);
      pairs.set(isLeaf ? node.valueHash : node.children[1].hash, (2 * i + 1) * HASH_BYTES);
      versions[i] = node.version;
      depths[i] = isLeaf ? LEAF_DEPTH : node.depth;
    }
    hasher.hashNodes(count, pairs, versions, depths, output);
    for (let i = 0, at = 0; i < count; i++) {
      const { hash } = this.#nodes[list[first + i]];
      for (let byte = 0; byte < HASH_BYTES; byte++) hash[byte] = output[at++];
    }
  }
}
