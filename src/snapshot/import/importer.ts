// An import builds a store from chunks of a state, which may come from anyone and in any order, as each is verified
// against the root by itself. They wait in a spool on disk, so an import that is cut short goes on where it was. Once
// they cover all keys, they become the directory's archive. The directory opens as a store from the moment that the
// import's folder is gone, and not before.
import { createHash } from 'node:crypto';
import { join } from 'node:path';
import { batchHasherOf } from '../../addon/batch-hasher.js';
import { copyBytes, equalHashes } from '../../commitment/bits.js';
import { checkHash, checkListener, checkSignal, checkVersion } from '../../commitment/guards.js';
import { resolveSuite, type HashOption, type HashSuite } from '../../commitment/suite.js';
import { ProofError, rangeError, typeError } from '../../errors.js';
import { ChunkVerifier } from '../../proof/chunk.js';
import type { Commit } from '../../results.js';
import { Pacer } from '../../runtime/pacer.js';
import { settleAll } from '../../runtime/promises.js';
import { Anchor } from '../directory/anchor.js';
import { readNamedArchive } from '../directory/cut-archive.js';
import { systemFiles, type FileLayer, type WritableFile } from '../directory/file-layer.js';
import { takeLock, type Lock } from '../directory/locks.js';
import {
  archiveName,
  IMPORTING,
  INCOMING,
  listFolder,
  listTop,
  listSentinels,
  newestFolderSequences,
  resolveDirectory,
  SNAPSHOTS,
} from '../directory/names.js';
import { makeFolder } from '../directory/locked-directory.js';
import { statDirectory } from '../directory/watch.js';
import { updateSentinels } from '../directory/sentinels.js';
import type { Address } from '../format/address.js';
import { asStoreError } from '../format/faults.js';
import { STRETCH_START, type SnapshotRecord } from '../format/record.js';
import { syncingEarly } from '../upkeep/early-sync.js';
import { ArchiveWriter } from '../upkeep/merge.js';
import { ArchiveBuilder, IMPORTED_SEQUENCE } from './archive-builder.js';
import { KEY_SPACE, positionOf, shareOf, spanOf, type Span } from './spans.js';
import { Spool } from './spool.js';
import { isUnusedStore, removeUnusedStore } from './unused-store.js';

/** How far `importState` or `sync` has come. */
export interface ImportProgress {
  /** Chunks are gathered first, and then built into the store. */
  phase: 'gathering' | 'building';
  /** The share of all key hashes that the phase has covered, of a `total` of 1. */
  done: number;
  total: number;
  /** Of the chunks gathered, those of earlier attempts included. */
  bytes: number;
}

/** The state that an import is to arrive at. */
export interface TargetOptions {
  /** The root does not bind its version, so both must come from a source that you trust. */
  version: number;
  root: Uint8Array;
  /** That root's hash suite; `blake2s` by default. */
  hash?: HashOption;
  onProgress?: (progress: ImportProgress) => void;
  signal?: AbortSignal;
}

export const TARGET_OPTIONS = ['version', 'root', 'hash', 'onProgress', 'signal'];

export interface Target extends Commit, Pick<TargetOptions, 'onProgress' | 'signal'> {
  directory: string;
  suite: HashSuite;
}

export function resolveTarget(directory: string, { version, root, hash, onProgress, signal }: TargetOptions): Target {
  checkVersion(version);
  checkHash('root', root);
  checkListener('onProgress', onProgress);
  checkSignal(signal);
  const suite = resolveSuite(hash);
  return { directory: resolveDirectory(directory), version, root: copyBytes(root), suite, onProgress, signal };
}

function digestOf({ suite, root }: Target, purpose: string): Buffer {
  return createHash('sha256').update(`${purpose}\0${suite.name}\0`).update(root).digest();
}

/** All who import a state give it the same id, so the same commits after it give the same files. */
function recordIdOf(target: Target): Uint8Array {
  return digestOf(target, `imported ${target.version}`);
}

function recordOf(target: Target, rootAddress: Address | undefined): SnapshotRecord {
  return {
    id: recordIdOf(target),
    suiteName: target.suite.name,
    sequence: IMPORTED_SEQUENCE,
    base: IMPORTED_SEQUENCE - 1,
    start: STRETCH_START,
    commits: [{ version: target.version, root: target.root, ...STRETCH_START }],
    hasTree: true,
    isRepeat: false,
    isIndexed: true,
    rootAddress,
  };
}

/** Whether the directory holds the target and nothing else. Throws if it holds any other version. */
function isInPlace(target: Target): boolean {
  const { directory } = target;
  const { archives, voidFrom, expectsArchive, reached } = listTop(directory, true);
  if (voidFrom === undefined && reached.length === 0 && newestFolderSequences(directory).length === 0) {
    if (archives.length === 0 && !expectsArchive) return false;
    const newest = archives.length === 1 ? readNamedArchive(join(directory, archives[0]), Infinity).last : undefined;
    if (newest && equalHashes(newest.id, recordIdOf(target))) return true;
  }
  throw typeError(`${directory} already holds a store; a state is imported into a new or empty directory`);
}

export class Importer {
  readonly #target: Target;
  readonly #files: FileLayer;
  readonly #folder: string;
  readonly #verifier: ChunkVerifier;
  readonly #spool: Spool;
  readonly #anchor: Anchor;
  #lock: Lock | undefined;
  #isInPlace = false;

  /** Locks the directory, and takes up what an earlier import left. It must be closed. */
  static async open(target: Target, layer = systemFiles): Promise<Importer> {
    const { directory, signal } = target;
    signal?.throwIfAborted();
    await onDisk(target, () => makeFolder(layer, directory));
    statDirectory(directory);
    const importer = new Importer(target, await onDisk(target, async () => new Anchor(directory)), layer);
    try {
      await onDisk(target, () => importer.#begin());
      return importer;
    } catch (error) {
      await importer.close();
      throw error;
    }
  }

  /** Unless nothing is missing already, `gather` has to close all gaps or throw. */
  static async run(target: Target, gather: (importer: Importer) => Promise<void>, layer?: FileLayer): Promise<Commit> {
    const importer = await Importer.open(target, layer);
    try {
      if (importer.gaps.length > 0) await gather(importer);
      return await importer.finish();
    } finally {
      await importer.close();
    }
  }

  private constructor(target: Target, anchor: Anchor, layer: FileLayer) {
    const files = anchor.confine(layer);
    this.#target = target;
    this.#anchor = anchor;
    this.#files = files;
    this.#folder = join(target.directory, IMPORTING);
    this.#verifier = new ChunkVerifier(batchHasherOf(target.suite), target.root);
    this.#spool = new Spool(files, this.#folder, digestOf(target, 'chunks').toString('hex', 0, 8), this.#verifier);
  }

  /** The key hashes that no chunk covers yet, ascending. */
  get gaps(): readonly Span[] {
    return this.#isInPlace ? [] : this.#spool.gaps;
  }

  /** Returns what the chunk covers. A ProofError is the chunk's fault. */
  verify(chunk: Uint8Array): Span {
    this.#verifier.verify(chunk);
    this.#checkVersion();
    return spanOf(this.#verifier);
  }

  /** For an answer to a request. One that began earlier could fill the disk with the same rows, for one new one each. */
  verifyFrom(chunk: Uint8Array, start: bigint): Span {
    const span = this.verify(chunk);
    const isEarly = this.#verifier.rowCount > 0 && positionOf(this.#verifier.keyHashOfRow(0)) < start;
    if (isEarly || span.from > start || span.to <= start) throw new ProofError('The chunk is of another range');
    return span;
  }

  /** For a chunk that `verify` has passed. */
  async keep(chunk: Uint8Array, span: Span): Promise<void> {
    if (this.#isInPlace) return;
    await onDisk(this.#target, () => this.#spool.add(chunk, span));
    this.#reportGathered();
  }

  #checkVersion(): void {
    const [{ version }, { stateVersion }] = [this.#target, this.#verifier];
    if (stateVersion <= version) return;
    const problem = `The state with this root has a key of version ${stateVersion}, so it is not that of version ${version}`;
    throw rangeError(problem, 'INVALID_VERSION');
  }

  #report(phase: ImportProgress['phase'], covered: bigint): void {
    this.#target.onProgress?.({ phase, done: shareOf(covered), total: 1, bytes: this.#spool.bytes });
  }

  #reportGathered(): void {
    if (!this.#target.onProgress) return;
    const missing = this.gaps.reduce((sum, { from, to }) => sum + to - from, 0n);
    this.#report('gathering', KEY_SPACE - missing);
  }

  /** Needs all gaps closed. */
  async finish(): Promise<Commit> {
    const target = this.#target;
    await onDisk(target, async () => {
      await this.#spool.close();
      if (!this.#isInPlace) await this.#build();
      await this.#end();
    });
    return { version: target.version, root: copyBytes(target.root) };
  }

  async close(): Promise<void> {
    try {
      await onDisk(this.#target, () => this.#spool.close());
    } finally {
      await this.#lock?.release();
      this.#anchor.close();
    }
  }

  async #begin(): Promise<void> {
    const { directory, signal } = this.#target;
    this.#lock = await takeLock(directory, 'writer');
    this.#anchor.check();
    if (isUnusedStore(directory)) await removeUnusedStore(directory, this.#files);
    if ((this.#isInPlace = isInPlace(this.#target))) return;
    // `rm -r store/*` wipes a store, but leaves its sentinels.
    for (const name of listSentinels(directory)) await this.#files.remove(join(directory, name));
    await makeFolder(this.#files, this.#folder);
    await this.#spool.recover(new Pacer(signal), () => {
      this.#checkVersion();
      this.#reportGathered();
    });
  }

  async #build(): Promise<void> {
    const [files, target] = [this.#files, this.#target];
    const [path, spillPath] = [join(this.#folder, 'archive.tmp'), join(this.#folder, 'rows.tmp')];
    const opened: WritableFile[] = [];
    try {
      opened.push(await syncingEarly(files).create(path));
      opened.push(await files.create(spillPath));
      const name = await this.#writeArchive(new ArchiveWriter(opened[0]), opened[1]);
      await settleAll(opened.splice(0).map((file) => file.close()));
      await files.link(path, join(target.directory, name));
    } finally {
      await Promise.allSettled(opened.map((file) => file.close()));
      await Promise.allSettled([path, spillPath].map((each) => files.remove(each)));
    }
  }

  /** Resolves to its name once it is synced. */
  async #writeArchive(output: ArchiveWriter, spill: WritableFile): Promise<string> {
    const builder = new ArchiveBuilder(output, spill, this.#verifier);
    const pacer = new Pacer(this.#target.signal);
    for (const { from, to } of this.#spool.inOrder()) {
      await builder.add(from);
      this.#report('building', to);
      this.#target.signal?.throwIfAborted();
      if (pacer.isDue) await pacer.pause();
    }
    const records = [recordOf(this.#target, await builder.finish())];
    return archiveName(1, await output.finish({ generation: 1, isCompressed: false, records }));
  }

  async #end(): Promise<void> {
    const [files, { directory }] = [this.#files, this.#target];
    // The archive must be durable before the chunks go.
    await files.syncDirectory(directory);
    for (const folder of [SNAPSHOTS, INCOMING]) await makeFolder(files, join(directory, folder));
    for (const name of listFolder(this.#folder)) await files.remove(join(this.#folder, name));
    await files.removeDirectory(this.#folder);
    await files.syncDirectory(directory);
    await updateSentinels(directory, files);
  }
}

/** The signal's reason and a listener's error pass as they are. */
async function onDisk<T>({ directory }: Target, work: () => Promise<T>): Promise<T> {
  try {
    return await work();
  } catch (error) {
    throw Object(error).syscall === undefined ? error : asStoreError(error, `import into ${directory}`);
  }
}
