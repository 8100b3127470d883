// The `retain` option, and one compaction of the writer's own: for that option, or to fold small files.
import { checkInteger, checkOptions } from '../../commitment/guards.js';
import type { TaskControl } from '../../runtime/pool.js';
import type { FileLayer } from '../directory/file-layer.js';
import { ownCommits, vouchedRecordAt } from '../reader/versions.js';
import { lastCommit } from '../format/record.js';
import type { Chain } from '../reader/chain.js';
import { checkRetention, runCompaction } from './compact.js';
import { foldedVersion } from './folding.js';
import type { CompactionPlan } from './selection.js';

/** Which versions a store keeps as it compacts in the background. */
export interface RetainOption {
  /** How many of the newest commits stay provable. */
  versions: number;
  /** Older versions that stay too. */
  keep?: readonly number[];
  compress?: boolean;
}

export interface RetainJob {
  directory: string;
  /** Of the writer's anchor. */
  place: string;
  retain: RetainOption | undefined;
  isFolding?: boolean;
}

export function resolveRetain(retain: RetainOption): RetainOption {
  checkOptions('retain', retain, ['versions', 'keep', 'compress']);
  checkInteger('retain.versions', retain.versions, 1);
  checkRetention(retain.keep, retain.compress, 'retain.');
  return { ...retain, keep: [...(retain.keep ?? [])] };
}

/** The oldest version that stays, and how far the archive must reach to drop what is before it. */
function retentionBounds(chain: Chain, versions: number): { before: number; throughVersion: number } | undefined {
  // Backwards, and with no search: an older file may be damaged.
  for (let index = chain.catalog.count - 1, left = versions; index >= 0; index--) {
    const record = vouchedRecordAt(chain, index);
    const kept = ownCommits(chain, record).filter(({ isDropped }) => !isDropped);
    const before = kept.at(-left)?.version;
    left -= kept.length;
    if (before === undefined) continue;
    // Journal files that it is rebuilt from would only be copied.
    const tree = record.hasTree ? record : chain.catalog.recordOf(record.base);
    return { before, throughVersion: tree ? Math.min(before, lastCommit(tree).version) : 0 };
  }
  return undefined;
}

function planRetention(chain: Chain, { retain, isFolding }: RetainJob): CompactionPlan | undefined {
  const folded = isFolding ? foldedVersion(chain, retain?.versions) : undefined;
  if (isFolding && folded === undefined) return undefined;
  const bounds = retain && retentionBounds(chain, retain.versions);
  if (!isFolding && !bounds) return undefined;
  const throughVersion = Math.max(folded ?? 0, bounds?.throughVersion ?? 0);
  return {
    before: bounds?.before ?? 0,
    throughVersion,
    keep: new Set(retain?.keep),
    compress: retain?.compress,
    isFolding,
  };
}

export async function runRetention(job: RetainJob, files: FileLayer, { signal, onShare }: TaskControl): Promise<void> {
  const control = { signal, place: job.place, onProgress: (done: number, total: number) => onShare?.(done / total) };
  await runCompaction(job.directory, files, (chain) => planRetention(chain, job), control);
}
