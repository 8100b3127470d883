// A shard is one thread's share of the work on the live tree: it hashes trays of writes, builds partitions of states, and
// turns them into pages for the files. These are the calls that the calling thread makes of it, in the order it makes them.
import type { HashSuite } from '../../commitment/suite.js';
import { AldbaranError, type PlainError, toPlainError } from '../../errors.js';
import { Hashing } from '../hashing.js';
import { Tray } from '../staging/tray.js';
import type { ShardConfig } from './config.js';
import { jsRowGrouper, type WrittenRows } from './journal-part.js';
import type { cutExcerpts, Selection } from './js-excerpt.js';
import type { JsTree } from './js-tree.js';
import { NativeTree } from './native-tree.js';
import type { Tickets } from './progress.js';
import type { RestoreJob, Saved, ShardStorage } from './storage.js';
import type { Block, Built, Job, LeafNews, PartitionRange, RootList, ShardTree } from './tree.js';

export interface Changed {
  roots: RootList[];
  addedKeys: number;
  news: LeafNews;
  /** Of a commit with a directory. Its pages are to be given to `releasePages`. */
  journal?: WrittenRows;
}

export type Method = Exclude<keyof Shard, 'serve'>;

export interface Call {
  method: Method;
  args: unknown[];
}

export interface Request extends Call {
  /** Trays that the shard has not seen, and the ids of those it can forget. */
  news: (SharedArrayBuffer | number)[];
  /** Calls that were not worth a message of their own. They cannot fail. */
  postponed: Call[];
  /** Other threads' jobs in the same partitions, which must have finished. */
  after: Tickets;
}

export type Reply = { hashCount: number } & ({ result: unknown } | { error: PlainError });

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
  readonly #modules: ShardModules;
  readonly #storage: ShardStorage | undefined;
  readonly #trays = new Map<number, Tray>();
  #awaitTurn = (): unknown => undefined;

  constructor(config: ShardConfig, suite: HashSuite, modules: ShardModules) {
    this.#modules = modules;
    this.#config = config;
    this.#suite = suite;
    this.#hashing = new Hashing(suite, config.kernel);
    const { addon } = this.#hashing;
    // Before it builds anything, so that its memory is first touched on this CPU's node.
    if (config.pinnedCpu !== undefined && !addon?.pinThread(config.pinnedCpu)) {
      throw new AldbaranError('UNSUPPORTED', `a shard thread cannot be pinned to CPU ${config.pinnedCpu}`);
    }
    this.#nativeTree = addon && new NativeTree(addon, config);
    this.#tree = this.#nativeTree ?? new modules.JsTree!(config, this.#hashing);
    this.#storage = config.directory === undefined ? undefined : new modules.ShardStorage!(this.#tree, addon, config);
  }

  /** `prepare` alone has no reply. `awaitTurn` returns once the request's partitions are this shard's to work on. */
  serve({ news, postponed, ...call }: Request, awaitTurn = this.#awaitTurn): Reply | undefined {
    this.#awaitTurn = awaitTurn;
    for (const item of news) {
      if (typeof item === 'number') {
        this.#trays.delete(item);
        this.#nativeTree?.forgetTray(item);
      } else {
        const tray = new Tray(item);
        this.#trays.set(tray.id, tray);
      }
    }
    const run = ({ method, args }: Call): unknown => (this[method] as (...args: unknown[]) => unknown)(...args);
    let outcome: { result: unknown } | { error: PlainError };
    try {
      postponed.forEach(run);
      outcome = { result: run(call) };
    } catch (error) {
      // Those who wait for this job count on the earlier ones too.
      awaitTurn();
      outcome = { error: toPlainError(error) };
    }
    if (call.method === 'prepare') return undefined;
    return { ...outcome, hashCount: this.#tree.hashCount + this.#hashing.hashCount };
  }

  /** Routes trays ahead of their block. If that fails, it fails again in the block, which reports it. */
  prepare(trays: [id: number, generation: number][]): void {
    for (const [id, generation] of trays) this.#trays.get(id)?.tryRoute(this.#hashing.route, generation);
  }

  /** Returns once the trays are routed. */
  route(trayIds: number[]): void {
    this.#routed(trayIds);
  }

  build(job: Job, block: Block): Changed {
    return this.#write(job, block, (trays) => this.#tree.build(trays, block));
  }

  /** Commits a block whose state is built already. */
  adopt(job: Job, block: Block): Changed {
    return this.#write(job, block, (trays) => ({ roots: this.#tree.adopt(trays, block), addedKeys: 0 }));
  }

  /** For a block that writes none of the job's partitions. */
  share(job: Job): void {
    this.#begin(job).share();
  }

  release(states: number[], { first, end }: PartitionRange): void {
    for (const state of states) this.#begin({ state, base: state, first, end, takesOver: false }).release();
  }

  /** From a JS tree. */
  excerpt(selection: Selection, state: number): Uint8Array {
    const treeOf = (this.#tree as JsTree).partition.bind(this.#tree, state);
    return this.#modules.cutExcerpts!(selection, this.#config.range, treeOf);
  }

  /** The job's base is the newest commit. With `takesOver`, it is the saved partitions that are released. */
  save(job: Job, sequence: number, version: number): Saved {
    this.#begin(job);
    const saved = this.#storage!.save(sequence, version);
    if (job.takesOver) this.#tree.release();
    return saved;
  }

  restore(job: Job, directory: string, restore: RestoreJob): Changed {
    this.#awaitTurn();
    return this.#changed(this.#storage!.restore(job, directory, this.#suite, restore, this.#config.keepValues));
  }

  #begin(job: Job): ShardTree {
    this.#awaitTurn();
    this.#tree.begin(job);
    return this.#tree;
  }

  #write(job: Job, block: Block, apply: (trays: Tray[]) => Built): Changed {
    const trays = this.#routed(block.trayIds);
    this.#begin(job);
    const grouper = this.#nativeTree ?? jsRowGrouper(job);
    const journal = block.journal && this.#storage!.writeRows(trays, job, block.journal, grouper);
    return { ...this.#changed([apply(trays)]), journal };
  }

  #changed(built: Built[]): Changed {
    const addedKeys = built.reduce((sum, part) => sum + part.addedKeys, 0);
    return { roots: built.map(({ roots }) => roots), addedKeys, news: this.#tree.takeNews() };
  }

  #routed(trayIds: number[]): Tray[] {
    const trays = trayIds.map((id) => {
      const tray = this.#trays.get(id);
      if (!tray) throw new Error('a shard was not sent a tray of writes that it needs');
      return tray;
    });
    // A shard that is ahead takes over the others' trays, from the end that they reach last.
    const unrouted = trays.filter((tray) => !tray.isRouted);
    for (const tray of unrouted.toReversed()) tray.tryRoute(this.#hashing.route);
    for (const tray of unrouted) tray.ensureRouted(this.#hashing.route);
    return trays;
  }
}
