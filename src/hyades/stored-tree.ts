// The files as a source of nodes. A node is held against the hash its parent gave, and so against the root, before use.
import { LRUCache } from 'lru-cache';
import { compareHashes, copyBytes, equalHashes } from '../commitment/bits.js';
import { LEAF_DEPTH } from '../commitment/constants.js';
import { AldbaranError } from '../errors.js';
import type { InnerNode, LeafNode, Subtree, Tree, TreeNode } from '../proof/tree.js';
import type { Address } from '../snapshot/format/address.js';
import { rowAddress, type Chain } from '../snapshot/reader/chain.js';
import type { LeafEntry } from '../snapshot/format/entries.js';
import { lastCommit, type SnapshotRecord } from '../snapshot/format/record.js';

/** What V8 spends on an inner node with the stubs of its two children, and on a leaf beyond its stub. */
const INNER_BYTES = 900;
const LEAF_BYTES = 550;

/** Every leaf of a stored or rebuilt tree knows where its key and value are. */
export interface StoredLeaf extends LeafNode {
  readonly row: Address;
}

interface VerifiedNode extends InnerNode {
  readonly hash: Uint8Array;
  readonly children: readonly [StoredSubtree, StoredSubtree];
}

class StoredSubtree implements Subtree {
  readonly hash: Uint8Array;
  readonly address: Address;
  /** A leaf is decoded along with its parent, which needs its hash. */
  readonly leaf: StoredLeaf | undefined;
  readonly #trees: StoredTrees;
  #cacheKey: string | undefined;

  constructor(trees: StoredTrees, hash: Uint8Array, address: Address, leaf?: StoredLeaf) {
    this.#trees = trees;
    this.hash = hash;
    this.address = address;
    this.leaf = leaf;
  }

  get cacheKey(): string {
    return (this.#cacheKey ??= [this.address.sequence, this.address.stream, this.address.offset].join());
  }

  open(): TreeNode {
    return this.leaf ?? this.#trees.open(this);
  }
}

export class StoredTrees {
  readonly chain: Chain;
  readonly #nodes: LRUCache<string, VerifiedNode>;
  #generation = 0;

  constructor(chain: Chain, cacheBytes: number) {
    this.chain = chain;
    this.#nodes = new LRUCache({
      maxSize: Math.max(1, cacheBytes),
      sizeCalculation: ({ children }) => INNER_BYTES + LEAF_BYTES * children.filter(({ leaf }) => leaf).length,
    });
  }

  /** The tree of a snapshot's last commit; without a snapshot, the empty one. */
  treeOf(record: SnapshotRecord | undefined): Tree {
    if (this.#generation !== this.chain.generation) this.clear();
    if (!record?.rootAddress) return undefined;
    return new StoredSubtree(this, lastCommit(record).root, record.rootAddress);
  }

  clear(): void {
    this.#nodes.clear();
    this.#generation = this.chain.generation;
  }

  open(subtree: StoredSubtree): TreeNode {
    const cached = this.#nodes.get(subtree.cacheKey);
    if (cached && equalHashes(cached.hash, subtree.hash)) return cached;
    const { hash, address } = subtree;
    const { entry } = this.chain.readEntry(address);
    if (entry.kind === 'leaf') {
      const root = this.#leafSubtree(address, entry);
      if (!equalHashes(root.hash, hash)) throw this.#mismatch(address, []);
      return root.leaf!;
    }
    const { version, depth } = entry;
    const children = [this.#child(entry.children[0], depth), this.#child(entry.children[1], depth)] as const;
    const isSound = equalHashes(this.chain.suite.node(version, depth, children[0].hash, children[1].hash), hash);
    if (!isSound) throw this.#mismatch(address, entry.children);
    const node: VerifiedNode = { kind: 'inner', hash: copyBytes(hash), version, depth, children };
    this.#nodes.set(subtree.cacheKey, node);
    return node;
  }

  #child(address: Address, parentDepth: number): StoredSubtree {
    const { entry } = this.chain.readEntry(address);
    if (entry.kind === 'leaf') return this.#leafSubtree(address, entry);
    if (entry.depth <= parentDepth) throw this.chain.blame([address.sequence], 'a node is no deeper than its parent');
    return new StoredSubtree(this, copyBytes(entry.hash), address);
  }

  #leafSubtree(address: Address, entry: LeafEntry): StoredSubtree {
    const [keyHash, valueHash] = [copyBytes(entry.keyHash), copyBytes(entry.valueHash)];
    const leaf: StoredLeaf = {
      kind: 'leaf',
      keyHash,
      valueHash,
      version: entry.version,
      row: rowAddress(address, entry),
    };
    return new StoredSubtree(this, this.chain.suite.node(entry.version, LEAF_DEPTH, keyHash, valueHash), address, leaf);
  }

  #mismatch(address: Address, children: readonly Address[]): Error {
    const sequences = [address, ...children].map(({ sequence }) => sequence);
    const { sequence, stream, offset } = address;
    return this.chain.blame(
      sequences,
      `the node at ${offset} in stream ${stream} of snapshot ${sequence} fails its hash`,
    );
  }

  /** A leaf's key and value, verified. The caller owns them. */
  read(leaf: LeafNode): { key: Uint8Array; value: Uint8Array } {
    const { key, value } = this.chain.readLeafRow((leaf as StoredLeaf).row, leaf);
    return { key: copyBytes(key), value: copyBytes(value) };
  }

  /** Passes a walk through, and ends one that repeats itself, as a walk of hostile files could do almost for ever. */
  *ascending<T extends { keyHash: Uint8Array }>(walk: Iterable<T>): Generator<T> {
    let previous: Uint8Array | undefined;
    for (const item of walk) {
      if (previous && compareHashes(previous, item.keyHash) >= 0) {
        throw new AldbaranError('CORRUPT_FILE', `${this.chain.directory} holds a tree whose keys are out of order`);
      }
      previous = item.keyHash;
      yield item;
    }
  }
}
