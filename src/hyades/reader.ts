// Runs queries against files that a writer, a compaction or a rollback may change at any moment.
import { copyBytes, equalHashes } from '../commitment/bits.js';
import { AldbaranError } from '../errors.js';
import type { Tree } from '../proof/tree.js';
import type { Commit } from '../results.js';
import type { Chain } from '../snapshot/reader/chain.js';
import { Pacer } from '../runtime/pacer.js';
import { lastCommit } from '../snapshot/format/record.js';
import { locate, nearestCommit, unknownVersion, type Located } from '../snapshot/directory/versions.js';
import { Rebuilder } from './rebuild.js';
import { StoredTrees } from './stored-tree.js';

/** A rollback and a snapshot of the new branch take several syncs, far longer than this. */
const RECHECK_MS = 0.1;

export interface State extends Commit {
  tree: Tree;
}

/** A long query. It is started again from its last item whenever the files have changed under it. */
export interface Iteration<Cursor, Item> {
  /** The versions it depends on; `undefined` is the newest. Called once, with the chain up to date. */
  versions(): readonly (number | undefined)[];
  /** Whether it depends on all that led to those versions, and so needs their snapshots and not their trees. */
  isOverPast?: boolean;
  /** `undefined` is a tick, at which other work may run. */
  steps(states: readonly State[], after: Cursor | undefined): Iterator<[Cursor, Item] | undefined>;
  signal?: AbortSignal;
}

export function commitOf({ version, root }: Commit): Commit {
  return { version, root: copyBytes(root) };
}

export class Reader {
  readonly chain: Chain;
  readonly trees: StoredTrees;
  readonly rebuilder: Rebuilder;

  constructor(chain: Chain, cacheBytes: number, maxRebuildWrites: number) {
    this.chain = chain;
    this.trees = new StoredTrees(chain, Math.floor(cacheBytes / 2));
    this.rebuilder = new Rebuilder(this.trees, Math.floor(cacheBytes / 2), maxRebuildWrites);
  }

  /** Runs a short synchronous read on the files as they are now. */
  read<T>(look: () => T): T {
    this.chain.refresh();
    return this.chain.attempt(look);
  }

  /** Like `read`, for one that puts several footers together: they are all of one branch. */
  #readTogether<T>(look: () => T): T {
    for (;;) {
      const [result, generation] = this.read(() => [look(), this.chain.generation] as const);
      this.chain.refresh();
      if (this.chain.generation === generation) return result;
    }
  }

  #locate(version: number | undefined): Located {
    const located = locate(this.chain, version);
    this.chain.useSuiteOf(located.record);
    return located;
  }

  async #stateOf(located: Located): Promise<State> {
    return { ...commitOf(located.commit), tree: await this.rebuilder.treeOf(located) };
  }

  /** A tree is verified against its root, so an answer can never come from two branches. */
  async withStates<T>(
    versions: readonly (number | undefined)[],
    use: (...states: State[]) => T | Promise<T>,
  ): Promise<T> {
    const locateAll = (): Located[] => versions.map((version) => this.#locate(version));
    for (;;) {
      const places = versions.length > 1 ? this.#readTogether(locateAll) : this.read(locateAll);
      const { generation } = this.chain;
      try {
        const states: State[] = [];
        for (const located of places) states.push(await this.#stateOf(located));
        return await use(...states);
      } catch (error) {
        if (!this.chain.isOutdatedBy(error, generation)) throw error;
      }
    }
  }

  /** Finds a running iteration's version again, or says what became of it. */
  #relocate(pinned: Located, needsSameSnapshot: boolean): Located {
    const { version, root } = pinned.commit;
    const found = nearestCommit(this.chain, version, 1);
    if (found?.commit.version === version) {
      if (
        equalHashes(found.commit.root, root) &&
        (!needsSameSnapshot || equalHashes(found.record.id, pinned.record.id))
      )
        return found;
    } else {
      const lastArchived = this.chain.archived.at(-1);
      if (lastArchived && version < lastCommit(lastArchived).version) throw unknownVersion(this.chain, version);
    }
    throw new AldbaranError('ROLLED_BACK', `The history was rolled back while version ${version} was being read`);
  }

  async *iterate<Cursor, Item>(iteration: Iteration<Cursor, Item>): AsyncGenerator<Item, void, undefined> {
    const { chain } = this;
    const { isOverPast = false, signal } = iteration;
    signal?.throwIfAborted();
    const pacer = new Pacer(signal);
    const pinned = this.#readTogether(() => iteration.versions().map((version) => this.#locate(version)));
    const relocate = (): Located[] =>
      this.#readTogether(() => pinned.map((place) => this.#relocate(place, isOverPast)));
    let cursor: Cursor | undefined;
    for (;;) {
      const places = relocate();
      const builtIn = chain.generation;
      try {
        const states: State[] = [];
        for (const place of places)
          states.push(isOverPast ? { ...place.commit, tree: undefined } : await this.#stateOf(place));
        relocate();
        const { generation } = chain;
        const steps = iteration.steps(states, cursor);
        for (let checkedAt = 0; chain.generation === generation;) {
          const step = steps.next();
          if (performance.now() - checkedAt > RECHECK_MS) {
            chain.refresh();
            checkedAt = performance.now();
            if (chain.generation !== generation) break;
          }
          if (step.done) return;
          if (step.value) {
            cursor = step.value[0];
            yield step.value[1];
          }
          signal?.throwIfAborted();
          if (pacer.isDue) await pacer.pause();
        }
      } catch (error) {
        if (!chain.isOutdatedBy(error, builtIn)) throw error;
      }
    }
  }

  close(): void {
    this.chain.close();
    this.trees.clear();
    this.rebuilder.clear();
  }
}
