// Upkeep is all that happens to files after they are written. A snapshot refers to older ones for the nodes that did
// not change, so no old file can simply be removed. Compaction copies what the kept versions still reach into one
// archive, under the same addresses, so that newer files and the running writer need not know. It removes the old
// files only once the archive is durable. `retain` decides when the writer does that by itself, and `check` verifies
// what is there.
import { equalHashes } from '../../commitment/bits.js';
import { checkNoOptions } from '../../commitment/extras.js';
import { checkListener, checkOptions, checkVersion, describe } from '../../commitment/guards.js';
import { resolveSuite, type HashOption } from '../../commitment/suite.js';
import { AldbaranError, typeError } from '../../errors.js';
import { Chain } from '../reader/chain.js';
import { isFileFault, withStoreErrors } from '../format/faults.js';
import { systemFiles, type FileLayer } from '../directory/file-layer.js';
import { resolveDirectory, temporaryPath } from '../directory/names.js';
import { LockedDirectory } from '../directory/locked-directory.js';
import { statIfPresent } from '../directory/watch.js';
import { syncingEarly } from './early-sync.js';
import { mergeArchive, type ProgressListener } from './merge.js';
import { COMPACTION_PURPOSE, recover } from './recovery.js';
import { leavingRoom } from './room.js';
import { selectRecords, type CompactionPlan } from './selection.js';
import { checkThreads } from './task-pool.js';

/** For `compact`: which versions stay, and how they are stored. */
export interface CompactOptions {
  /** Versions below it are dropped, but never the newest. By default none is. */
  before?: number;
  /** Versions that stay although they are below `before`. */
  keep?: readonly number[];
  /** Deflates everything that stays. By default the new archive is compressed if the old one is. */
  compress?: boolean;
  /** If given, it must be the store's. */
  hash?: HashOption;
  /** By default, one for each core up to 16, and one alone for a small store. */
  threads?: number;
  onProgress?: ProgressListener;
}

/** What `compact` dropped and merged. */
export interface CompactResult {
  droppedVersions: number;
  /** Snapshot files that went into the archive. */
  mergedSnapshots: number;
  /** Of the files that were replaced, and of the archive that replaces them; both 0 if there was nothing to do. */
  bytesBefore: number;
  bytesAfter: number;
}

export interface CompactionControl {
  threads?: number;
  onProgress?: ProgressListener;
  signal?: AbortSignal;
  /** Of the writer's anchor, if it is the writer that compacts. */
  place?: string;
}

const NOTHING_DONE: CompactResult = { droppedVersions: 0, mergedSnapshots: 0, bytesBefore: 0, bytesAfter: 0 };

export function checkRetention(keep: unknown, compress: unknown, prefix = ''): void {
  if (keep !== undefined && !Array.isArray(keep)) {
    throw typeError(`${prefix}keep must be an array of versions, got ${describe(keep)}`);
  }
  for (const [index, version] of (keep ?? []).entries()) checkVersion(version, `${prefix}keep[${index}]`);
  if (compress !== undefined && typeof compress !== 'boolean') {
    throw typeError(`${prefix}compress must be true or false, got ${describe(compress)}`);
  }
}

async function compactChain(
  store: LockedDirectory,
  chain: Chain,
  plan: CompactionPlan,
  control: CompactionControl,
): Promise<CompactResult> {
  const { archive, through, generation } = chain.catalog;
  const isCompressed = plan.compress ?? archive?.isCompressed ?? false;
  const path = temporaryPath(store.directory, COMPACTION_PURPOSE);
  const overtaken = new AldbaranError(
    'ROLLED_BACK',
    `${store.directory} was rolled back during the compaction, which changed nothing; run it again`,
  );
  try {
    const { records, droppedVersions, snapshotBytes } = await selectRecords(chain, plan, control.signal);
    const last = records[records.length - 1];
    const isWanted =
      droppedVersions > 0 ||
      ((plan.compress || plan.isFolding) && last.sequence > through) ||
      (archive && (archive.isCut || archive.isCompressed !== isCompressed));
    if (!isWanted) return NOTHING_DONE;
    const name = await mergeArchive(leavingRoom(syncingEarly(store.files), chain.catalog), chain, {
      records,
      isCompressed,
      path,
      ...control,
    });
    const bytesAfter = statIfPresent(path)?.size ?? 0;
    await store.withLayoutLock(async () => {
      chain.catalog.rescan();
      const current = chain.catalog.voidFrom === undefined ? chain.catalog.recordOf(last.sequence) : undefined;
      if (chain.catalog.archive?.name !== archive?.name || !current || !equalHashes(current.id, last.id))
        throw overtaken;
      await store.addArchive(path, name);
    }, control.signal);
    const bytesBefore = snapshotBytes + (archive?.fileBytes ?? 0);
    return { droppedVersions, mergedSnapshots: last.sequence - through, bytesBefore, bytesAfter };
  } catch (error) {
    await store.files.remove(path).catch(() => undefined);
    throw isFileFault(error) && chain.isOutdatedBy(error, generation) ? overtaken : error;
  }
}

/** Takes the compaction lock, lets `makePlan` look at the chain, and carries the plan out. */
export function runCompaction(
  directory: string,
  files: FileLayer,
  makePlan: (chain: Chain) => CompactionPlan | undefined,
  control: CompactionControl,
): Promise<CompactResult> {
  return withStoreErrors(`compact ${directory}`, async () => {
    const store = await LockedDirectory.lock(directory, 'compaction', files, control.place);
    let chain: Chain | undefined;
    try {
      await store.removeTemporaries((name) => name.startsWith(COMPACTION_PURPOSE));
      const opened = await store.withLayoutLock(async () => {
        await recover(store);
        return (chain = Chain.open(directory));
      }, control.signal);
      const plan = opened.attempt(() => makePlan(opened));
      return {
        ...(plan && opened.catalog.count > 0 ? await compactChain(store, opened, plan, control) : NOTHING_DONE),
      };
    } finally {
      chain?.close();
      await store.unlock();
    }
  });
}

export async function compactWithFiles(
  path: string,
  options: CompactOptions,
  files: FileLayer,
): Promise<CompactResult> {
  const directory = resolveDirectory(path);
  checkOptions('options', options, ['before', 'keep', 'compress', 'hash', 'threads', 'onProgress']);
  const { before = 0, compress, hash, threads, onProgress } = options;
  checkVersion(before, 'before');
  checkRetention(options.keep, compress);
  checkThreads(threads);
  checkListener('onProgress', onProgress);
  if (hash !== undefined) Chain.open(directory, resolveSuite(hash)).close();
  const keep = new Set(options.keep);
  const plan = { before, keep, isKeepChecked: true, compress, throughVersion: compress ? Infinity : before };
  return runCompaction(directory, files, () => plan, { threads, onProgress });
}

/**
 * Safe beside a live writer and readers, and in a crash.
 *
 * @example
 * const { droppedVersions } = await compact('store', { before: 1000, keep: [1] });
 */
export async function compact(directory: string, options: CompactOptions = {}, ...extra: []): Promise<CompactResult> {
  checkNoOptions('compact', extra, 'all options go in its second argument');
  return compactWithFiles(directory, options, systemFiles);
}
