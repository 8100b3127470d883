// Makes the tree of a version between two snapshots from the earlier snapshot and the journal.
import { LRUCache } from 'lru-cache';
import { hasherOf, type NodeHasher } from '../commitment/batch.js';
import { compareHashes, equalHashes } from '../commitment/bits.js';
import { AldbaranError } from '../errors.js';
import { overlay, type TreeWrite } from '../proof/overlay.js';
import { rootOf, type Tree } from '../proof/tree.js';
import { partitionOf } from '../commitment/partitions.js';
import { readRows } from '../snapshot/format/journal.js';
import { Pacer } from '../runtime/pacer.js';
import { JOURNAL_STREAM } from '../snapshot/format/pages.js';
import type { SnapshotRecord } from '../snapshot/format/record.js';
import { isOnSnapshot, journalStart, type Located } from '../snapshot/directory/versions.js';
import type { StoredLeaf, StoredTrees } from './stored-tree.js';

export const DEFAULT_MAX_REBUILD_WRITES = 2 ** 20;
/** What V8 spends on a rebuilt node, with its share of leaves and of stored siblings. */
const NODE_BYTES = 600;
const ENTRY_BYTES = 256;
/** Few enough that one overlay takes milliseconds. */
const WRITES_PER_OVERLAY = 64;

type Target = Pick<Located, 'record' | 'commitIndex'>;

interface Rebuilt {
  /** Holds no node of the cache, so it stays valid for as long as its version is kept. */
  tree: Tree;
  /** A snapshot's id covers the whole chain before it, so no other branch has the same. */
  id: Uint8Array;
  /** -1 for the snapshot before. */
  commitIndex: number;
  /** Both since the snapshot before. */
  writes: number;
  bytes: number;
}

/** Neighbours in the tree go together, so that little above them is hashed twice. Each key's writes keep their order. */
function* inGroups(partitions: readonly (TreeWrite[] | undefined)[]): Generator<TreeWrite[]> {
  let group: TreeWrite[] = [];
  for (const writes of partitions) {
    for (const write of writes?.sort((a, b) => compareHashes(a.keyHash, b.keyHash)) ?? []) {
      if (group.push(write) < WRITES_PER_OVERLAY) continue;
      yield group;
      group = [];
    }
  }
  yield group;
}

export class Rebuilder {
  readonly #trees: StoredTrees;
  readonly #maxWrites: number;
  /** By version. */
  readonly #cache: LRUCache<number, Rebuilt>;
  /** One rebuild runs at a time, which bounds memory and lets the next start from its result. */
  #queue: Promise<unknown> = Promise.resolve();

  constructor(trees: StoredTrees, cacheBytes: number, maxWrites: number) {
    this.#trees = trees;
    this.#maxWrites = maxWrites;
    // A tree beyond the bound stays alone, or each query of it would rebuild it.
    const maxSize = Math.max(1, cacheBytes);
    this.#cache = new LRUCache({ maxSize, sizeCalculation: ({ bytes }) => Math.min(maxSize, ENTRY_BYTES + bytes) });
  }

  #cached(record: SnapshotRecord, commitIndex: number): Rebuilt | undefined {
    const rebuilt = this.#cache.get(record.commits[commitIndex].version);
    return rebuilt && equalHashes(rebuilt.id, record.id) ? rebuilt : undefined;
  }

  #nearest({ record, commitIndex }: Target): Rebuilt | undefined {
    for (let index = commitIndex; index >= 0; index--) {
      const rebuilt = this.#cached(record, index);
      if (rebuilt) return rebuilt;
    }
    return undefined;
  }

  /** Journal bytes that `treeOf` would replay now. */
  cost(located: Located): number {
    if (isOnSnapshot(located)) return 0;
    return located.commit.journalEnd - journalStart(located.record, (this.#nearest(located)?.commitIndex ?? -1) + 1);
  }

  async treeOf(located: Located): Promise<Tree> {
    if (isOnSnapshot(located)) return this.#trees.treeOf(located.record);
    const cached = this.#cached(located.record, located.commitIndex);
    if (cached) return cached.tree;
    const rebuilding = this.#queue.then(() => this.#rebuild(located));
    this.#queue = rebuilding.then(
      () => undefined,
      () => undefined,
    );
    return rebuilding;
  }

  async #rebuild({ record, commitIndex }: Target): Promise<Tree> {
    const { chain } = this.#trees;
    const start = this.#nearest({ record, commitIndex }) ?? this.#base(record);
    const pacer = new Pacer();
    const target = { record, commitIndex };
    const writes = await this.#countWrites(target, start, pacer);
    const plain = hasherOf(chain.suite);
    let { tree, bytes } = start;
    const hasher: NodeHasher = {
      hashNodes(count, ...arrays) {
        bytes += count * NODE_BYTES;
        plain.hashNodes(count, ...arrays);
      },
    };
    for (const group of inGroups(await this.#readWrites(target, start, pacer))) {
      tree = overlay(tree, group, hasher);
      if (pacer.isDue) await pacer.pause();
    }
    const { version, root } = record.commits[commitIndex];
    if (!equalHashes(rootOf(tree), root)) {
      throw chain.blame([record.sequence], `its journal does not lead to the root it records for version ${version}`);
    }
    this.#cache.set(version, { tree, id: new Uint8Array(record.id), commitIndex, writes, bytes });
    return tree;
  }

  #base({ id, sequence }: SnapshotRecord): Rebuilt {
    const tree = this.#trees.treeOf(this.#trees.chain.recordOf(sequence - 1));
    return { tree, id, commitIndex: -1, writes: 0, bytes: 0 };
  }

  /** Refuses before anything is hashed or held. */
  async #countWrites({ record, commitIndex }: Target, start: Rebuilt, pacer: Pacer): Promise<number> {
    const { version, journalEnd } = record.commits[commitIndex];
    const rows = readRows(
      this.#trees.chain.source(record.sequence),
      journalStart(record, start.commitIndex + 1),
      journalEnd,
    );
    let { writes } = start;
    while (!rows.next().done) {
      if (++writes > this.#maxWrites) {
        const problem = `Version ${version} lies more than ${this.#maxWrites} writes after a snapshot`;
        throw new AldbaranError(
          'LIMIT_EXCEEDED',
          `${problem}; ask for a snapshot's version, or raise maxRebuildWrites`,
        );
      }
      if (writes % 1024 === 0 && pacer.isDue) await pacer.pause();
    }
    return writes;
  }

  /** By partition, each in the order written. */
  async #readWrites({ record, commitIndex }: Target, start: Rebuilt, pacer: Pacer): Promise<TreeWrite[][]> {
    const { chain } = this.#trees;
    const { suite } = chain;
    const { sequence, commits } = record;
    const partitions: TreeWrite[][] = [];
    for (let index = start.commitIndex + 1; index <= commitIndex; index++) {
      const { version, journalEnd } = commits[index];
      for (const { key, value, offset } of readRows(chain.source(sequence), journalStart(record, index), journalEnd)) {
        const keyHash = suite.digest(key);
        const row = { sequence, stream: JOURNAL_STREAM, offset };
        const leaf: StoredLeaf | undefined = value && {
          kind: 'leaf',
          keyHash,
          valueHash: suite.digest(value),
          version,
          row,
        };
        (partitions[partitionOf(keyHash)] ??= []).push(leaf ?? { kind: 'delete', keyHash });
        if (pacer.isDue) await pacer.pause();
      }
    }
    return partitions;
  }

  clear(): void {
    this.#cache.clear();
  }
}
