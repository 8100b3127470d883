// The pure-JS back end: each partition is an immutable tree, and a block is an overlay on it.
import type { NodeHasher } from '../../commitment/batch.js';
import { HASH_BYTES } from '../../commitment/constants.js';
import { ByteWriter } from '../../commitment/varint.js';
import { overlay, type TreeWrite } from '../../proof/overlay.js';
import type { Subtree, Tree } from '../../proof/tree.js';
import { diffTrees } from '../../proof/walk.js';
import { partitionOf } from '../../commitment/partitions.js';
import { type Address } from '../../snapshot/format/address.js';
import { writeEntry } from '../../snapshot/format/entries.js';
import { PAIR_BYTES } from '../staging/chunk.js';
import type { ShardConfig } from './config.js';
import { LeafFeed } from './leaf-feed.js';
import { type JournalledLeaf, writeOfPair, writesOf } from './runs.js';
import {
  ABSENT,
  type LayerStack,
  type LeafList,
  type LeafNews,
  listRoots,
  type PartitionRange,
  type Place,
  type RootList,
  type Run,
  type ShardTree,
  type TreeSize,
} from './tree.js';

/** A leaf, an inner node and their four hashes, as V8 lays them out. */
const ESTIMATED_BYTES_PER_KEY = 1100;

/** An overlay keeps what it does not change, so a node without an address is one that the next snapshot needs. */
interface Addressed extends Subtree {
  address?: Address;
}

type Changes = [partition: number, tree: Tree][];

export class JsTree implements ShardTree {
  readonly #range: PartitionRange;
  readonly #hasher: NodeHasher;
  readonly #roots: Tree[] = [];
  /** The partitions that each changes. As trees are immutable, a layer outlives the commit of those below it. */
  readonly #layers = new Map<number, Map<number, Tree>>();
  readonly #feed: LeafFeed;
  #keyCount = 0;

  constructor(config: ShardConfig, hasher: NodeHasher) {
    this.#range = config.range;
    this.#feed = new LeafFeed(config);
    this.#hasher = hasher;
  }

  apply(runs: readonly Run[], listsReplaced: boolean): { roots: RootList; replaced?: LeafList } {
    const changes = this.#overlayAll((partition) => writesOf(runs, partition));
    const replaced = listsReplaced ? this.#listReplaced(changes) : undefined;
    this.#feed.addWritten(runs, listsReplaced);
    return { roots: this.#adopt(changes), replaced };
  }

  /** Gives each partition as it would be after the layers, lowest first. */
  partitionsAfter(layerIds: Float64Array): (partition: number) => Tree {
    const layers = [...layerIds].flatMap((id) => this.#layers.get(id) ?? []);
    return (partition) => {
      const layer = layers.findLast((trees) => trees.has(partition));
      return layer ? layer.get(partition) : this.#roots[partition];
    };
  }

  speculate(runs: readonly Run[], { id, below }: LayerStack): RootList {
    const changes = this.#overlayAll((partition) => writesOf(runs, partition), this.partitionsAfter(below));
    if (id !== undefined) this.#layers.set(id, new Map(changes));
    return listRoots(changes);
  }

  dropLayer(id: number): void {
    this.#layers.delete(id);
  }

  undo(replaced: LeafList): RootList {
    this.#feed.add('undo');
    return this.#writeLeaves(replaced);
  }

  forget(): void {
    this.#feed.add('forget');
  }

  restore(leaves: LeafList): RootList {
    this.#feed.addRestored(leaves);
    return this.#writeLeaves(leaves);
  }

  loadValues(pairs: Uint8Array, rows: Uint8Array): void {
    this.#feed.addValues(pairs, rows);
  }

  takeNews(): LeafNews {
    return this.#feed.take();
  }

  #writeLeaves({ pairs, versions }: LeafList): RootList {
    const byPartition: TreeWrite[][] = [];
    versions.forEach((version, i) => {
      const write = writeOfPair(pairs, i, version, 0);
      (byPartition[partitionOf(write.keyHash)] ??= []).push(write);
    });
    return this.#adopt(this.#overlayAll((partition) => byPartition[partition] ?? []));
  }

  label(partition: number, labels: Uint32Array): boolean {
    const pending: Addressed[] = [this.#roots[partition] ?? []].flat();
    for (let i = 0; i < labels.length; i += 3) {
      const subtree = pending.pop();
      if (!subtree) return false;
      subtree.address = { sequence: labels[i], stream: partition, offset: labels[i + 1] };
      if (!labels[i + 2]) continue;
      const node = subtree.open();
      if (node.kind === 'leaf') return false;
      pending.push(...node.children);
    }
    return pending.length === 0;
  }

  save(partition: number, sequence: number): Uint8Array {
    const output = new ByteWriter();
    const visit = (subtree: Addressed): Address => {
      if (subtree.address) return subtree.address;
      const node = subtree.open();
      const entry: Parameters<typeof writeEntry>[2] =
        node.kind === 'leaf'
          ? { ...node, rowOffset: (node as JournalledLeaf).journalOffset }
          : { ...node, hash: subtree.hash, children: [visit(node.children[0]), visit(node.children[1])] };
      subtree.address = { sequence, stream: partition, offset: output.length };
      writeEntry(output, subtree.address, entry);
      if (node.kind === 'leaf') this.#feed.addSaved(node as JournalledLeaf, sequence);
      return subtree.address;
    };
    const root = this.#roots[partition];
    if (root) visit(root);
    return output.finish();
  }

  partition(partition: number): Tree {
    return this.#roots[partition];
  }

  placeOf(subtree: Addressed): Place {
    return subtree.address ?? { sequence: 0, offset: (subtree.open() as JournalledLeaf).journalOffset };
  }

  size(): TreeSize {
    return { keys: this.#keyCount, memoryBytes: this.#keyCount * ESTIMATED_BYTES_PER_KEY, hashes: 0 };
  }

  #overlayAll(
    writesTo: (partition: number) => TreeWrite[],
    rootOf = (partition: number): Tree => this.#roots[partition],
  ): Changes {
    const changes: Changes = [];
    for (let partition = this.#range.first; partition < this.#range.end; partition++) {
      const writes = writesTo(partition);
      if (writes.length > 0) changes.push([partition, overlay(rootOf(partition), writes, this.#hasher)]);
    }
    return changes;
  }

  #adopt(changes: Changes): RootList {
    for (const [partition, tree] of changes) {
      this.#keyCount += countLeaves(tree) - countLeaves(this.#roots[partition]);
      this.#roots[partition] = tree;
    }
    return listRoots(changes);
  }

  #listReplaced(changes: Changes): LeafList {
    const differences = changes.flatMap(([partition, tree]) => [...diffTrees(this.#roots[partition], tree)]);
    const pairs = new Uint8Array(differences.length * PAIR_BYTES);
    differences.forEach(({ keyHash, before }, i) => {
      pairs.set(keyHash, i * PAIR_BYTES);
      if (before) pairs.set(before.valueHash, i * PAIR_BYTES + HASH_BYTES);
    });
    return { pairs, versions: Float64Array.from(differences, ({ before }) => before?.version ?? ABSENT) };
  }
}

/** Remembers each count on its node, so that only new nodes are visited. */
function countLeaves(tree: (Subtree & { leafCount?: number }) | undefined): number {
  if (!tree) return 0;
  if (tree.leafCount !== undefined) return tree.leafCount;
  const node = tree.open();
  return node.kind === 'leaf' ? 1 : (tree.leafCount = countLeaves(node.children[0]) + countLeaves(node.children[1]));
}
