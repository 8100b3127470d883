// Snapshots as trees that read through a NodeTable. As in Hyades, a node is held against its parent's hash before use.
import { equalHashes } from '../../commitment/bits.js';
import { LEAF_DEPTH } from '../../commitment/constants.js';
import type { HashSuite } from '../../commitment/suite.js';
import type { StoredLeaf } from '../../hyades/stored-tree.js';
import type { Subtree, Tree, TreeNode } from '../../proof/tree.js';
import type { Address } from '../../snapshot/format/address.js';
import { rowAddress, type Chain } from '../../snapshot/reader/chain.js';
import type { Entry } from '../../snapshot/format/entries.js';
import { lastCommit, type SnapshotRecord } from '../../snapshot/format/record.js';
import { fastNodeHash } from './node-hash.js';
import { NodeTable, type Link } from './node-table.js';

/** It keeps what it has opened, so it is for one query. */
class TabledSubtree implements Subtree, Link {
  readonly hash: Uint8Array;
  readonly address: Address;
  /** If it has been read already, for its hash. */
  readonly entry: Entry | undefined;
  readonly #trees: TabledTrees;
  #node: TreeNode | undefined;

  constructor(trees: TabledTrees, { hash, address }: Link, entry?: Entry) {
    this.#trees = trees;
    this.hash = hash;
    this.address = address;
    this.entry = entry;
  }

  open(): TreeNode {
    return (this.#node ??= this.#trees.open(this));
  }
}

export class TabledTrees {
  readonly #chain: Chain;
  readonly #table: NodeTable;
  readonly #toChild = (link: Link): TabledSubtree => new TabledSubtree(this, link);
  #generation: number;
  /** Chosen at its first use, by when a snapshot has settled the suite. */
  #hashNode: HashSuite['node'] = (...node) => (this.#hashNode = fastNodeHash(this.#chain.suite))(...node);

  constructor(chain: Chain, cacheBytes: number) {
    this.#chain = chain;
    this.#table = new NodeTable(cacheBytes);
    this.#generation = chain.generation;
  }

  treeOf(record: SnapshotRecord): Tree {
    // After a rollback or a compaction, the same node may lie elsewhere.
    if (this.#generation !== this.#chain.generation) this.#table.clear();
    this.#generation = this.#chain.generation;
    this.#table.tick();
    return record.rootAddress && this.#toChild({ hash: lastCommit(record).root, address: record.rootAddress });
  }

  open(subtree: TabledSubtree): TreeNode {
    const { hash, address } = subtree;
    const known = this.#table.get(hash, this.#toChild);
    if (known) return { kind: 'inner', version: known.version, depth: known.depth, children: known.children };
    const entry = subtree.entry ?? this.#chain.readEntry(address).entry;
    if (entry.kind === 'leaf') {
      if (!subtree.entry && !equalHashes(this.#hashOf(entry), hash)) throw this.#fault([address]);
      const { keyHash, valueHash, version } = entry;
      const leaf: StoredLeaf = { kind: 'leaf', keyHash, valueHash, version, row: rowAddress(address, entry) };
      return leaf;
    }
    const { version, depth } = entry;
    const children = [this.#readChild(entry.children[0], depth), this.#readChild(entry.children[1], depth)] as const;
    if (!equalHashes(this.#hashNode(version, depth, children[0].hash, children[1].hash), hash)) {
      throw this.#fault([address, ...entry.children]);
    }
    const node = { kind: 'inner', version, depth, children } as const;
    this.#table.set(hash, node);
    return node;
  }

  #readChild(address: Address, parentDepth: number): TabledSubtree {
    const { entry } = this.#chain.readEntry(address);
    if (entry.kind === 'inner' && entry.depth <= parentDepth) throw this.#fault([address]);
    return new TabledSubtree(this, { hash: this.#hashOf(entry), address }, entry);
  }

  #hashOf(entry: Entry): Uint8Array {
    if (entry.kind === 'inner') return entry.hash;
    return this.#hashNode(entry.version, LEAF_DEPTH, entry.keyHash, entry.valueHash);
  }

  #fault(addresses: readonly Address[]): Error {
    const { sequence, stream, offset } = addresses[0];
    const problem = `the node at ${offset} in stream ${stream} of snapshot ${sequence} does not fit its parent`;
    return this.#chain.blame(
      addresses.map((address) => address.sequence),
      problem,
    );
  }
}
