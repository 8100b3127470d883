// Hyades answers from a store's files alone, while a writer, a compaction or a rollback may change them at any moment.
// A query names its versions, and is written as steps, between which other work may run. The reader takes one look at
// the directory for all the queries that were called together, finds their versions, and runs the steps. Every tree is
// verified against its root, so an answer never mixes two branches: if files vanish under a query, it fails, and the
// chain runs it again.
import { copyBytes, equalHashes } from '../commitment/bits.js';
import { checkKey } from '../commitment/guards.js';
import { AldbaranError } from '../errors.js';
import type { Tree } from '../proof/tree.js';
import type { Commit } from '../results.js';
import { sliceBytes } from '../runtime/flat.js';
import { Pacer } from '../runtime/pacer.js';
import {
  isOnSnapshot,
  locate,
  nearestCommit,
  newestCommit,
  unknownVersion,
  type Located,
} from '../snapshot/reader/versions.js';
import { lastCommit } from '../snapshot/format/record.js';
import type { Chain } from '../snapshot/reader/chain.js';
import { treeOfRecord, type StoredLeaf, type StoredTree } from '../snapshot/reader/nodes.js';
import { Rebuilder, type RebuildListener } from '../snapshot/reader/rebuilder.js';
import { StoredTrees } from '../snapshot/reader/stored-trees.js';

/** A rollback and a snapshot of the new branch take several syncs, far longer than this. */
const RECHECK_MS = 0.2;

/** How many keys' reads are with the disk at once. */
export const SCOUTED_KEYS = 128;

/** Work that yields where other work may run. */
export type Steps<Result> = Generator<undefined, Result>;

/** Is told of a query's work before it is done, and throws if it is too much. */
export interface Budget extends RebuildListener {
  /** A step is a walk to a leaf, or the reading of a snapshot's footer. */
  spendSteps(count: number): void;
  spendHashing(bytes: number): void;
  /** Keys and values that go into the answer. */
  spendAnswer(bytes: number): void;
}

/** One version, opened for one query. Its root is the reader's own, so copy it for a user. */
export interface State extends Commit {
  readonly stored: StoredTree;
  readonly tree: Tree;
  readonly trees: StoredTrees;
  readonly budget: Budget | undefined;
}

/** A version, or the newest, which `check` may refuse. */
interface Checked {
  version: number | undefined;
  check(commit: Commit): void;
}

/** A version; the newest; or one that was found before, and must still be the same. */
export type Wanted = number | undefined | Checked | Located;

/** What a past state stands on. */
export interface Footing {
  readonly reader: Reader;
  readonly place: Located;
}

/** A long query, a batch at a time. A batch is made again if the files changed under it. */
export interface Iteration<Item> {
  /** The versions it depends on. Called once, with the chain up to date. */
  versions(): readonly Wanted[];
  /** How it reads them: every key, only what differs, or the files that led to them and not their trees. */
  reads: 'all' | 'changes' | 'past';
  /** Goes on after the last batch that it returned; `undefined` at the end. */
  next(places: readonly Located[], trees: readonly StoredTree[]): Item[] | undefined;
  signal?: AbortSignal;
}

interface Asked {
  wanted: Wanted;
  key: Uint8Array;
}

function versionOf(wanted: Wanted): number | undefined {
  return typeof wanted !== 'object' ? wanted : 'commit' in wanted ? wanted.commit.version : wanted.version;
}

export function commitOf({ version, root }: Commit): Commit {
  return { version, root: copyBytes(root) };
}

export class Reader {
  readonly chain: Chain;
  readonly trees: StoredTrees;
  readonly rebuilder: Rebuilder;
  #turn: Promise<void> | undefined;
  /** The queries of one key that wait for their turn. */
  #asked: Asked[] = [];
  #checkedAt = -Infinity;

  constructor(chain: Chain, maxRebuildWrites: number) {
    this.chain = chain;
    this.trees = new StoredTrees(chain);
    this.rebuilder = new Rebuilder(chain, maxRebuildWrites);
  }

  /** Runs a short synchronous read on the files as they are now. */
  read<T>(look: () => T): T {
    this.chain.refresh();
    return this.chain.attempt(look);
  }

  latest(): Located | undefined {
    const newest = this.read(() => newestCommit(this.chain));
    if (newest) this.chain.useSuiteOf(newest.record);
    return newest;
  }

  /** One look at the directory serves all the queries that were called before it. */
  #joinTurn(): Promise<void> {
    return (this.#turn ??= Promise.resolve().then(() => {
      this.#turn = undefined;
      this.#asked = [];
      this.chain.refresh();
    }));
  }

  /** For a state that is pinned, which can only vanish. */
  #recheck(): void {
    if (performance.now() - this.#checkedAt < RECHECK_MS && !this.chain.catalog.source.isClosed) return;
    this.chain.refresh();
    this.#checkedAt = performance.now();
  }

  /** Several versions are all of one branch. */
  locateAll(wanted: readonly Wanted[], needsSameSnapshot = false): Located[] {
    const { catalog } = this.chain;
    for (;;) {
      const { branch } = catalog;
      const places = this.chain.attempt(() => wanted.map((each) => this.#locate(each, needsSameSnapshot)));
      if (places.length < 2) return places;
      catalog.refresh();
      if (catalog.branch === branch) return places;
    }
  }

  #locate(wanted: Wanted, needsSameSnapshot = false): Located {
    if (typeof wanted === 'object' && 'commit' in wanted) return this.#relocate(wanted, needsSameSnapshot);
    const located = locate(this.chain, versionOf(wanted));
    this.chain.useSuiteOf(located.record);
    if (typeof wanted === 'object') wanted.check(located.commit);
    return located;
  }

  /** Finds a version again, or says what became of it. */
  #relocate(pinned: Located, needsSameSnapshot: boolean): Located {
    const { version, root } = pinned.commit;
    const found = nearestCommit(this.chain, version, 1);
    if (found?.commit.version === version) {
      const { id, isRepeat, sequence } = found.record;
      const isSameSnapshot = equalHashes(id, pinned.record.id) || (isRepeat && sequence === pinned.record.sequence + 1);
      if (equalHashes(found.commit.root, root) && (isSameSnapshot || !needsSameSnapshot)) return found;
    } else {
      const lastArchived = this.chain.catalog.archived.at(-1);
      if (lastArchived && version < lastCommit(lastArchived).version) throw unknownVersion(this.chain, version);
    }
    throw new AldbaranError(
      'ROLLED_BACK',
      `The history was rolled back, and no longer has this state of version ${version}`,
    );
  }

  /** Runs the steps on the files as they are now. */
  async run<T>(steps: () => Steps<T>): Promise<T> {
    await this.#joinTurn();
    return this.chain.attempt(() => new Pacer().run(steps()));
  }

  withStates<T>(wanted: readonly Wanted[], query: (...states: State[]) => Steps<T>, budget?: Budget): Promise<T> {
    const { trees, rebuilder } = this;
    const locateAll = (): Located[] => this.locateAll(wanted);
    return this.run(function* () {
      const states: State[] = [];
      for (const place of locateAll()) {
        const { version, root } = place.commit;
        const stored = yield* rebuilder.build(place, budget);
        states.push({ version, root, stored, tree: trees.open(stored), trees, budget });
      }
      return yield* query(...states);
    });
  }

  /** For a query of one key. `use` gets its leaf, if it has one, while `trees.paths` has its path. */
  async withLeaf<T>(
    wanted: Wanted,
    callersKey: Uint8Array,
    use: (leaf: StoredLeaf | undefined, commit: Commit) => T,
    budget?: Budget,
  ): Promise<T> {
    checkKey(callersKey);
    budget?.spendHashing(callersKey.length);
    const key = sliceBytes(callersKey, 0, callersKey.length);
    const turn = this.#joinTurn();
    const asked = this.#asked;
    const index = asked.push({ wanted, key }) - 1;
    await turn;
    return this.chain.attempt(() => {
      const place = this.#locate(wanted);
      if (index % SCOUTED_KEYS === 0 && asked.length > index + 1) this.#scout(place, asked, index);
      const answer = (tree: StoredTree): T => use(this.trees.paths.find(tree, this.trees.hashKey(key)), place.commit);
      if (isOnSnapshot(place)) return answer(treeOfRecord(place.record));
      return new Pacer().run(this.rebuilder.build(place, budget)).then(answer);
    });
  }

  /** For the queries from `first` on that want the same version as that one. */
  #scout(place: Located, asked: readonly Asked[], first: number): void {
    const isAlike = ({ wanted }: Asked): boolean => versionOf(wanted) === versionOf(asked[first].wanted);
    const keyHashes = (): Uint8Array[] =>
      asked
        .slice(first, first + SCOUTED_KEYS)
        .filter(isAlike)
        .map(({ key }) => this.trees.hashKey(key));
    if (isOnSnapshot(place)) this.trees.scout(treeOfRecord(place.record), keyHashes);
  }

  withTreeSync<T>(pinned: Located, use: (tree: StoredTree) => T): T {
    this.#recheck();
    return this.chain.attempt(() => use(this.rebuilder.treeOf(this.#relocate(pinned, false))));
  }

  /** Takes the arguments now, and keeps an error in them for the first `next`. */
  iterate<Item>(prepare: () => Iteration<Item>): AsyncGenerator<Item, void, undefined> {
    const prepared = (async () => prepare())();
    prepared.catch(() => {});
    return this.#iterate(prepared);
  }

  async *#iterate<Item>(prepared: Promise<Iteration<Item>>): AsyncGenerator<Item, void, undefined> {
    const { chain } = this;
    const iteration = await prepared;
    const { reads, signal } = iteration;
    signal?.throwIfAborted();
    const pacer = new Pacer(signal);
    const pinned = this.locateAll(this.read(() => iteration.versions()));
    for (;;) {
      let checked = chain.catalog.generation;
      const items = await chain.attempt(() => pacer.run(this.#nextBatch(iteration, pinned)));
      // The iteration has moved past these, so to start again after an error here would leave some out.
      // They are of the pinned states even if the files have changed since, unless those states are gone.
      chain.refresh();
      for (let index = 0; index <= (items?.length ?? 0); index++) {
        if (index > 0) this.#recheck();
        if (chain.catalog.generation !== checked) this.locateAll(pinned, reads === 'past');
        checked = chain.catalog.generation;
        if (!items) return;
        if (index < items.length) yield items[index];
        signal?.throwIfAborted();
      }
      if (pacer.isDue) await pacer.pause();
    }
  }

  *#nextBatch<Item>(iteration: Iteration<Item>, pinned: readonly Located[]): Steps<Item[] | undefined> {
    const { reads } = iteration;
    const places = pinned.map((place) => this.#relocate(place, reads === 'past'));
    const trees: StoredTree[] = [];
    for (const place of reads === 'past' ? [] : places) {
      if (reads === 'all') this.rebuilder.checkWhole(place);
      trees.push(yield* this.rebuilder.build(place));
    }
    return iteration.next(places, trees);
  }

  close(): void {
    this.chain.close();
  }
}
