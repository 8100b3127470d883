// Which snapshots a compaction keeps. One that cannot be read is passed over, if no kept version can be in it.
import { Pacer } from '../../runtime/pacer.js';
import { locate, vouchedRecordAt } from '../reader/versions.js';
import { statIfPresent } from '../directory/watch.js';
import { isFileFault } from '../format/faults.js';
import { lastCommit, needsJournal, type SnapshotRecord } from '../format/record.js';
import type { Chain } from '../reader/chain.js';

export interface CompactionPlan {
  before: number;
  keep: ReadonlySet<number>;
  /** Whether a version to keep must exist. */
  isKeepChecked?: boolean;
  compress: boolean | undefined;
  /** The archive reaches up to the snapshot of this version. */
  throughVersion: number;
  /** Whether fewer files are reason enough to run. */
  isFolding?: boolean;
}

export interface Selection {
  /** Those with a kept version, and those that a kept version is rebuilt from. */
  records: SnapshotRecord[];
  /** A snapshot that cannot be read counts as one. */
  droppedVersions: number;
  snapshotBytes: number;
}

/** A foreign file is not passed over: the rest of the chain may be the stranger. */
function tryRecordAt(chain: Chain, index: number): SnapshotRecord | Error {
  try {
    return vouchedRecordAt(chain, index);
  } catch (error) {
    if (isFileFault(error) && error.code !== 'FOREIGN_FILE') return error;
    throw error;
  }
}

function keepsAnyBetween({ before, keep }: CompactionPlan, after: number, until: number): boolean {
  return until > before || [...keep].some((version) => after < version && version < until);
}

export async function selectRecords(chain: Chain, plan: CompactionPlan, signal?: AbortSignal): Promise<Selection> {
  const pacer = new Pacer(signal);
  const selection: Selection = { records: [], droppedVersions: 0, snapshotBytes: 0 };
  const unseen = new Set([...plan.keep].filter((version) => version < plan.before));
  /** The last tree, if nothing has needed it so far, and the files since. */
  let skipped: SnapshotRecord | undefined;
  let stretch: SnapshotRecord[] = [];
  /** Of a file since the last tree that could be read, and since the last file. */
  let stretchFault: Error | undefined;
  let fault: Error | undefined;
  let lastVersion = -1;
  for (let index = 0, isLast = false; !isLast; index++) {
    if (pacer.isDue) await pacer.pause();
    const afterArchive = index + 1 - chain.catalog.archived.length;
    if (afterArchive > 0)
      selection.snapshotBytes += statIfPresent(chain.catalog.pathOf(chain.catalog.through + afterArchive))?.size ?? 0;
    const found = tryRecordAt(chain, index);
    isLast = index >= chain.catalog.count - 1;
    if (found instanceof Error) {
      if (isLast) throw found;
      fault ??= found;
      stretchFault ??= found;
      selection.droppedVersions++;
      continue;
    }
    const next = found.hasTree || isLast ? undefined : tryRecordAt(chain, index + 1);
    const isRepeated = next !== undefined && !(next instanceof Error) && next.isRepeat;
    isLast ||= afterArchive >= 0 && lastCommit(found).version >= plan.throughVersion && !isRepeated;
    const commits = found.commits.map((commit) => {
      if (commit.isDropped) return commit;
      unseen.delete(commit.version);
      const isLastCommit = commit === lastCommit(found);
      // The repeat answers for it, so it stays only to link that to kept versions before it.
      if (isLastCommit && isRepeated) return { ...commit, isDropped: plan.before > 0 && commit.version <= plan.before };
      if ((isLast && isLastCommit) || commit.version >= plan.before || plan.keep.has(commit.version)) return commit;
      selection.droppedVersions++;
      return { ...commit, isDropped: true };
    });
    const { sequence, base, start, id, suiteName, hasTree, isRepeat, isIndexed, rootAddress } = found;
    const record = { sequence, base, start, id, suiteName, hasTree, isRepeat, isIndexed, rootAddress, commits };
    if (fault && keepsAnyBetween(plan, lastVersion, commits[0].version)) throw fault;
    stretch.push(record);
    if (hasTree || isLast) {
      const isJournalled = stretch.some(needsJournal);
      if (isJournalled && stretchFault) throw stretchFault;
      if (isJournalled && skipped) selection.records.push(skipped);
      skipped = isJournalled || !lastCommit(record).isDropped ? undefined : record;
      for (const kept of isJournalled ? stretch : skipped ? [] : [record]) selection.records.push(kept);
      [stretch, stretchFault] = [[], undefined];
    }
    fault = undefined;
    lastVersion = lastCommit(record).version;
  }
  // A mistyped version to keep would otherwise cost the one that was meant.
  if (plan.isKeepChecked) for (const version of unseen) locate(chain, version);
  return selection;
}
