// The whole live tree: the shards' partitions and the top above them. Callers keep their calls in order.
import { HASH_BYTES } from '../commitment/constants.js';
import type { ResolvedRange } from '../proof/build.js';
import type { TreeWrite } from '../proof/overlay.js';
import type { Tree } from '../proof/tree.js';
import { PARTITION_COUNT, partitionOf } from '../commitment/partitions.js';
import { Hashing } from './hashing.js';
import type { Settings } from './options.js';
import { JsLeaves } from './reading/js-leaves.js';
import type { Leaves } from './reading/leaves.js';
import { NativeLeaves } from './reading/native-leaves.js';
import { missingNode, readExcerpts, type Selection } from './shard/excerpt.js';
import type { JournalTarget } from './shard/journal-part.js';
import { writesOf } from './shard/runs.js';
import type { Changed, Located, ShardSize } from './shard/shard.js';
import { type ShardHandle, Shards } from './shard/shards.js';
import type { LayerStack, Run } from './shard/tree.js';
import { Top } from '../proof/top.js';

/** A block this small is routed by the calling thread, which then wakes only the shards that it touches. */
const SMALL_BLOCK_ROWS = 16;
const SMALL_BLOCK_BYTES = 4096;

/** Enough that a small machine's first commit does not wait for a thread to start. */
const EARLY_SHARDS = 4;

const ON_THE_TREE: LayerStack = { id: undefined, below: new Float64Array(0) };

/** The part of a tree that a proof is going to open. */
export interface Wanted {
  paths?: readonly { keyHash: Uint8Array; withSiblings?: boolean }[];
  range?: ResolvedRange;
}

export type Changes = (readonly [ShardHandle, Changed])[];

export class Forest {
  readonly hashing: Hashing;
  readonly shards: Shards;
  readonly top = new Top();
  readonly leaves: Leaves;
  /** The shards that hold each layer. */
  readonly #layers = new Map<number, readonly ShardHandle[]>();
  readonly #sizes = new Map<ShardHandle, ShardSize>();

  constructor(settings: Settings) {
    this.hashing = new Hashing(settings.suite, settings.kernel);
    const { addon } = this.hashing;
    this.leaves = addon ? new NativeLeaves(addon, settings) : new JsLeaves(settings);
    this.shards = new Shards(settings);
  }

  /** Resolves once the first shards are running. The others start when a block reaches them. */
  async ready(): Promise<void> {
    await Promise.all(this.shards.all.slice(0, EARLY_SHARDS).map((shard) => shard.call('size')));
  }

  size(): ShardSize {
    const total: ShardSize = {
      keys: 0,
      memoryBytes: this.leaves.bytes,
      bufferBytes: 0,
      hashes: this.hashing.hashCount,
    };
    for (const size of this.#sizes.values()) {
      for (const field of Object.keys(total) as (keyof ShardSize)[]) total[field] += size[field];
    }
    return total;
  }

  /** The result goes to `fold`. */
  change(shards: readonly ShardHandle[], call: (shard: ShardHandle) => Promise<Changed>): Promise<Changes> {
    return Promise.all(shards.map(async (shard) => [shard, await call(shard)] as const));
  }

  commit(runs: readonly Run[], version: number, undoAfter?: number, journal?: JournalTarget): Promise<Changes> {
    const numbers = this.shards.describe(runs);
    return this.change(this.#touchedBy(runs), (shard) => shard.call('commit', numbers, version, undoAfter, journal));
  }

  /** Brings the top up to date, and returns the root. */
  fold(changes: Changes): Uint8Array {
    for (const [shard, { size, news }] of changes) {
      this.#sizes.set(shard, size);
      this.leaves.learn(news);
    }
    this.top.update(
      changes.flatMap(([, { roots }]) => roots),
      this.hashing,
    );
    return this.top.root();
  }

  locate(keyHash: Uint8Array): Promise<Located | undefined> {
    return this.shards.owning(partitionOf(keyHash)).call('locate', keyHash);
  }

  /**
   * The top as it would be after the runs, where `below` is the one after the stack's layers.
   * This and the methods below need every earlier change folded.
   */
  async speculate(runs: readonly Run[], stack = ON_THE_TREE, below = this.top): Promise<Top> {
    if (runs.length === 0 && stack === ON_THE_TREE) return below;
    const numbers = this.shards.describe(runs);
    const shards = this.#touchedBy(runs);
    if (stack.id !== undefined) this.#layers.set(stack.id, shards);
    const roots = await Promise.all(shards.map((shard) => shard.call('speculate', numbers, stack)));
    const top = new Top(below);
    top.update(roots, this.hashing);
    return top;
  }

  dropLayer(id: number): void {
    // It fails only once the shards have stopped, and all their memory is free.
    for (const shard of this.#layers.get(id) ?? []) shard.call('dropLayer', id).catch(() => {});
    this.#layers.delete(id);
  }

  async hashedWrites(runs: readonly Run[]): Promise<TreeWrite[]> {
    await this.shards.all[0].call('route', this.shards.describe(runs));
    return writesOf(runs, 0, PARTITION_COUNT);
  }

  /** The tree as it would be after the runs, of which only what is wanted can be opened. */
  async excerpt(runs: readonly Run[], wanted: Wanted): Promise<Tree> {
    const top = await this.speculate(runs);
    const numbers = this.shards.describe(runs);
    const calls = [...this.#select(top, wanted)].map(([shard, selection]) => shard.call('excerpt', selection, numbers));
    const excerpts = readExcerpts(await Promise.all(calls));
    return top.tree((partition) => excerpts.get(partition)?.open() ?? missingNode());
  }

  #select(top: Top, { paths = [], range }: Wanted): [ShardHandle, Selection][] {
    const byShard = new Map<ShardHandle, Omit<Selection, 'paths'> & { keyHashes: Uint8Array[] }>();
    const selectionOf = (shard: ShardHandle): NonNullable<ReturnType<typeof byShard.get>> => {
      const selection = byShard.get(shard) ?? { keyHashes: [], partitions: [], withSiblings: [], tops: [], range };
      byShard.set(shard, selection);
      return selection;
    };
    const addTop = (partition: number): void => void selectionOf(this.shards.owning(partition)).tops.push(partition);
    if (range) this.shards.all.forEach(selectionOf);
    for (const { keyHash, withSiblings = false } of paths) {
      const partition = top.follow(keyHash, withSiblings ? addTop : undefined);
      if (partition === undefined) break;
      const selection = selectionOf(this.shards.owning(partition));
      selection.keyHashes.push(keyHash);
      selection.partitions.push(partition);
      selection.withSiblings.push(withSiblings);
    }
    return [...byShard].map(([shard, { keyHashes, ...selection }]) => {
      const joined = new Uint8Array(keyHashes.length * HASH_BYTES);
      keyHashes.forEach((keyHash, i) => joined.set(keyHash, i * HASH_BYTES));
      return [shard, { ...selection, paths: joined }];
    });
  }

  #touchedBy(runs: readonly Run[]): readonly ShardHandle[] {
    if (runs.length === 0) return [];
    const { chunk } = runs[0];
    if (runs.length > 1 || chunk.rowCount > SMALL_BLOCK_ROWS || chunk.byteLength > SMALL_BLOCK_BYTES)
      return this.shards.all;
    chunk.tryRoute(this.hashing.route);
    return this.shards.all.filter(
      ({ range }) => !chunk.isRouted || chunk.starts[range.first] < chunk.starts[range.end],
    );
  }
}
