// The live store. Writes are staged in shared memory, and a commit has the shard threads build the next state from them
// (forest.ts). A state never changes, so views, pins, workers and snapshots can go on reading older ones. The engine keeps
// commits, files and rollbacks in the order they were called, and this class is the public face of all that.
import { checkNoArguments, checkNoOptions, extraFields, refuseFields } from '../commitment/extras.js';
import { checkVersion } from '../commitment/guards.js';
import { versionAfter, versionIn } from '../commitment/versions.js';
import { rangeError, typeError } from '../errors.js';
import type { Commit, Owned, VersionOption } from '../results.js';
import { pipelined } from '../runtime/pipelined.js';
import type { FileLayer } from '../snapshot/directory/file-layer.js';
import { CompactionTally } from '../snapshot/upkeep/tally.js';
import { CommittedState } from '../state/committed.js';
import { checkState, WrittenFor } from '../state/options.js';
import { identity, tableHost } from '../state/reader.js';
import type { ReadOptions, SharedBatch } from '../state/types.js';
import { View } from '../state/view.js';
import { Rows } from '../tables/row-source.js';
import { StoreTables } from '../tables/store.js';
import { WritableTable } from '../tables/table.js';
import { checkPacked } from '../writes/packed.js';
import { NewestBase } from './base.js';
import { Engine } from './engine.js';
import { resolveSettings } from './options.js';
import { Pin, PinnedBase } from './pin.js';
import { releaseAll } from './staging/tray.js';
import { openBatch, tableRowsIn } from './staging/batch.js';
import type { Stager } from './staging/stager.js';
import type { PackedWrites, PleiadesInfo, PleiadesOptions, PleiadesStats } from './types.js';

let create: (engine: Engine) => Pleiades;

/** `Pleiades.open` over another file layer, for tests of crashes and failing disks. */
export async function openWithFiles(options: PleiadesOptions, files: FileLayer | undefined): Promise<Pleiades> {
  return create(await Engine.open(resolveSettings(options), files));
}

/**
 * The live tree: it takes each block's writes and gives its state root. Its reads and proofs see every commit called so
 * far, and no uncommitted write. Reading a value needs a directory or `keepValues`.
 *
 * @example
 * await using state = await Pleiades.open({ directory: 'store' });
 * state.put(key, value);
 * const { version, root } = await state.commit();
 * const { proof } = await state.prove(key);
 */
export class Pleiades extends CommittedState {
  readonly #engine: Engine;
  readonly #stager: Stager;
  readonly #base: NewestBase;
  readonly #tables: StoreTables;
  readonly #writtenFor = new WrittenFor(this);

  static {
    create = (engine) => new Pleiades(engine);
  }

  private constructor(engine: Engine) {
    if (!(engine instanceof Engine)) throw typeError('a store is made with `await Pleiades.open(options)`');
    const base = new NewestBase(engine);
    const tables = new StoreTables(base, engine.settings);
    super(base, tables.committed);
    this.#tables = tables;
    this.#engine = engine;
    this.#base = base;
    this.#stager = base.stager;
  }

  /** Opens a store in memory, or with `directory` one that resumes from its files. */
  static async open(options: PleiadesOptions = {}, ...extra: []): Promise<Pleiades> {
    checkNoOptions('open', extra, 'all options go in its first argument');
    return openWithFiles(options, undefined);
  }

  /** The last commit that has resolved. */
  get latest(): Owned<Commit> | undefined {
    const { latest } = this.#engine;
    return latest && { version: latest.version, root: latest.root.slice() };
  }

  /** The newest version that would survive a crash. */
  get durableVersion(): number | undefined {
    return this.#engine.recorder?.writer.head?.version;
  }

  /** Sets the key's value in the next commit. With `{ version }`, that commit must have this version. */
  put(key: Uint8Array, value: Uint8Array): void;
  put(key: Uint8Array, value: Uint8Array, options?: VersionOption): void;
  put(key: Uint8Array, value: Uint8Array, options?: unknown, next?: unknown): void {
    const version = this.#writtenFor.versionIn('put', options, next);
    this.#engine.checkOpen();
    this.#stager.put(key, value);
    this.#tables.note(key, value);
    this.#writtenFor.note(version);
  }

  /** Removes the key in the next commit, if it is present. */
  delete(key: Uint8Array): void;
  delete(key: Uint8Array, options?: VersionOption): void;
  delete(key: Uint8Array, options?: unknown, next?: unknown): void {
    const version = this.#writtenFor.versionIn('delete', options, next);
    this.#engine.checkOpen();
    this.#stager.delete(key);
    this.#tables.note(key, undefined);
    this.#writtenFor.note(version);
  }

  /** Puts and deletes many rows of one width. */
  writePacked(writes: PackedWrites): void;
  writePacked(writes: PackedWrites, options?: VersionOption): void;
  writePacked(writes: PackedWrites, options?: unknown, next?: unknown): void {
    const version = this.#writtenFor.versionIn('writePacked', options, next);
    this.#engine.checkOpen();
    const checked = checkPacked(writes);
    this.#stager.writePacked(checked);
    this.#tables.notePacked(checked);
    this.#writtenFor.note(version);
  }

  /** Adds a `Producer`'s writes to the block, after those already in it, without copying them. */
  writeShared(batch: SharedBatch): void;
  writeShared(batch: SharedBatch, options?: VersionOption): void;
  writeShared(batch: SharedBatch, options?: unknown, next?: unknown): void {
    const version = this.#writtenFor.versionIn('writeShared', options, next);
    this.#engine.checkOpen();
    const trays = openBatch(batch);
    this.#stager.adopt(trays);
    this.#tables.noteRows(tableRowsIn(trays));
    this.#writtenFor.note(version);
  }

  /** A named set of keys in byte order. Like the store, it is written for the next commit, and read as of the last. */
  override table(name: string, ...extra: []): WritableTable {
    checkNoOptions('table', extra);
    return new WritableTable(name, this, this.#tables.hostOver(this[tableHost]()));
  }

  /** Drops the writes since the last `commit`. */
  discard(...extra: []): void {
    checkNoArguments('discard', extra, 'it drops all uncommitted writes, and rollback(version) drops commits');
    this.#engine.checkOpen();
    releaseAll(this.#stager.drop());
    this.#tables.clear();
    this.#writtenFor.clear();
  }

  /** Seals the block at the call, so the next one can be written before this resolves. */
  commit(options: VersionOption = {}, ...extra: []): Promise<Owned<Commit>> {
    return pipelined(() => {
      checkNoOptions('commit', extra, 'snapshot() makes commits durable');
      return this.#commit(options) as Promise<Owned<Commit>>;
    });
  }

  #commit(options: VersionOption): Promise<Commit> {
    this.#engine.checkWritable();
    const version = versionAfter(this.#engine.lastVersion, versionIn('commit', options));
    this.#writtenFor.check(version);
    this.#tables.writeIndexes((key, value) => this.#stager.write(key, value), true);
    const trays = this.#stager.seal();
    this.#tables.noteCommit(version);
    this.#writtenFor.clear();
    View.outdate(this.#base.views, `the store committed version ${version}`);
    return this.#engine.commit(trays, version);
  }

  /** The state after every commit called so far, which later ones do not change. It needs no directory. */
  async pin(...extra: []): Promise<Pin> {
    checkNoArguments('pin', extra, 'it pins the newest version, and Hyades reads older ones');
    const engine = this.#engine;
    engine.checkOpen();
    const tablesOf = this.#tables.committed.fix();
    const base = await engine.holdLast((held) => new PinnedBase(engine, this.#base.proofs, held));
    return new Pin(base, tablesOf(new Rows(base)));
  }

  /** Resolves once every commit called so far is on disk. */
  snapshot(): Promise<void>;
  snapshot(upTo?: Partial<Commit>): Promise<void>;
  snapshot(...extra: unknown[]): Promise<void> {
    return pipelined(() => {
      this.#checkUpTo('snapshot', extra);
      return this.#engine.snapshot();
    });
  }

  /** Like `snapshot`, but it writes their rows alone, and no tree. */
  flush(...extra: []): Promise<void> {
    return pipelined(() => {
      checkNoArguments('flush', extra, 'it makes every commit so far durable');
      return this.#engine.flush();
    });
  }

  /** Later versions are gone, on disk too, when this resolves. */
  rollback(version: number, ...extra: []): Promise<Owned<Commit>> {
    return pipelined(() => {
      checkNoOptions('rollback', extra, 'it resolves to the root, for you to compare');
      return this.#rollback(version) as Promise<Owned<Commit>>;
    });
  }

  #rollback(version: number): Promise<Commit> {
    this.#engine.checkWritable();
    checkVersion(version);
    this.#base.checkNothingStaged('roll back');
    const changesState = version !== this.#engine.lastVersion;
    const rolledBack = this.#engine.rollback(version);
    this.#tables.committed.rollBack(version);
    if (changesState) View.outdate(this.#base.views, `the store rolled back to version ${version}`);
    return rolledBack;
  }

  /** The settings that are in effect. */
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

  /** Sizes and counters, as of the last commit that has resolved. */
  stats(): PleiadesStats;
  stats(options?: ReadOptions): PleiadesStats;
  stats(...extra: unknown[]): PleiadesStats {
    if (extra.length > 0) checkState('stats', extraFields('stats', extra), this[identity]());
    const { forest, leafSource, keyCount, counts, pool, recorder } = this.#engine;
    const { hashes, bufferBytes } = forest.shards.usage();
    return {
      keys: keyCount,
      memoryBytes: forest.memoryBytes(keyCount) + leafSource.bytes,
      bufferBytes: bufferBytes + pool.bytes,
      hashes: hashes + forest.hashing.hashCount,
      ...counts,
      stagedWrites: this.#stager.writeCount,
      snapshots: recorder?.snapshotCount ?? 0,
      bytesWritten: recorder?.writer.bytesWritten ?? 0,
      backlogBytes: recorder?.backlog.bytes ?? 0,
      ...this.#engine.vitals.read(),
      ...(recorder?.writer.compactions ?? new CompactionTally()).stats,
      stopped: this.#engine.isStopped,
    };
  }

  /** Waits for the commits called so far and makes them durable. Uncommitted writes are dropped. */
  close(): Promise<void>;
  close(upTo?: Partial<Commit>): Promise<void>;
  close(...extra: unknown[]): Promise<void> {
    try {
      this.#checkUpTo('close', extra);
    } catch (error) {
      return Promise.reject(error);
    }
    releaseAll(this.#stager.drop());
    View.outdate(this.#base.views, 'the store was closed');
    return this.#engine.close();
  }

  [Symbol.asyncDispose](): Promise<void> {
    return this.close();
  }

  /** A commit's result may be passed on, as by `then`: whatever has been committed becomes durable. */
  #checkUpTo(call: string, extra: unknown[]): void {
    const { version, root: _root, ...unknown } = extraFields(call, extra);
    refuseFields(call, unknown, 'it makes every commit called so far durable, and commits nothing');
    if (version === undefined || (version as number) <= (this.#engine.lastVersion ?? -1)) return;
    throw rangeError(`${call}() cannot make version ${version} durable; commit() it first`, 'INVALID_VERSION');
  }
}
