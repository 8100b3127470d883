// The whole live tree: the shards' partitions and the top above them. Callers keep their calls in order.
import { Hashing } from './hashing.js';
import type { Settings } from './options.js';
import { JsLeaves } from './reading/js-leaves.js';
import type { Leaves } from './reading/leaves.js';
import { NativeLeaves } from './reading/native-leaves.js';
import type { JournalTarget } from './shard/journal-part.js';
import type { Changed, ShardSize } from './shard/shard.js';
import { type ShardHandle, Shards } from './shard/shards.js';
import type { Saved } from './shard/storage.js';
import type { LayerStack, Run } from './shard/tree.js';
import { Top } from '../proof/top.js';

/** A block this small is routed by the calling thread, which then wakes only the shards that it touches. */
const SMALL_BLOCK_ROWS = 16;
/** Natively, up to this many rows for each shard count as small too: most blocks of more leave no shard asleep. */
const SMALL_BLOCK_ROWS_PER_SHARD = 3;
const SMALL_ROW_BYTES = 256;

/** Enough that a small machine's first commit does not wait for a thread to start. */
const EARLY_SHARDS = 4;

const WRITES_PER_SAVED_PART = 2 ** 16;
const MAX_SAVED_PARTS = 8;

const ON_THE_TREE: LayerStack = { id: undefined, below: new Float64Array(0) };

export type Changes = (readonly [ShardHandle, Changed])[];

export class Forest {
  readonly hashing: Hashing;
  readonly shards: Shards;
  readonly top = new Top();
  readonly leaves: Leaves;
  /** The shards that hold each layer. */
  readonly #layers = new Map<number, readonly ShardHandle[]>();
  readonly #unsaved = new Set<ShardHandle>();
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
    const shards = this.#touchedBy(runs);
    for (const shard of shards) this.#unsaved.add(shard);
    return this.change(shards, (shard) => shard.call('commit', numbers, version, undoAfter, journal));
  }

  /**
   * The nodes that have changed since the last save, in order, from the shards that have had a commit since.
   * After many writes each shard answers in parts, so that the disk can start before it has finished.
   */
  save(sequence: number, writeCount: number): Promise<Saved>[] {
    const shards = [...this.#unsaved].sort((a, b) => a.range.first - b.range.first);
    this.#unsaved.clear();
    return shards.flatMap((shard) => {
      const { first, end } = shard.range;
      const wanted = Math.ceil(writeCount / shards.length / WRITES_PER_SAVED_PART);
      const count = Math.max(1, Math.min(wanted, MAX_SAVED_PARTS, end - first));
      return Array.from({ length: count }, (_, part) =>
        shard.call('save', sequence, first + ((end - first) * (part + 1)) / count),
      );
    });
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

  /**
   * The top as it would be after the runs, where `below` is the one after the stack's layers.
   * It needs every earlier change folded.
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

  #touchedBy(runs: readonly Run[]): readonly ShardHandle[] {
    if (runs.length === 0) return [];
    const { chunk } = runs[0];
    const maxRows = Math.max(
      SMALL_BLOCK_ROWS,
      this.hashing.addon ? SMALL_BLOCK_ROWS_PER_SHARD * this.shards.all.length : 0,
    );
    if (runs.length > 1 || chunk.rowCount > maxRows || chunk.byteLength > maxRows * SMALL_ROW_BYTES)
      return this.shards.all;
    chunk.tryRoute(this.hashing.route);
    return this.shards.all.filter(
      ({ range }) => !chunk.isRouted || chunk.starts[range.first] < chunk.starts[range.end],
    );
  }
}
