import { checkKey, checkVersion } from '../commitment/guards.js';
import { AldbaranError, typeError } from '../errors.js';
import type { RangeOptions } from '../proof/build.js';
import type { Commit, Proved, VersionOption } from '../results.js';
import type { FileLayer } from '../snapshot/directory/file-layer.js';
import { Engine } from './engine.js';
import { resolveSettings } from './options.js';
import { answer, keyRequest, keysRequest, type ProofRequest, rangeRequest } from './proving.js';
import { releaseAll } from './staging/chunk.js';
import { checkPacked } from './staging/packed.js';
import { openBatch, type SharedBatch } from './staging/producer.js';
import type { Stager } from './staging/stager.js';
import type { PackedWrites, PleiadesInfo, PleiadesOptions, PleiadesStats, View } from './types.js';
import { versionAfter, versionIn } from './versions.js';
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

  static {
    create = (engine) => new Pleiades(engine);
  }

  private constructor(engine: Engine) {
    if (!(engine instanceof Engine)) throw typeError('a store is made with `await Pleiades.open(options)`');
    this.#engine = engine;
    this.#stager = engine.newStager();
    this.#host = { engine, views: new Set(), checkNothingStaged: (action) => this.#checkNothingStaged(action) };
  }

  static open(options: PleiadesOptions = {}): Promise<Pleiades> {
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
    this.#engine.checkOpen();
    this.#stager.put(key, value);
  }

  delete(key: Uint8Array): void {
    this.#engine.checkOpen();
    this.#stager.delete(key);
  }

  writePacked(writes: PackedWrites): void {
    this.#engine.checkOpen();
    this.#stager.writePacked(checkPacked(writes));
  }

  /** Adds a `Producer`'s writes to the block, after those already in it, without copying them. */
  writeShared(batch: SharedBatch): void {
    this.#engine.checkOpen();
    this.#stager.adopt(openBatch(batch));
  }

  /** Drops the writes since the last `commit`. */
  discard(): void {
    this.#engine.checkOpen();
    releaseAll(this.#stager.drop());
  }

  /** Seals the block at the call, so the next one can be written before this resolves. */
  async commit(options: VersionOption = {}): Promise<Commit> {
    this.#engine.checkWritable();
    const version = versionAfter(this.#engine.lastVersion, versionIn('commit', options));
    const chunks = this.#stager.seal();
    LiveView.outdate(this.#host.views, `the store committed version ${version}`);
    return this.#engine.commit(chunks, version);
  }

  async has(key: Uint8Array): Promise<boolean> {
    return this.#engine.has(this.#hashKey(key));
  }

  /** Needs a directory or `keepValues`. */
  async get(key: Uint8Array): Promise<Uint8Array | undefined> {
    return this.#engine.get(this.#hashKey(key));
  }

  /** Proves the key present or absent. Before the first commit, that is against the zero root at version 0. */
  async prove(key: Uint8Array): Promise<Proved> {
    return this.#answer(keyRequest(this.#engine.forest, key));
  }

  async proveMany(keys: readonly Uint8Array[]): Promise<Proved> {
    return this.#answer(keysRequest(this.#engine.forest, keys));
  }

  async proveRange(range?: RangeOptions): Promise<Proved> {
    return this.#answer(rangeRequest(range));
  }

  /** A speculative block on top of the last commit called. */
  view(options: VersionOption = {}): View {
    this.#engine.checkOpen();
    return new LiveView(this.#host, undefined, options);
  }

  /** Resolves once every commit called so far is on disk. */
  snapshot(): Promise<void> {
    return this.#engine.snapshot();
  }

  /** Later versions are gone, on disk too, when this resolves. */
  async rollback(version: number): Promise<Commit> {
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
      hugePages,
      pinnedCpus: pinnedCpus && [...pinnedCpus],
      directory,
    };
  }

  stats(): PleiadesStats {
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
    releaseAll(this.#stager.drop());
    LiveView.outdate(this.#host.views, 'the store was closed');
    return this.#engine.close();
  }

  [Symbol.asyncDispose](): Promise<void> {
    return this.close();
  }

  #hashKey(key: Uint8Array): Uint8Array {
    this.#engine.checkOpen();
    checkKey(key);
    return this.#engine.forest.hashing.digest(key);
  }

  #answer(request: ProofRequest): Promise<Proved> {
    const engine = this.#engine;
    engine.checkOpen();
    return engine.alone(() => answer(engine.forest, request, engine.latest?.version ?? 0, []));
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
