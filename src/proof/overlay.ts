import type { NodeHasher } from '../commitment/batch.js';
import { bitAt, compareHashes, equalHashes, firstDifferingBit } from '../commitment/bits.js';
import { HASH_BITS } from '../commitment/constants.js';
import { NodeFactory, REUSED } from './factory.js';
import { followPath, type InnerNode, type LeafNode, type Subtree, type Tree } from './tree.js';

export type TreeWrite = LeafNode | { readonly kind: 'delete'; readonly keyHash: Uint8Array };

/**
 * The tree after `writes`, of which the last to a key wins. `tree` is left as it is and shares every untouched subtree
 * with the result; a new leaf opens to the write object itself.
 *
 * It opens each write's path, and a sibling only where an ancestor's version may fall to that sibling's. Witnesses hold
 * exactly those nodes, so a change in what is opened is a change of their format.
 */
export function overlay(tree: Tree, writes: readonly TreeWrite[], hasher: NodeHasher): Tree {
  const merge = new Merge(tree, writes);
  if (merge.writes.length === 0) return tree;
  const result = tree ? merge.into(tree, 0, merge.writes.length) : merge.build(0, merge.writes.length);
  merge.factory.hashAll(hasher);
  return result;
}

/** Each method takes the run of writes `[from, to)` that belongs under one position in the tree. */
class Merge {
  readonly factory = new NodeFactory();
  /** In key order, one per key, without deletes of absent keys. */
  readonly writes: TreeWrite[] = [];
  /** The depth at which each write leaves the old tree; 256 if its key is in it. Nodes hold no prefix to tell by. */
  readonly #departures: number[] = [];
  // The version and height of the subtree that `into` or `build` last returned, kept here to spare an object per node.
  // So they are read straight after the call for a left child, before the call for the right one.
  #version = 0;
  #height = REUSED;

  constructor(tree: Tree, writes: readonly TreeWrite[]) {
    const sorted = writes.toSorted((a, b) => compareHashes(a.keyHash, b.keyHash));
    for (let i = 0; i < sorted.length; i++) {
      const write = sorted[i];
      if (i + 1 < sorted.length && equalHashes(write.keyHash, sorted[i + 1].keyHash)) continue;
      const departure = tree ? firstDifferingBit(write.keyHash, followPath(tree, write.keyHash).keyHash) : 0;
      if (write.kind === 'delete' && departure < HASH_BITS) continue;
      this.writes.push(write);
      this.#departures.push(departure);
    }
  }

  /** A subtree of new keys alone. */
  build(from: number, to: number): Subtree {
    if (to - from === 1) {
      const leaf = this.writes[from] as LeafNode;
      this.#version = leaf.version;
      this.#height = 0;
      return this.factory.leaf(leaf);
    }
    const depth = firstDifferingBit(this.writes[from].keyHash, this.writes[to - 1].keyHash);
    const middle = this.#firstOnRight(from, to, depth);
    return this.#join(depth, this.build(from, middle), this.#version, this.#height, this.build(middle, to));
  }

  into(subtree: Subtree, from: number, to: number): Tree {
    const node = subtree.open();
    if (from === to) return this.#reuse(subtree, node.version);
    // In key order, the write that departs highest is at one end.
    const outermost = this.#departures[from] <= this.#departures[to - 1] ? from : to - 1;
    if (this.#departures[outermost] < (node.kind === 'leaf' ? HASH_BITS : node.depth)) {
      return this.#branchAbove(subtree, from, to, outermost);
    }
    if (node.kind === 'inner') return this.#descend(node, from, to);
    return this.writes[from].kind === 'delete' ? undefined : this.build(from, to);
  }

  #branchAbove(subtree: Subtree, from: number, to: number, outermost: number): Tree {
    const depth = this.#departures[outermost];
    const middle = this.#firstOnRight(from, to, depth);
    if (outermost < middle) {
      return this.#joinAny(
        depth,
        this.build(from, middle),
        this.#version,
        this.#height,
        this.into(subtree, middle, to),
      );
    }
    return this.#joinAny(depth, this.into(subtree, from, middle), this.#version, this.#height, this.build(middle, to));
  }

  #descend(node: InnerNode, from: number, to: number): Tree {
    const { depth, children } = node;
    const middle = this.#firstOnRight(from, to, depth);
    if (from < middle && middle < to) {
      const left = this.into(children[0], from, middle);
      return this.#joinAny(depth, left, this.#version, this.#height, this.into(children[1], middle, to));
    }
    const side = middle === to ? 0 : 1;
    const sibling = children[1 - side];
    const written = this.into(children[side], from, to);
    // Either the written side reaches the node's version, or the sibling is what gave the node that version, or it
    // takes a look to tell.
    let version = Math.max(node.version, written ? this.#version : 0);
    if ((!written || this.#version < node.version) && children[side].open().version === node.version) {
      version = Math.max(sibling.open().version, written ? this.#version : 0);
    }
    if (!written) return this.#reuse(sibling, version);
    this.#version = version;
    return side === 0 ? this.#parent(depth, written, sibling) : this.#parent(depth, sibling, written);
  }

  #reuse(subtree: Subtree, version: number): Subtree {
    this.#version = version;
    this.#height = REUSED;
    return subtree;
  }

  /** `right` is the latest result, so its version and height are still in the fields. */
  #join(depth: number, left: Subtree, leftVersion: number, leftHeight: number, right: Subtree): Subtree {
    this.#version = Math.max(leftVersion, this.#version);
    this.#height = Math.max(leftHeight, this.#height);
    return this.#parent(depth, left, right);
  }

  #joinAny(depth: number, left: Tree, leftVersion: number, leftHeight: number, right: Tree): Tree {
    if (!left) return right;
    if (right) return this.#join(depth, left, leftVersion, leftHeight, right);
    this.#version = leftVersion;
    this.#height = leftHeight;
    return left;
  }

  #parent(depth: number, left: Subtree, right: Subtree): Subtree {
    return this.factory.inner(++this.#height, this.#version, depth, left, right);
  }

  #firstOnRight(from: number, to: number, depth: number): number {
    while (from < to) {
      const middle = (from + to) >>> 1;
      if (bitAt(this.writes[middle].keyHash, depth) === 1) to = middle;
      else from = middle + 1;
    }
    return from;
  }
}
