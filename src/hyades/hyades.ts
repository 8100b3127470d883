import { copyBytes, equalHashes } from '../commitment/bits.js';
import { checkNoArguments, checkNoOptions } from '../commitment/extras.js';
import { checkHash, checkInteger, checkOptions, checkVersion } from '../commitment/guards.js';
import { owned } from '../commitment/owned.js';
import { resolveSuite } from '../commitment/suite.js';
import { AldbaranError, rangeError } from '../errors.js';
import { resolveRange, type RangeOptions } from '../proof/build.js';
import type { Bytes, Commit, Owned, Proved, VersionOption } from '../results.js';
import { toHex } from '../runtime/hex.js';
import { resolveDirectory } from '../snapshot/directory/names.js';
import { locate } from '../snapshot/reader/versions.js';
import { Chain, DEFAULT_CACHE_BYTES } from '../snapshot/reader/chain.js';
import { DEFAULT_MAX_REBUILD_WRITES } from '../snapshot/reader/rebuilder.js';
import {
  copyKeys,
  diffIteration,
  entriesIteration,
  keyHistoryIteration,
  rangeOf,
  signalOf,
  versionOf,
} from './iterations.js';
import { feedOf } from './feed/feed.js';
import type { KeyWrite } from './key-history.js';
import { PastState } from './past-state.js';
import * as queries from './queries.js';
import { commitOf, Reader, type State, type Steps } from './reader.js';
import type {
  BlocksOptions,
  Difference,
  FeedBlock,
  HyadesOptions,
  ProvedChanges,
  ProvedValue,
  SignalOption,
  StateChoice,
  StateEntry,
  VersionRange,
} from './types.js';
import { findRoot, listVersions } from './version-search.js';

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
    const newest = this.#reader.latest();
    return owned(newest && commitOf(newest.commit));
  }

  /** The versions it can answer for, ascending. */
  async versions(options: VersionRange & { limit?: number } = {}, ...extra: []): Promise<number[]> {
    checkNoOptions('versions', extra, 'it takes { from, to, limit }');
    const { from = 0, to = Infinity } = rangeOf(options, ['limit']);
    const { limit = Infinity } = options;
    if (limit !== Infinity) checkInteger('limit', limit, 1);
    return listVersions(this.#reader, { from, to, limit }, ({ commit }) => commit.version, Number);
  }

  async root(version?: number, ...extra: []): Promise<Bytes> {
    checkNoOptions('root', extra, 'it takes the version alone');
    if (version !== undefined) checkVersion(version);
    return owned(copyBytes(this.#reader.read(() => locate(this.#reader.chain, version)).commit.root));
  }

  /** One past state: that of a version, or the newest with a root. By default it is the newest of all. */
  async at(choice: StateChoice = {}, ...extra: []): Promise<PastState> {
    checkNoOptions('at', extra, 'it takes { version } or { root }');
    const version = versionOf(choice, ['root']);
    if (choice.root !== undefined) checkHash('root', choice.root);
    const root = choice.root && copyBytes(choice.root);
    const { chain } = this.#reader;
    const isByRoot = root && version === undefined;
    const place = isByRoot ? await findRoot(this.#reader, root) : this.#reader.read(() => locate(chain, version));
    if (!place) throw new AldbaranError('UNKNOWN_VERSION', `No version in the history has the root ${toHex(root!)}`);
    if (root && !equalHashes(place.commit.root, root)) {
      throw new AldbaranError(
        'ROOT_MISMATCH',
        `Version ${version} has the root ${toHex(place.commit.root)}, not ${toHex(root)}`,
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
    const [version, own] = [versionOf(options), copyKeys(keys)];
    return owned(this.#reader.withStates([version], (state) => queries.getMany(state, own)));
  }

  async prove(key: Uint8Array, options: VersionOption = {}, ...extra: []): Promise<Owned<ProvedValue>> {
    checkNoOptions('prove', extra);
    return owned(queries.prove(this.#reader, versionOf(options), key));
  }

  async proveMany(keys: readonly Uint8Array[], options: VersionOption = {}, ...extra: []): Promise<Owned<Proved>> {
    checkNoOptions('proveMany', extra);
    const [version, own] = [versionOf(options), copyKeys(keys)];
    return owned(queries.proofOf(this.#reader, version, (state) => queries.proveMany(state, own)));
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
    return owned(queries.proofOf(this.#reader, apart ?? inRange, (state) => queries.proveRange(state, resolved)));
  }

  #proveBetween(
    from: number,
    to: number,
    query: (older: State, newer: State) => Steps<{ proof: Uint8Array }>,
  ): Promise<ProvedChanges> {
    checkVersion(from, 'from');
    checkVersion(to, 'to');
    return this.#reader.withStates([from, to], function* (older, newer) {
      const { proof } = yield* query(older, newer);
      return { ...queries.provedBy(newer, proof), oldVersion: older.version, oldRoot: copyBytes(older.root) };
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
    const remedy = 'proveChangePage() proves them a page at a time';
    return owned(this.#proveBetween(from, to, (...states) => queries.proveChanges(...states, maxChanges, remedy)));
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
    return owned(this.#proveBetween(from, to, (...states) => queries.proveChangePage(...states, resolved)));
  }

  /** Every key, in the order of key hashes. */
  entries(
    options: VersionOption & SignalOption = {},
    ...extra: []
  ): AsyncGenerator<Owned<StateEntry>, void, undefined> {
    return owned(
      this.#reader.iterate(() => {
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
      this.#reader.iterate(() => {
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
      this.#reader.iterate(() => {
        checkNoOptions('keyHistory', extra);
        return keyHistoryIteration(this.#reader, key, options);
      }),
    );
  }

  /**
   * Each version's writes, ascending. If a rollback drops a version that it has yielded, it ends with ROLLED_BACK, whose
   * `version` is the newest that stands.
   *
   * @example
   * for await (const { version, writes } of history.blocks({ from: 100, follow: true })) index(version, writes);
   */
  blocks(options: BlocksOptions = {}, ...extra: []): AsyncGenerator<FeedBlock, void, undefined> {
    return feedOf(this.#reader, () => (checkNoOptions('blocks', extra), options));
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
