import { compareHashes, copyBytes, equalHashes } from '../commitment/bits.js';
import { checkNoArguments, checkNoOptions } from '../commitment/extras.js';
import { checkHash, checkInteger, checkOptions, checkVersion } from '../commitment/guards.js';
import { owned } from '../commitment/owned.js';
import { resolveSuite } from '../commitment/suite.js';
import { AldbaranError, rangeError } from '../errors.js';
import { buildChangePage, buildChangeProof, resolveRange, type RangeOptions } from '../proof/build.js';
import type { Tree } from '../proof/tree.js';
import { diffTrees, type LeafChange } from '../proof/walk.js';
import type { Bytes, Commit, Owned, Proved, VersionOption } from '../results.js';
import { Pacer } from '../runtime/pacer.js';
import { toHex } from '../snapshot/directory/file-description.js';
import { resolveDirectory } from '../snapshot/directory/names.js';
import { commitsFrom, locate, newestCommit, type Located } from '../snapshot/reader/versions.js';
import { Chain, DEFAULT_CACHE_BYTES } from '../snapshot/reader/chain.js';
import { DEFAULT_MAX_REBUILD_WRITES } from '../snapshot/reader/rebuilder.js';
import { diffIteration, entriesIteration, keyHistoryIteration, rangeOf, signalOf, versionOf } from './iterations.js';
import type { KeyWrite } from './key-history.js';
import { PastState } from './past-state.js';
import * as queries from './queries.js';
import { commitOf, Reader } from './reader.js';
import type {
  Difference,
  HyadesOptions,
  ProvedChanges,
  ProvedValue,
  SignalOption,
  StateChoice,
  StateEntry,
  VersionRange,
} from './types.js';

/**
 * The history of a store, from its files alone. It only reads, and follows a live writer.
 *
 * @example
 * await using history = await Hyades.open({ directory: 'store' });
 * const { value, proof } = await history.prove(key, { version: 7 });
 */
export class Hyades {
  readonly #reader: Reader;

  private constructor(reader: Reader) {
    this.#reader = reader;
  }

  static async open(options: HyadesOptions, ...extra: []): Promise<Hyades> {
    checkNoOptions('Hyades.open', extra, 'all options go in its first argument');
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
    const chain = Chain.open(resolveDirectory(options.directory), suite, { cacheBytes, maxOpenFiles });
    const history = new Hyades(new Reader(chain, maxRebuildWrites));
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
  async latest(...extra: []): Promise<Owned<Commit> | undefined> {
    checkNoArguments('latest', extra, 'at({ version }) gives another state');
    const { chain } = this.#reader;
    const newest = this.#reader.read(() => newestCommit(chain));
    if (newest) chain.useSuiteOf(newest.record);
    return owned(newest && commitOf(newest.commit));
  }

  /** Visits the commits from a version on until `visit` says so, and starts over if the files change meanwhile. */
  async #scan<T>(from: number, step: 1 | -1, visit: (place: Located, found: T[]) => boolean): Promise<T[]> {
    const { chain } = this.#reader;
    for (const pacer = new Pacer(); ;) {
      chain.refresh();
      const { generation } = chain.catalog;
      const found: T[] = [];
      try {
        for (const place of commitsFrom(chain, from, step)) {
          if (visit(place, found)) break;
          if (pacer.isDue) await pacer.pause();
          if (chain.catalog.generation !== generation) break;
        }
      } catch (error) {
        if (!chain.isOutdatedBy(error, generation)) throw error;
      }
      chain.refresh();
      if (chain.catalog.generation === generation) return found;
    }
  }

  /** The versions it can answer for, ascending. */
  async versions(options: VersionRange & { limit?: number } = {}, ...extra: []): Promise<number[]> {
    checkNoOptions('versions', extra, 'it takes { from, to, limit }');
    const { from = 0, to = Infinity } = rangeOf(options, ['limit']);
    const { limit = Infinity } = options;
    if (limit !== Infinity) checkInteger('limit', limit, 1);
    return this.#scan<number>(
      from,
      1,
      ({ commit }, found) => commit.version > to || found.push(commit.version) === limit,
    );
  }

  async root(version?: number, ...extra: []): Promise<Bytes> {
    checkNoOptions('root', extra, 'it takes the version alone');
    if (version !== undefined) checkVersion(version);
    return owned(copyBytes(this.#reader.read(() => locate(this.#reader.chain, version)).commit.root));
  }

  /** A handle on one state: that of a version, or the newest with a root. By default it is the newest of all. */
  async at(choice: StateChoice = {}, ...extra: []): Promise<PastState> {
    checkNoOptions('at', extra, 'it takes { version } or { root }');
    const version = versionOf(choice, ['root']);
    if (choice.root !== undefined) checkHash('root', choice.root);
    const root = choice.root && copyBytes(choice.root);
    const { chain } = this.#reader;
    const hasRoot = ({ commit }: Located): boolean => !root || equalHashes(commit.root, root);
    const [place] =
      root && version === undefined
        ? await this.#scan<Located>(Infinity, -1, (each, found) => hasRoot(each) && found.push(each) > 0)
        : [this.#reader.read(() => locate(chain, version))];
    if (!place) throw new AldbaranError('UNKNOWN_VERSION', `No version in the history has the root 0x${toHex(root!)}`);
    if (!hasRoot(place)) {
      throw new AldbaranError(
        'ROOT_MISMATCH',
        `Version ${version} has the root 0x${toHex(place.commit.root)}, not 0x${toHex(root!)}`,
      );
    }
    chain.useSuiteOf(place.record);
    return new PastState({ reader: this.#reader, place });
  }

  /** The journal bytes that a query of all the version's keys would replay now: 0 on a snapshot, or once cached. */
  async rebuildCost(version?: number, ...extra: []): Promise<number> {
    checkNoOptions('rebuildCost', extra, 'it takes the version alone');
    if (version !== undefined) checkVersion(version);
    const reader = this.#reader;
    return reader.read(() => reader.rebuilder.cost(reader.locateAll([version])[0]));
  }

  async has(key: Uint8Array, options: VersionOption = {}, ...extra: []): Promise<boolean> {
    checkNoOptions('has', extra);
    return queries.has(this.#reader, versionOf(options), key);
  }

  async get(key: Uint8Array, options: VersionOption = {}, ...extra: []): Promise<Bytes | undefined> {
    checkNoOptions('get', extra);
    return owned(queries.get(this.#reader, versionOf(options), key));
  }

  /** In the order asked, and all of one version. */
  async getMany(
    keys: readonly Uint8Array[],
    options: VersionOption = {},
    ...extra: []
  ): Promise<(Bytes | undefined)[]> {
    checkNoOptions('getMany', extra);
    return owned(queries.getMany(this.#reader, versionOf(options), keys));
  }

  async prove(key: Uint8Array, options: VersionOption = {}, ...extra: []): Promise<Owned<ProvedValue>> {
    checkNoOptions('prove', extra);
    return owned(queries.prove(this.#reader, versionOf(options), key));
  }

  async proveMany(keys: readonly Uint8Array[], options: VersionOption = {}, ...extra: []): Promise<Owned<Proved>> {
    checkNoOptions('proveMany', extra);
    return owned(queries.proveMany(this.#reader, versionOf(options), keys));
  }

  /** The version may stand with the range, or apart as in the other calls. */
  async proveRange(
    range: RangeOptions & VersionOption = {},
    options: VersionOption = {},
    ...extra: []
  ): Promise<Owned<Proved>> {
    checkNoOptions('proveRange', extra);
    const [inRange, apart] = [versionOf(range, ['start', 'end', 'limit']), versionOf(options)];
    if ((inRange ?? apart) !== (apart ?? inRange)) {
      throw rangeError(`proveRange() got two versions, ${inRange} and ${apart}`, 'INVALID_VERSION');
    }
    const resolved = resolveRange({ start: range.start, end: range.end, limit: range.limit });
    return owned(queries.proveRange(this.#reader, apart ?? inRange, resolved));
  }

  #proveBetween(
    from: number,
    to: number,
    build: (oldTree: Tree, newTree: Tree) => Promise<Uint8Array>,
  ): Promise<ProvedChanges> {
    checkVersion(from, 'from');
    checkVersion(to, 'to');
    return this.#reader.withStates([from, to], async (older, { version, root, tree }) => {
      return { version, root, proof: await build(older.tree, tree), oldVersion: older.version, oldRoot: older.root };
    });
  }

  /** Beyond `maxChanges` changed keys it rejects with LIMIT_EXCEEDED. */
  async proveChanges(
    from: number,
    to: number,
    options: { maxChanges?: number } = {},
    ...extra: []
  ): Promise<Owned<ProvedChanges>> {
    checkNoOptions('proveChanges', extra);
    checkOptions('options', options, ['maxChanges']);
    const { maxChanges = Infinity } = options;
    if (maxChanges !== Infinity) checkInteger('maxChanges', maxChanges, 0);
    return owned(
      this.#proveBetween(from, to, async (oldTree, newTree) => {
        await queries.warm(this.#reader.trees.ascending(diffTrees(oldTree, newTree)), maxChanges);
        return buildChangeProof(oldTree, newTree, { maxChanges });
      }),
    );
  }

  /** One page of the changes within a range of key hashes, for `verifyChangePage`. */
  async proveChangePage(
    from: number,
    to: number,
    range: RangeOptions = {},
    ...extra: []
  ): Promise<Owned<ProvedChanges>> {
    checkNoOptions('proveChangePage', extra);
    const resolved = resolveRange(range);
    const isPast = ({ keyHash }: LeafChange): boolean => compareHashes(keyHash, resolved.end) > 0;
    return owned(
      this.#proveBetween(from, to, async (oldTree, newTree) => {
        await queries.warm(
          this.#reader.trees.ascending(diffTrees(oldTree, newTree, resolved.start)),
          resolved.limit,
          isPast,
        );
        return buildChangePage(oldTree, newTree, resolved);
      }),
    );
  }

  /** Every key, in the order of key hashes. */
  entries(
    options: VersionOption & SignalOption = {},
    ...extra: []
  ): AsyncGenerator<Owned<StateEntry>, void, undefined> {
    return owned(
      queries.iterate(this.#reader, () => {
        checkNoOptions('entries', extra);
        return entriesIteration(this.#reader.chain, versionOf(options, ['signal']), signalOf(options));
      }),
    );
  }

  /** The keys whose leaves differ, in the order of key hashes. The cost follows their number. */
  diff(
    from: number,
    to: number,
    options: SignalOption = {},
    ...extra: []
  ): AsyncGenerator<Owned<Difference>, void, undefined> {
    return owned(
      queries.iterate(this.#reader, () => {
        checkNoOptions('diff', extra);
        return diffIteration(this.#reader.chain, from, to, options);
      }),
    );
  }

  /** Each version that put the key, or deleted it while it was present, ascending. */
  keyHistory(
    key: Uint8Array,
    options: VersionRange & SignalOption = {},
    ...extra: []
  ): AsyncGenerator<Owned<KeyWrite>, void, undefined> {
    return owned(
      queries.iterate(this.#reader, () => {
        checkNoOptions('keyHistory', extra);
        return keyHistoryIteration(this.#reader, key, options);
      }),
    );
  }

  /** Queries still running end with their answer or with CLOSED. */
  async close(...extra: []): Promise<void> {
    checkNoArguments('close', extra);
    this.#reader.close();
  }

  [Symbol.asyncDispose](): Promise<void> {
    return this.close();
  }
}
