// The pure-JS back end: each partition of a state is an immutable tree, and a block is an overlay on it.
import type { NodeHasher } from '../../commitment/batch.js';
import { HASH_BYTES } from '../../commitment/constants.js';
import { ByteWriter } from '../../commitment/varint.js';
import { overlay, type TreeWrite } from '../../proof/overlay.js';
import { followPath, type Subtree, type Tree } from '../../proof/tree.js';
import { equalHashes } from '../../commitment/bits.js';
import type { Address } from '../../snapshot/format/address.js';
import { writeEntry } from '../../snapshot/format/entries.js';
import type { Restore } from '../../snapshot/reader/restore.js';
import type { Tray } from '../staging/tray.js';
import type { ShardConfig } from './config.js';
import { type JournalledLeaf, writeOfPair, writesOf } from './js-writes.js';
import { LeafFeed } from './leaf-feed.js';
import { ABSENT, type Block, type Built, type Job, type LeafNews, type RootList, type ShardTree } from './tree.js';

/** An overlay keeps what it does not change, so a node without an address is one that the next snapshot needs. */
interface Addressed extends Subtree {
  address?: Address;
}

/** A delete in an increment may have left new copies of saved nodes, which a direct commit would not write again. */
const UNKNOWN_ORIGIN = Symbol('unknown origin');

interface Partitions {
  trees: Tree[];
  /** Until it is committed: the tree that each written partition was built on. */
  origins?: Map<number, Tree | typeof UNKNOWN_ORIGIN>;
}

type Changes = [partition: number, tree: Tree][];

function listRoots(changes: Changes): RootList {
  const hashes = new Uint8Array(changes.length * HASH_BYTES);
  changes.forEach(([, tree], i) => tree && hashes.set(tree.hash, i * HASH_BYTES));
  return {
    partitions: Uint16Array.from(changes, ([partition]) => partition),
    hashes,
    versions: Float64Array.from(changes, ([, tree]) => tree?.open().version ?? ABSENT),
  };
}

/** Remembers each count on its node, so that only new nodes are visited. */
function countLeaves(tree: (Subtree & { leafCount?: number }) | undefined): number {
  if (!tree) return 0;
  if (tree.leafCount !== undefined) return tree.leafCount;
  const node = tree.open();
  return node.kind === 'leaf' ? 1 : (tree.leafCount = countLeaves(node.children[0]) + countLeaves(node.children[1]));
}

export class JsTree implements ShardTree {
  readonly hashCount = 0;
  readonly #config: ShardConfig;
  readonly #hasher: NodeHasher;
  /** A state from before this shard started is empty here. Trees are listed from the shard's first partition. */
  readonly #states = new Map<number, Partitions>();
  readonly #feed: LeafFeed;
  #job!: Job;

  constructor(config: ShardConfig, hasher: NodeHasher) {
    this.#config = config;
    this.#feed = new LeafFeed(config);
    this.#hasher = hasher;
  }

  partition(state: number, partition: number): Tree {
    return this.#states.get(state)?.trees[partition - this.#config.range.first];
  }

  begin(job: Job): void {
    this.#job = job;
  }

  build(trays: readonly Tray[], block: Block): Built {
    const { state, base } = this.#job;
    const origins = new Map(block.isIncrement ? this.#states.get(base)?.origins : []);
    const changes = this.#forWritten(trays, block, (partition, tree, writes) => {
      if (!block.isIncrement) origins.set(partition, tree);
      else if (writes.some(({ kind }) => kind === 'delete')) origins.set(partition, UNKNOWN_ORIGIN);
      else if (!origins.has(partition)) origins.set(partition, tree);
      return overlay(tree, writes, this.#hasher);
    });
    const built = this.#change(changes);
    if (!block.isCommit) this.#states.get(state)!.origins = origins;
    return built;
  }

  adopt(trays: readonly Tray[], block: Block): RootList {
    const { state } = this.#job;
    const origins = this.#states.get(state)?.origins;
    const changes = this.#forWritten(trays, block, (partition, tree, writes) => {
      const built = this.partition(state, partition);
      if (!block.journal) return built;
      if (!origins?.has(partition) || origins.get(partition) !== tree) return overlay(tree, writes, this.#hasher);
      for (const write of writes) {
        const leaf = built && write.kind === 'leaf' ? (followPath(built, write.keyHash) as JournalledLeaf) : undefined;
        if (leaf && equalHashes(leaf.keyHash, write.keyHash))
          leaf.journalOffset = (write as JournalledLeaf).journalOffset;
      }
      return built;
    });
    return this.#change(changes).roots;
  }

  share(): void {
    this.#change([]);
  }

  release(): void {
    this.#drop(this.#job.state);
  }

  restore(leaves: Restore): Built {
    const { base, first } = this.#job;
    this.#feed.addRestored(leaves);
    const writes = Array.from(leaves.versions, (version, i) => writeOfPair(leaves.pairs, i, version, 0));
    return this.#change([[first, overlay(this.partition(base, first), writes, this.#hasher)]]);
  }

  loadValues(pairs: Uint8Array, rows: Uint8Array): void {
    this.#feed.addValues(pairs, rows);
  }

  takeNews(): LeafNews {
    return this.#feed.take();
  }

  label(partition: number, labels: Uint32Array): boolean {
    const pending: Addressed[] = [this.partition(this.#job.state, partition) ?? []].flat();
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

  /** Later states share the nodes themselves, and so their addresses. */
  save(sequence: number, _version: number, take: (partition: number, entries: Uint8Array) => void): Uint32Array {
    const { state, first, end } = this.#job;
    const places = new Uint32Array(3 * (end - first));
    for (let partition = first; partition < end; partition++) {
      const root: Addressed | undefined = this.partition(state, partition);
      if (root && !root.address) take(partition, this.#entriesOf(root, sequence, partition));
      places.set(
        root ? [partition, root.address!.sequence, root.address!.offset] : [partition],
        3 * (partition - first),
      );
    }
    return places;
  }

  #entriesOf(root: Addressed, sequence: number, stream: number): Uint8Array {
    const output = new ByteWriter();
    const visit = (subtree: Addressed): Address => {
      if (subtree.address) return subtree.address;
      const node = subtree.open();
      const entry: Parameters<typeof writeEntry>[2] =
        node.kind === 'leaf'
          ? { ...node, rowOffset: (node as JournalledLeaf).journalOffset }
          : { ...node, hash: subtree.hash, children: [visit(node.children[0]), visit(node.children[1])] };
      subtree.address = { sequence, stream, offset: output.length };
      writeEntry(output, subtree.address, entry);
      if (node.kind === 'leaf') this.#feed.addSaved(node as JournalledLeaf, sequence);
      return subtree.address;
    };
    visit(root);
    return output.finish();
  }

  /** `rewrite` gets the base's tree of each partition that the block writes. */
  #forWritten(
    trays: readonly Tray[],
    block: Block,
    rewrite: (partition: number, tree: Tree, writes: TreeWrite[]) => Tree,
  ): Changes {
    const { base, first, end } = this.#job;
    const changes: Changes = [];
    for (let partition = first; partition < end; partition++) {
      const writes = writesOf(trays, block, partition);
      if (writes.length > 0) changes.push([partition, rewrite(partition, this.partition(base, partition), writes)]);
    }
    if (block.isCommit) this.#feed.addWritten(trays, block, this.#job);
    return changes;
  }

  /** Gives the job's state these trees, and its base's in the job's other partitions. */
  #change(changes: Changes): Built {
    const { state, base, first, end, takesOver } = this.#job;
    const origin = this.#config.range.first;
    const trees = this.#states.get(state)?.trees ?? [];
    for (let partition = first; partition < end; partition++)
      trees[partition - origin] = this.partition(base, partition);
    let addedKeys = 0;
    for (const [partition, tree] of changes) {
      addedKeys += countLeaves(tree) - countLeaves(trees[partition - origin]);
      trees[partition - origin] = tree;
    }
    this.#states.set(state, { trees });
    if (takesOver) this.#drop(base);
    return { roots: listRoots(changes), addedKeys };
  }

  /** Jobs go through a state's partitions in order, so it goes with its last. */
  #drop(state: number): void {
    if (this.#job.end === this.#config.range.end) this.#states.delete(state);
  }
}
