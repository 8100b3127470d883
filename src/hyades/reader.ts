// Runs queries against files that a writer, a compaction or a rollback may change at any moment.
import { copyBytes, equalHashes } from '../commitment/bits.js';
import { AldbaranError } from '../errors.js';
import type { Tree } from '../proof/tree.js';
import type { Commit } from '../results.js';
import { Pacer } from '../runtime/pacer.js';
import { isOnSnapshot, locate, nearestCommit, unknownVersion, type Located } from '../snapshot/reader/versions.js';
import { lastCommit } from '../snapshot/format/record.js';
import type { Chain } from '../snapshot/reader/chain.js';
import type { StoredLeaf, StoredTree } from '../snapshot/reader/nodes.js';
import { Rebuilder } from '../snapshot/reader/rebuilder.js';
import { StoredTrees } from '../snapshot/reader/stored-trees.js';

/** A rollback and a snapshot of the new branch take several syncs, far longer than this. */
const RECHECK_MS = 0.2;

export interface State extends Commit {
  tree: Tree;
}

/** A version; the newest; or one that was found before, and must still be the same. */
export type Wanted = number | undefined | Located;

/** What a handle on one state stands on. */
export interface Footing {
  readonly reader: Reader;
  readonly place: Located;
}

/** A long query, a batch at a time. A batch is made again if the files changed under it. */
export interface Iteration<Item> {
  /** The versions it depends on. Called once, with the chain up to date. */
  versions(): readonly Wanted[];
  /** Whether it depends on all that led to those versions, and so needs their snapshots and not their trees. */
  isOverPast?: boolean;
  /** Goes on after the last batch that it returned; `undefined` at the end. The trees are new after any change. */
  next(places: readonly Located[], trees: readonly StoredTree[]): Item[] | undefined;
  signal?: AbortSignal;
}

/** The queries that were called together. */
interface Turn {
  size: number;
  refreshed: Promise<void>;
}

export function commitOf({ version, root }: Commit): Commit {
  return { version, root: copyBytes(root) };
}

export class Reader {
  readonly chain: Chain;
  readonly trees: StoredTrees;
  readonly rebuilder: Rebuilder;
  #turn: Turn | undefined;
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

  /** One look at the directory serves all the queries that were called before it. */
  #joinTurn(): Turn {
    const refresh = (): void => {
      this.#turn = undefined;
      this.chain.refresh();
    };
    this.#turn ??= { size: 0, refreshed: Promise.resolve().then(refresh) };
    this.#turn.size++;
    return this.#turn;
  }

  /** For a state that is pinned, which can only vanish. */
  #recheck(): void {
    if (performance.now() - this.#checkedAt < RECHECK_MS && !this.chain.catalog.source.isClosed) return;
    this.chain.refresh();
    this.#checkedAt = performance.now();
  }

  /** Several versions are all of one branch. */
  locateAll(wanted: readonly Wanted[], needsSameSnapshot = false): Located[] {
    const { chain } = this;
    for (;;) {
      const places = chain.attempt(() => wanted.map((each) => this.#locate(each, needsSameSnapshot)));
      if (places.length < 2) return places;
      const { generation } = chain.catalog;
      chain.refresh();
      if (chain.catalog.generation === generation) return places;
    }
  }

  #locate(wanted: Wanted, needsSameSnapshot = false): Located {
    if (typeof wanted === 'object') return this.#relocate(wanted, needsSameSnapshot);
    const located = locate(this.chain, wanted);
    this.chain.useSuiteOf(located.record);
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

  #storedTree(located: Located): StoredTree | Promise<StoredTree> {
    return isOnSnapshot(located) ? this.rebuilder.treeOf(located) : new Pacer().run(this.rebuilder.build(located));
  }

  /** A tree is verified against its root, so an answer can never come from two branches. */
  async withStates<T>(wanted: readonly Wanted[], use: (...states: State[]) => T | Promise<T>): Promise<T> {
    for (await this.#joinTurn().refreshed; ;) {
      const places = this.locateAll(wanted);
      const { generation } = this.chain.catalog;
      try {
        const states: State[] = [];
        for (const place of places)
          states.push({ ...commitOf(place.commit), tree: this.trees.open(await this.#storedTree(place)) });
        return await use(...states);
      } catch (error) {
        if (!this.chain.isOutdatedBy(error, generation)) throw error;
      }
    }
  }

  /**
   * For a query of one key, which goes through `trees.paths`. `find` returns the leaf whose value is wanted, if any.
   * Queries of one turn all find theirs before any reads its row, so a cold disk fetches those rows together.
   */
  async withPath(
    wanted: Wanted,
    find: (tree: StoredTree, commit: Commit) => StoredLeaf | undefined,
  ): Promise<Uint8Array | undefined> {
    const { chain } = this;
    const turn = this.#joinTurn();
    for (await turn.refreshed; ;) {
      const place = chain.attempt(() => this.#locate(wanted));
      const { generation } = chain.catalog;
      try {
        const stored = this.#storedTree(place);
        const leaf = find(stored instanceof Promise ? await stored : stored, place.commit);
        if (leaf && turn.size > 1) {
          chain.pages.willReadRow(leaf.row);
          await turn.refreshed;
        }
        return this.trees.readValue(leaf);
      } catch (error) {
        if (!chain.isOutdatedBy(error, generation)) throw error;
      }
    }
  }

  withPathSync<T>(pinned: Located, use: (tree: StoredTree) => T): T {
    this.#recheck();
    return this.chain.attempt(() => use(this.rebuilder.treeOf(this.#relocate(pinned, false))));
  }

  async *iterate<Item>(iteration: Iteration<Item>): AsyncGenerator<Item, void, undefined> {
    const { chain } = this;
    const { isOverPast = false, signal } = iteration;
    signal?.throwIfAborted();
    const pacer = new Pacer(signal);
    const pinned = this.locateAll(this.read(() => iteration.versions()));
    for (;;) {
      const places = this.locateAll(pinned, isOverPast);
      const { generation } = chain.catalog;
      let trees: StoredTree[] | undefined;
      do {
        let items: Item[] | undefined;
        try {
          trees ??= await this.#wholeTrees(isOverPast ? [] : places);
          if (chain.catalog.generation !== generation) break;
          items = iteration.next(places, trees);
        } catch (error) {
          if (chain.isOutdatedBy(error, generation)) break;
          throw error;
        }
        // The iteration has moved past these, so to start again after an error here would leave some out.
        // They are of the pinned states even if the files have changed since, unless those states are gone.
        for (let index = 0, checked = generation; index <= (items?.length ?? 0); index++) {
          if (index > 0) this.#recheck();
          else chain.refresh();
          if (chain.catalog.generation !== checked) this.locateAll(pinned, isOverPast);
          checked = chain.catalog.generation;
          if (!items) return;
          if (index < items.length) yield items[index];
          signal?.throwIfAborted();
        }
        if (pacer.isDue) await pacer.pause();
      } while (chain.catalog.generation === generation);
    }
  }

  async #wholeTrees(places: readonly Located[]): Promise<StoredTree[]> {
    const trees: StoredTree[] = [];
    for (const place of places) {
      this.rebuilder.checkWhole(place);
      trees.push(await this.#storedTree(place));
    }
    return trees;
  }

  close(): void {
    this.chain.close();
  }
}
