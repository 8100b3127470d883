// Replaces the oldest snapshots, and the archive before them, by one archive of what is still wanted.
import { equalHashes } from '../../commitment/bits.js';
import { checkOptions, checkVersion, describe } from '../../commitment/guards.js';
import { resolveSuite, type HashOption } from '../../commitment/suite.js';
import { AldbaranError, typeError } from '../../errors.js';
import { Chain } from '../reader/chain.js';
import { isFileFault, withStoreErrors } from '../format/faults.js';
import { systemFiles, type FileLayer } from '../directory/file-layer.js';
import { listTop, resolveDirectory, temporaryPath } from '../directory/names.js';
import { holding, takeLock } from '../directory/locks.js';
import { mergeArchive, type ProgressListener } from './merge.js';
import { Pacer } from '../../runtime/pacer.js';
import { needsJournal, type SnapshotRecord } from '../format/record.js';
import { COMPACTION_PURPOSE, Store } from '../writer/store.js';
import { locate, recordIndexOf, vouchedRecordAt } from '../directory/versions.js';
import { statDirectory, statIfPresent } from '../directory/watch.js';

export interface CompactOptions {
  /** Versions below it are dropped, but never the newest. By default none is. */
  before?: number;
  /** Versions that stay although they are below `before`. */
  keep?: readonly number[];
  /** Deflates everything that stays. By default the new archive is compressed if the old one is. */
  compress?: boolean;
  /** If given, it must be the store's. */
  hash?: HashOption;
  onProgress?: ProgressListener;
}

export interface CompactResult {
  droppedVersions: number;
  /** Snapshot files that went into the archive. */
  mergedSnapshots: number;
  /** Of the files that were replaced, and of the archive that replaces them; both 0 if there was nothing to do. */
  bytesBefore: number;
  bytesAfter: number;
}

export interface CompactionPlan {
  before: number;
  keep: ReadonlySet<number>;
  compress: boolean | undefined;
  /** The archive reaches up to the snapshot of this version. */
  throughVersion: number;
  /** It is not worth running for fewer bytes of snapshot files. */
  minBytes?: number;
}

export interface CompactionControl {
  onProgress?: ProgressListener;
  signal?: AbortSignal;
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

export function checkListener(onProgress: unknown): void {
  if (onProgress === undefined || typeof onProgress === 'function') return;
  throw typeError(`onProgress must be a function, got ${describe(onProgress)}`);
}

/** The snapshots that stay: those with a kept version, and those that a kept version is rebuilt from. */
async function selectRecords(
  chain: Chain,
  plan: CompactionPlan,
  pacer: Pacer,
): Promise<{ records: SnapshotRecord[]; droppedVersions: number; snapshotBytes: number }> {
  const lastIndex = Math.min(recordIndexOf(chain, plan.throughVersion), chain.count - 1);
  const selection = { records: [] as SnapshotRecord[], droppedVersions: 0, snapshotBytes: 0 };
  let skipped: SnapshotRecord | undefined;
  const end = Math.max(lastIndex + 1, chain.archived.length);
  for (let index = 0; index < end; index++) {
    const { sequence, id, suiteName, rootAddress, commits: all } = vouchedRecordAt(chain, index);
    const commits = all.map((commit, commitIndex) => {
      const isNewest = index === end - 1 && commitIndex === all.length - 1;
      if (commit.isDropped || isNewest || commit.version >= plan.before || plan.keep.has(commit.version)) return commit;
      selection.droppedVersions++;
      return { ...commit, isDropped: true };
    });
    const record = { sequence, id, suiteName, rootAddress, commits };
    if (skipped && needsJournal(record)) selection.records.push(skipped);
    skipped = commits.every(({ isDropped }) => isDropped) ? record : undefined;
    if (!skipped) selection.records.push(record);
    if (sequence > chain.through) selection.snapshotBytes += chain.footer(sequence).fileBytes;
    if (pacer.isDue) await pacer.pause();
  }
  return selection;
}

async function compactChain(
  store: Store,
  chain: Chain,
  plan: CompactionPlan,
  control: CompactionControl,
): Promise<CompactResult> {
  const { archive, through, generation } = chain;
  const isCompressed = plan.compress ?? archive?.isCompressed ?? false;
  const path = temporaryPath(store.directory, COMPACTION_PURPOSE);
  const overtaken = new AldbaranError(
    'ROLLED_BACK',
    `${store.directory} was rolled back during the compaction, which changed nothing; run it again`,
  );
  try {
    const { records, droppedVersions, snapshotBytes } = await selectRecords(chain, plan, new Pacer(control.signal));
    const last = records[records.length - 1];
    const isWanted =
      droppedVersions > 0 ||
      (plan.compress === true && last.sequence > through) ||
      (archive && archive.isCompressed !== isCompressed);
    if (!isWanted || snapshotBytes < (plan.minBytes ?? 0)) return NOTHING_DONE;
    const name = await mergeArchive(store.files, chain, { records, isCompressed, path, ...control });
    const bytesAfter = statIfPresent(path)?.size ?? 0;
    await store.withLayoutLock(async () => {
      chain.rescan();
      const current = chain.voidFrom === undefined ? chain.recordOf(last.sequence) : undefined;
      if (chain.archive?.name !== archive?.name || !current || !equalHashes(current.id, last.id)) throw overtaken;
      await store.addArchive(path, name);
    });
    const bytesBefore = snapshotBytes + (archive?.fileBytes ?? 0);
    return { droppedVersions, mergedSnapshots: last.sequence - through, bytesBefore, bytesAfter };
  } catch (error) {
    await store.files.remove(path).catch(() => undefined);
    throw isFileFault(error) && chain.isOutdatedBy(error, generation) ? overtaken : error;
  }
}

/** Takes the compaction lock, lets `makePlan` look at the chain, and carries the plan out. */
export function runCompaction(
  store: Store,
  makePlan: (chain: Chain) => CompactionPlan | undefined,
  control: CompactionControl,
): Promise<CompactResult> {
  statDirectory(store.directory);
  listTop(store.directory);
  return holding(takeLock(store.directory, 'compaction'), async () => {
    await store.removeTemporaries((name) => name.startsWith(COMPACTION_PURPOSE));
    const chain = await store.withLayoutLock(async () => {
      await store.recover();
      return Chain.open(store.directory);
    });
    try {
      const plan = chain.attempt(() => makePlan(chain));
      return { ...(plan && chain.count > 0 ? await compactChain(store, chain, plan, control) : NOTHING_DONE) };
    } finally {
      chain.close();
    }
  });
}

export async function compactWithFiles(
  directory: string,
  options: CompactOptions,
  files: FileLayer,
): Promise<CompactResult> {
  const store = new Store(resolveDirectory(directory), files);
  checkOptions('options', options, ['before', 'keep', 'compress', 'hash', 'onProgress']);
  const { before = 0, compress, hash, onProgress } = options;
  checkVersion(before, 'before');
  checkRetention(options.keep, compress);
  checkListener(onProgress);
  const keep = new Set(options.keep);
  if (hash !== undefined) Chain.open(store.directory, resolveSuite(hash)).close();
  const makePlan = (chain: Chain): CompactionPlan => {
    // A mistyped version to keep would otherwise cost the one that was meant.
    for (const version of keep) if (version < before) locate(chain, version);
    return { before, keep, compress, throughVersion: compress ? Infinity : before };
  };
  return withStoreErrors(`compact ${store.directory}`, () => runCompaction(store, makePlan, { onProgress }));
}

/** Safe beside a live writer and readers, and in a crash. */
export function compact(directory: string, options: CompactOptions = {}): Promise<CompactResult> {
  return compactWithFiles(directory, options, systemFiles);
}
