import { compareHashes, copyBytes } from '../commitment/bits.js';
import { checkInteger, checkKey, checkKeys, checkOptions, checkVersion } from '../commitment/guards.js';
import { resolveSuite } from '../commitment/suite.js';
import {
  buildChangeProof,
  buildKeyProof,
  buildMultiProof,
  buildRangeProof,
  resolveRange,
  type RangeOptions,
} from '../proof/build.js';
import type { LeafNode, Tree } from '../proof/tree.js';
import { diffTrees, findLeaf, leavesOf } from '../proof/walk.js';
import type { Commit, Proved, VersionOption } from '../results.js';
import { Chain } from '../snapshot/reader/chain.js';
import { resolveDirectory } from '../snapshot/directory/names.js';
import { Pacer } from '../runtime/pacer.js';
import { commitsFrom, locate, newestCommit } from '../snapshot/directory/versions.js';
import { diffIteration, entriesIteration, keyHistoryIteration, rangeOf, versionOf } from './iterations.js';
import type { KeyWrite } from './key-history.js';
import { commitOf, Reader, type Iteration, type State } from './reader.js';
import { DEFAULT_MAX_REBUILD_WRITES } from './rebuild.js';
import type {
  Difference,
  HyadesOptions,
  ProvedChanges,
  ProvedValue,
  SignalOption,
  StateEntry,
  VersionRange,
} from './types.js';

export const DEFAULT_CACHE_BYTES = 128 * 2 ** 20;
/** About what the default cache holds; reading further ahead would push out what came first. */
const MAX_WARMED_LEAVES = 16_384;

/** Proofs are built in one go. Walking their nodes first, with pauses, leaves that step nothing to read or hash. */
async function warm<T>(walk: Iterable<T>, limit: number, isPast?: (item: T) => boolean): Promise<void> {
  const pacer = new Pacer();
  let left = Math.min(limit, MAX_WARMED_LEAVES);
  for (const item of walk) {
    if (left-- === 0 || isPast?.(item)) return;
    if (pacer.isDue) await pacer.pause();
  }
}

/** The history of a store, from its files alone. It only reads, and follows a live writer. */
export class Hyades {
  readonly #reader: Reader;

  private constructor(reader: Reader) {
    this.#reader = reader;
  }

  static async open(options: HyadesOptions): Promise<Hyades> {
    checkOptions('options', options, ['directory', 'hash', 'cacheBytes', 'maxOpenFiles', 'maxRebuildWrites']);
    const {
      hash,
      cacheBytes = DEFAULT_CACHE_BYTES,
      maxOpenFiles,
      maxRebuildWrites = DEFAULT_MAX_REBUILD_WRITES,
    } = options;
    checkInteger('cacheBytes', cacheBytes, 0);
    if (maxOpenFiles !== undefined) checkInteger('maxOpenFiles', maxOpenFiles, 1);
    checkInteger('maxRebuildWrites', maxRebuildWrites, 0);
    const suite = hash === undefined ? undefined : resolveSuite(hash);
    const chain = Chain.open(resolveDirectory(options.directory), suite, maxOpenFiles);
    const history = new Hyades(new Reader(chain, cacheBytes, maxRebuildWrites));
    try {
      await history.latest();
      return history;
    } catch (error) {
      chain.close();
      throw error;
    }
  }

  /** The name of the hash suite. In a store that had no snapshot when it was opened, the first one read settles it. */
  get hash(): string {
    return this.#reader.chain.suite.name;
  }

  /** The newest version on disk. */
  async latest(): Promise<Commit | undefined> {
    const { chain } = this.#reader;
    const newest = this.#reader.read(() => newestCommit(chain));
    if (newest) chain.useSuiteOf(newest.record);
    return newest && commitOf(newest.commit);
  }

  /** The versions it can answer for, ascending. */
  async versions(options: VersionRange & { limit?: number } = {}): Promise<number[]> {
    const { from = 0, to = Infinity } = rangeOf(options, ['limit']);
    const { limit = Infinity } = options;
    if (limit !== Infinity) checkInteger('limit', limit, 1);
    const { chain } = this.#reader;
    for (const pacer = new Pacer(); ;) {
      chain.refresh();
      const { generation } = chain;
      const versions: number[] = [];
      try {
        for (const { commit } of commitsFrom(chain, from, 1)) {
          if (commit.version > to || versions.push(commit.version) === limit) break;
          if (pacer.isDue) await pacer.pause();
          if (chain.generation !== generation) break;
        }
      } catch (error) {
        if (!chain.isOutdatedBy(error, generation)) throw error;
      }
      chain.refresh();
      if (chain.generation === generation) return versions;
    }
  }

  async root(version?: number): Promise<Uint8Array> {
    if (version !== undefined) checkVersion(version);
    return copyBytes(this.#reader.read(() => locate(this.#reader.chain, version)).commit.root);
  }

  /** The journal bytes that a query of the version would replay first: 0 on a snapshot, and while it is cached. */
  async rebuildCost(version?: number): Promise<number> {
    if (version !== undefined) checkVersion(version);
    return this.#reader.rebuilder.cost(this.#reader.read(() => locate(this.#reader.chain, version)));
  }

  #withKey<T>(
    callersKey: Uint8Array,
    options: VersionOption,
    use: (state: State, keyHash: Uint8Array) => T,
  ): Promise<T> {
    checkKey(callersKey);
    const key = copyBytes(callersKey);
    return this.#reader.withStates([versionOf(options)], (state) => use(state, this.#reader.chain.suite.digest(key)));
  }

  #valueIn(tree: Tree, keyHash: Uint8Array): Uint8Array | undefined {
    const leaf = findLeaf(tree, keyHash);
    return leaf && this.#reader.trees.read(leaf).value;
  }

  async has(key: Uint8Array, options: VersionOption = {}): Promise<boolean> {
    return this.#withKey(key, options, ({ tree }, keyHash) => findLeaf(tree, keyHash) !== undefined);
  }

  async get(key: Uint8Array, options: VersionOption = {}): Promise<Uint8Array | undefined> {
    return this.#withKey(key, options, ({ tree }, keyHash) => this.#valueIn(tree, keyHash));
  }

  async prove(key: Uint8Array, options: VersionOption = {}): Promise<ProvedValue> {
    return this.#withKey(key, options, ({ version, root, tree }, keyHash) => ({
      version,
      root,
      proof: buildKeyProof(tree, keyHash),
      value: this.#valueIn(tree, keyHash),
    }));
  }

  async proveMany(callersKeys: readonly Uint8Array[], options: VersionOption = {}): Promise<Proved> {
    checkKeys(callersKeys);
    const keys = callersKeys.map((key) => copyBytes(key));
    return this.#reader.withStates([versionOf(options)], async ({ version, root, tree }) => {
      const pacer = new Pacer();
      const keyHashes: Uint8Array[] = [];
      for (const key of keys) {
        keyHashes.push(this.#reader.chain.suite.digest(key));
        if (keyHashes.length <= MAX_WARMED_LEAVES) findLeaf(tree, keyHashes[keyHashes.length - 1]);
        if (pacer.isDue) await pacer.pause();
      }
      return { version, root, proof: buildMultiProof(tree, keyHashes) };
    });
  }

  /** The version may stand with the range, or apart as in the other calls. */
  async proveRange(range: RangeOptions & VersionOption = {}, options: VersionOption = {}): Promise<Proved> {
    const versionInRange = versionOf(range, ['start', 'end', 'limit']);
    const resolved = resolveRange({ start: range.start, end: range.end, limit: range.limit });
    return this.#reader.withStates([versionOf(options) ?? versionInRange], async ({ version, root, tree }) => {
      const isPast = ({ keyHash }: LeafNode): boolean => compareHashes(keyHash, resolved.end) > 0;
      await warm(this.#reader.trees.ascending(leavesOf(tree, resolved.start)), resolved.limit, isPast);
      return { version, root, proof: buildRangeProof(tree, resolved) };
    });
  }

  /** Beyond `maxChanges` changed keys it rejects with LIMIT_EXCEEDED. */
  async proveChanges(from: number, to: number, options: { maxChanges?: number } = {}): Promise<ProvedChanges> {
    checkVersion(from, 'from');
    checkVersion(to, 'to');
    checkOptions('options', options, ['maxChanges']);
    const { maxChanges = Infinity } = options;
    if (maxChanges !== Infinity) checkInteger('maxChanges', maxChanges, 0);
    return this.#reader.withStates([from, to], async (older, { version, root, tree }) => {
      await warm(this.#reader.trees.ascending(diffTrees(older.tree, tree)), maxChanges);
      const proof = buildChangeProof(older.tree, tree, { maxChanges });
      return { version, root, proof, oldVersion: older.version, oldRoot: older.root };
    });
  }

  /** Takes the arguments now, and keeps an error in them for the first `next`. */
  #iterate<Cursor, Item>(prepare: () => Iteration<Cursor, Item>): AsyncGenerator<Item, void, undefined> {
    try {
      return this.#reader.iterate(prepare());
    } catch (error) {
      const fail = (): never => {
        throw error;
      };
      return this.#reader.iterate<Cursor, Item>({ versions: fail, steps: fail });
    }
  }

  /** Every key, in the order of key hashes. */
  entries(options: VersionOption & SignalOption = {}): AsyncGenerator<StateEntry, void, undefined> {
    return this.#iterate(() => entriesIteration(this.#reader.trees, options));
  }

  /** The keys whose leaves differ, in the order of key hashes. The cost follows their number. */
  diff(from: number, to: number, options: SignalOption = {}): AsyncGenerator<Difference, void, undefined> {
    return this.#iterate(() => diffIteration(this.#reader.trees, from, to, options));
  }

  /** Each version that put the key, or deleted it while it was present, ascending. */
  keyHistory(key: Uint8Array, options: VersionRange & SignalOption = {}): AsyncGenerator<KeyWrite, void, undefined> {
    return this.#iterate(() => keyHistoryIteration(this.#reader.trees, key, options));
  }

  /** Queries still running end with their answer or with CLOSED. */
  async close(): Promise<void> {
    this.#reader.close();
  }

  [Symbol.asyncDispose](): Promise<void> {
    return this.close();
  }
}
