// One shard: the calls that the coordinator can make, in the order it makes them.
import type { HashSuite } from '../../commitment/suite.js';
import { AldbaranError, type PlainError, toPlainError } from '../../errors.js';
import { Hashing } from '../hashing.js';
import { Chunk } from '../staging/chunk.js';
import type { ShardConfig } from './config.js';
import type { cutExcerpts, Selection } from './js-excerpt.js';
import { type JournalTarget, jsRowGrouper, type RowGrouper, type WrittenRows } from './journal-part.js';
import type { JsTree } from './js-tree.js';
import { NativeTree } from './native-tree.js';
import type { RestoreJob, Saved, ShardStorage } from './storage.js';
import type { LayerStack, LeafList, LeafNews, RootList, Run, ShardTree, TreeSize } from './tree.js';

/** Three numbers a run: its chunk's id, its version and its journal offset. */
export type RunNumbers = Float64Array;

export interface ShardSize extends TreeSize {
  bufferBytes: number;
}

export interface Changed {
  roots: RootList[];
  size: ShardSize;
  news: LeafNews;
  /** Of a commit with a directory. Its pages are to be given to `releasePages`. */
  journal?: WrittenRows;
}

export type Method = Exclude<keyof Shard, 'serve'>;

export interface Request {
  method: Method;
  args: unknown[];
  /** Chunks that the shard has not seen, and the ids of those it can forget. */
  news: (SharedArrayBuffer | number)[];
}

export type Reply = { result: unknown } | { error: PlainError };

/** What only some shards need. Loading it is most of the time that a thread takes to start. */
export interface ShardModules {
  /** For the JS back end. */
  JsTree?: typeof JsTree;
  cutExcerpts?: typeof cutExcerpts;
  /** For a directory. */
  ShardStorage?: typeof ShardStorage;
}

export class Shard {
  readonly #config: ShardConfig;
  readonly #suite: HashSuite;
  readonly #hashing: Hashing;
  readonly #tree: ShardTree;
  readonly #nativeTree: NativeTree | undefined;
  readonly #grouper: RowGrouper;
  readonly #modules: ShardModules;
  readonly #storage: ShardStorage | undefined;
  readonly #chunks = new Map<number, Chunk>();
  readonly #undoable: { version: number; leaves: LeafList }[] = [];

  constructor(config: ShardConfig, suite: HashSuite, modules: ShardModules) {
    this.#modules = modules;
    this.#config = config;
    this.#suite = suite;
    this.#hashing = new Hashing(suite, config.kernel);
    const { addon } = this.#hashing;
    // Before the tree exists, so that its memory is first touched on this CPU's node.
    if (config.pinnedCpu !== undefined && !addon?.pinThread(config.pinnedCpu)) {
      throw new AldbaranError('UNSUPPORTED', `a shard thread cannot be pinned to CPU ${config.pinnedCpu}`);
    }
    this.#nativeTree = addon && new NativeTree(addon, config);
    this.#tree = this.#nativeTree ?? new modules.JsTree!(config, this.#hashing);
    this.#grouper = this.#nativeTree ?? jsRowGrouper(config.range);
    this.#storage =
      config.directory === undefined
        ? undefined
        : new modules.ShardStorage!(this.#tree, addon, config.hugePages !== false);
  }

  /** `prepare` alone has no reply. */
  serve({ method, args, news }: Request): Reply | undefined {
    for (const item of news) {
      if (typeof item === 'number') {
        this.#chunks.delete(item);
        this.#nativeTree?.forgetChunk(item);
      } else {
        const chunk = new Chunk(item);
        this.#chunks.set(chunk.id, chunk);
      }
    }
    let reply: Reply;
    try {
      reply = { result: (this[method] as (...args: unknown[]) => unknown)(...args) };
    } catch (error) {
      reply = { error: toPlainError(error) };
    }
    return method === 'prepare' ? undefined : reply;
  }

  /** Routes chunks ahead of their commit. If that fails, it fails again in the commit, which reports it. */
  prepare(chunks: [id: number, generation: number][]): void {
    for (const [id, generation] of chunks) this.#chunk(id).tryRoute(this.#hashing.route, generation);
  }

  /** Returns once the runs are routed. */
  route(numbers: RunNumbers): void {
    this.#routedRuns(numbers);
  }

  /** With `undoAfter`, the commits above that version stay undoable. */
  commit(numbers: RunNumbers, version: number, undoAfter: number | undefined, target?: JournalTarget): Changed {
    const runs = this.#routedRuns(numbers);
    const journal = target && this.#storage!.writeRows(runs, this.#config.range, target, this.#grouper);
    const { roots, replaced } = this.#tree.apply(runs, undoAfter !== undefined);
    this.#storage?.noteWritten(roots);
    if (replaced) this.#undoable.push({ version, leaves: replaced });
    while (this.#undoable[0]?.version <= (undoAfter ?? Infinity)) {
      this.#undoable.shift();
      this.#tree.forget();
    }
    return { ...this.#changed([roots]), journal };
  }

  /** Takes back the commits above `version`. */
  undo(version: number): Changed {
    const later = this.#undoable.splice(this.#undoable.findLastIndex((commit) => commit.version <= version) + 1);
    return this.#changed(later.reverse().map(({ leaves }) => this.#tree.undo(leaves)));
  }

  speculate(numbers: RunNumbers, stack: LayerStack): RootList {
    return this.#tree.speculate(this.#routedRuns(numbers), stack);
  }

  dropLayer(id: number): void {
    this.#tree.dropLayer(id);
  }

  /** The name of a native tree in other threads. */
  treeId(): number {
    return this.#nativeTree!.id;
  }

  /** From a JS tree as it would be after the layers. */
  excerpt(selection: Selection, layerIds: Float64Array): Uint8Array {
    return this.#modules.cutExcerpts!(selection, this.#config.range, (this.#tree as JsTree).partitionsAfter(layerIds));
  }

  save(sequence: number, endPartition: number): Saved {
    return this.#storage!.save(sequence, endPartition);
  }

  restore(directory: string, job: RestoreJob): Changed {
    return this.#changed(this.#storage!.restore(directory, this.#suite, job, this.#config.keepValues));
  }

  size(): ShardSize {
    const size = this.#tree.size();
    return { ...size, hashes: size.hashes + this.#hashing.hashCount, bufferBytes: this.#storage?.bufferBytes ?? 0 };
  }

  #changed(roots: RootList[]): Changed {
    return { roots, size: this.size(), news: this.#tree.takeNews() };
  }

  #chunk(id: number): Chunk {
    const chunk = this.#chunks.get(id);
    if (!chunk) throw new Error('a shard was not sent a chunk of writes that it needs');
    return chunk;
  }

  #routedRuns(numbers: RunNumbers): Run[] {
    const runs: Run[] = [];
    for (let i = 0; i < numbers.length; i += 3) {
      runs.push({ chunk: this.#chunk(numbers[i]), version: numbers[i + 1], journalOffset: numbers[i + 2] });
    }
    // A shard that is ahead takes over the others' chunks, from the end that they reach last.
    const unrouted = runs.filter(({ chunk }) => !chunk.isRouted);
    for (const { chunk } of unrouted.toReversed()) chunk.tryRoute(this.#hashing.route);
    for (const { chunk } of unrouted) chunk.ensureRouted(this.#hashing.route);
    return runs;
  }
}
