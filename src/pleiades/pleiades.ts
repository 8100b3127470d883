import { HASH_BYTES } from '../commitment/constants.js';
import { checkNoOptions, extraFields, refuseFields } from '../commitment/extras.js';
import { checkKey, checkKeys, checkVersion } from '../commitment/guards.js';
import { AldbaranError, rangeError, typeError } from '../errors.js';
import type { RangeOptions } from '../proof/build.js';
import type { Commit, Proved, VersionOption } from '../results.js';
import { pipelined } from '../runtime/pipelined.js';
import type { FileLayer } from '../snapshot/directory/file-layer.js';
import { Engine } from './engine.js';
import { checkReadExtras, rangeAt, type ReadState, WrittenFor } from './extras.js';
import { resolveSettings } from './options.js';
import { Proofs } from './proving/proofs.js';
import { releaseAll } from './staging/chunk.js';
import { checkPacked } from '../writes/packed.js';
import { openBatch, type SharedBatch } from './staging/producer.js';
import type { Stager } from './staging/stager.js';
import type { PackedWrites, PleiadesInfo, PleiadesOptions, PleiadesStats, View } from './types.js';
import { versionAfter, versionIn } from '../commitment/versions.js';
import { LiveView, type ViewHost } from './view.js';

let create: (engine: Engine) => Pleiades;

/** `Pleiades.open` over another file layer, for tests of crashes and failing disks. */
export async function openWithFiles(options: PleiadesOptions, files: FileLayer | undefined): Promise<Pleiades> {
  return create(await Engine.open(resolveSettings(options), files));
}

/** The live tree: it takes each block's writes and gives its state root. */
export class Pleiades {
  readonly #engine: Engine;
  readonly #stager: Stager;
  readonly #host: ViewHost;
  readonly #writtenFor = new WrittenFor();

  static {
    create = (engine) => new Pleiades(engine);
  }

  private constructor(engine: Engine) {
    if (!(engine instanceof Engine)) throw typeError('a store is made with `await Pleiades.open(options)`');
    this.#engine = engine;
    this.#stager = engine.newStager();
    this.#host = {
      engine,
      proofs: new Proofs(engine),
      views: new Set(),
      checkNothingStaged: (action) => this.#checkNothingStaged(action),
    };
  }

  static async open(options: PleiadesOptions = {}): Promise<Pleiades> {
    checkNoOptions('open', arguments, 1, 'all options go in its first argument');
    return openWithFiles(options, undefined);
  }

  /** The last commit that has resolved. */
  get latest(): Commit | undefined {
    const { latest } = this.#engine;
    return latest && { version: latest.version, root: latest.root.slice() };
  }

  /** The newest version that would survive a crash. */
  get durableVersion(): number | undefined {
    return this.#engine.recorder?.writer.head?.version;
  }

  put(key: Uint8Array, value: Uint8Array): void {
    if (arguments.length > 2) return this.#writtenFor.write(this, 'put', arguments, 2);
    this.#engine.checkOpen();
    this.#stager.put(key, value);
  }

  delete(key: Uint8Array): void {
    if (arguments.length > 1) return this.#writtenFor.write(this, 'delete', arguments, 1);
    this.#engine.checkOpen();
    this.#stager.delete(key);
  }

  writePacked(writes: PackedWrites): void {
    if (arguments.length > 1) return this.#writtenFor.write(this, 'writePacked', arguments, 1);
    this.#engine.checkOpen();
    this.#stager.writePacked(checkPacked(writes));
  }

  /** Adds a `Producer`'s writes to the block, after those already in it, without copying them. */
  writeShared(batch: SharedBatch): void {
    if (arguments.length > 1) return this.#writtenFor.write(this, 'writeShared', arguments, 1);
    this.#engine.checkOpen();
    this.#stager.adopt(openBatch(batch));
  }

  /** Drops the writes since the last `commit`. */
  discard(): void {
    checkNoOptions('discard', arguments, 0, 'it drops all uncommitted writes, and rollback(version) drops commits');
    this.#engine.checkOpen();
    releaseAll(this.#stager.drop());
    this.#writtenFor.clear();
  }

  /** Seals the block at the call, so the next one can be written before this resolves. */
  commit(options: VersionOption = {}): Promise<Commit> {
    return pipelined(() => {
      checkNoOptions('commit', arguments, 1, 'snapshot() makes commits durable');
      return this.#commit(options);
    });
  }

  #commit(options: VersionOption): Promise<Commit> {
    this.#engine.checkWritable();
    const version = versionAfter(this.#engine.lastVersion, versionIn('commit', options));
    this.#writtenFor.check(version);
    const chunks = this.#stager.seal();
    this.#writtenFor.clear();
    LiveView.outdate(this.#host.views, `the store committed version ${version}`);
    return this.#engine.commit(chunks, version);
  }

  /** Sees every commit called so far. Reading a value needs a directory or `keepValues`. */
  async get(key: Uint8Array): Promise<Uint8Array | undefined> {
    if (arguments.length > 1) checkReadExtras('get', arguments, 1, this.#readState());
    this.#engine.checkOpen();
    checkKey(key);
    return this.#engine.reads.get(key);
  }

  async has(key: Uint8Array): Promise<boolean> {
    if (arguments.length > 1) checkReadExtras('has', arguments, 1, this.#readState());
    this.#engine.checkOpen();
    checkKey(key);
    return this.#engine.reads.has(key);
  }

  /** In the order asked. */
  async getMany(keys: readonly Uint8Array[]): Promise<(Uint8Array | undefined)[]> {
    if (arguments.length > 1) checkReadExtras('getMany', arguments, 1, this.#readState());
    this.#engine.checkOpen();
    checkKeys(keys);
    return this.#engine.reads.getMany(keys);
  }

  /** Sees what `get` sees. This and `hasSync` throw BUSY while a rollback is under way. */
  getSync(key: Uint8Array): Uint8Array | undefined {
    if (arguments.length > 1) checkReadExtras('getSync', arguments, 1, this.#readState());
    this.#engine.checkOpen();
    checkKey(key);
    return this.#engine.reads.getSync(key);
  }

  hasSync(key: Uint8Array): boolean {
    if (arguments.length > 1) checkReadExtras('hasSync', arguments, 1, this.#readState());
    this.#engine.checkOpen();
    checkKey(key);
    return this.#engine.reads.hasSync(key);
  }

  /** Proves the key present or absent. Before the first commit, that is against the zero root at version 0. */
  async prove(key: Uint8Array): Promise<Proved> {
    if (arguments.length > 1) checkReadExtras('prove', arguments, 1, this.#readState());
    return this.#proofs().key(key);
  }

  async proveMany(keys: readonly Uint8Array[]): Promise<Proved> {
    if (arguments.length > 1) checkReadExtras('proveMany', arguments, 1, this.#readState());
    return this.#proofs().many(keys);
  }

  async proveRange(range?: RangeOptions): Promise<Proved> {
    if (arguments.length > 1) checkReadExtras('proveRange', arguments, 1, this.#readState());
    return this.#proofs().range(rangeAt(range, () => this.#readState()));
  }

  /** A speculative block on top of the last commit called. */
  view(options: VersionOption = {}): View {
    this.#engine.checkOpen();
    return new LiveView(this.#host, undefined, options);
  }

  /** Resolves once every commit called so far is on disk. */
  snapshot(): Promise<void> {
    return pipelined(() => {
      if (arguments.length > 0) this.#checkDurableExtras('snapshot', arguments);
      return this.#engine.snapshot();
    });
  }

  /** Like `snapshot`, but it writes their rows alone, and no tree. */
  flush(): Promise<void> {
    return pipelined(() => {
      checkNoOptions('flush', arguments, 0, 'it makes every commit so far durable');
      return this.#engine.flush();
    });
  }

  /** Later versions are gone, on disk too, when this resolves. */
  rollback(version: number): Promise<Commit> {
    return pipelined(() => {
      checkNoOptions('rollback', arguments, 1, 'it resolves to the root, for you to compare');
      return this.#rollback(version);
    });
  }

  #rollback(version: number): Promise<Commit> {
    this.#engine.checkWritable();
    checkVersion(version);
    this.#checkNothingStaged('roll back');
    const changesState = version !== this.#engine.lastVersion;
    const rolledBack = this.#engine.rollback(version);
    if (changesState) LiveView.outdate(this.#host.views, `the store rolled back to version ${version}`);
    return rolledBack;
  }

  info(): PleiadesInfo {
    const { suite, kernel, threads, subtreeBits, prefetch, hugePages, pinnedCpus, directory } = this.#engine.settings;
    return {
      backend: kernel ? 'native' : 'js',
      kernel: this.#engine.forest.hashing.kernelName,
      hash: suite.name,
      threads,
      subtreeBits,
      prefetch,
      hugePages: hugePages !== false,
      pinnedCpus: pinnedCpus && [...pinnedCpus],
      directory,
    };
  }

  stats(): PleiadesStats {
    if (arguments.length > 0) checkReadExtras('stats', arguments, 0, this.#readState());
    const { forest, counts, pool, recorder } = this.#engine;
    const size = forest.size();
    return {
      ...size,
      bufferBytes: size.bufferBytes + pool.bytes,
      ...counts,
      stagedWrites: this.#stager.writeCount,
      snapshots: recorder?.snapshotCount ?? 0,
      bytesWritten: recorder?.writer.bytesWritten ?? 0,
      backlogBytes: recorder?.backlog.bytes ?? 0,
    };
  }

  /** Waits for the commits called so far and makes them durable. Uncommitted writes are dropped. */
  close(): Promise<void> {
    try {
      if (arguments.length > 0) this.#checkDurableExtras('close', arguments);
    } catch (error) {
      return Promise.reject(error);
    }
    releaseAll(this.#stager.drop());
    LiveView.outdate(this.#host.views, 'the store was closed');
    return this.#engine.close();
  }

  [Symbol.asyncDispose](): Promise<void> {
    return this.close();
  }

  #readState(): ReadState {
    const { lastVersion, latest, counts, settings } = this.#engine;
    const isSettled = counts.pendingCommits === 0 && latest?.version === lastVersion;
    const root = isSettled ? (latest?.root ?? new Uint8Array(HASH_BYTES)) : undefined;
    return { name: 'the newest version', version: lastVersion ?? 0, root, hash: settings.suite.name };
  }

  /** A commit's result may be passed on, as by `then`: whatever has been committed becomes durable. */
  #checkDurableExtras(call: string, args: IArguments): void {
    const { version, root: _root, ...unknown } = extraFields(call, args, 0);
    refuseFields(call, unknown, 'it makes every commit called so far durable, and commits nothing');
    if (version === undefined || (version as number) <= (this.#engine.lastVersion ?? -1)) return;
    throw rangeError(`${call}() cannot make version ${version} durable; commit() it first`, 'INVALID_VERSION');
  }

  #proofs(): Proofs {
    this.#engine.checkOpen();
    return this.#host.proofs;
  }

  #checkNothingStaged(action: string): void {
    const count = this.#stager.writeCount;
    if (count === 0) return;
    throw new AldbaranError(
      'UNCOMMITTED_WRITES',
      `cannot ${action} while the store has ${count} uncommitted writes; commit() or discard() them first`,
    );
  }
}
