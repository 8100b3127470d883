// The `retain` option, and one compaction that carries it out.
import { checkInteger, checkOptions } from '../../commitment/guards.js';
import type { FileLayer } from '../directory/file-layer.js';
import { vouchedRecordAt } from '../directory/versions.js';
import type { Chain } from '../reader/chain.js';
import { checkRetention, runCompaction } from './compact.js';
import type { CompactionPlan } from './selection.js';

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
  retain: RetainOption;
}

export function resolveRetain(retain: RetainOption): RetainOption {
  checkOptions('retain', retain, ['versions', 'keep', 'compress']);
  checkInteger('retain.versions', retain.versions, 1);
  checkRetention(retain.keep, retain.compress, 'retain.');
  return { ...retain, keep: [...(retain.keep ?? [])] };
}

function planRetention(chain: Chain, { versions, keep, compress }: RetainOption): CompactionPlan | undefined {
  let left = versions;
  // Backwards, and with no search: an older file may be damaged.
  for (let index = chain.count - 1; index >= 0; index--) {
    const kept = vouchedRecordAt(chain, index).commits.filter(({ isDropped }) => !isDropped);
    const before = kept.at(-left)?.version;
    if (before !== undefined) return { before, throughVersion: before, keep: new Set(keep), compress };
    left -= kept.length;
  }
  return undefined;
}

export async function runRetention(job: RetainJob, files: FileLayer, signal: AbortSignal): Promise<void> {
  await runCompaction(job.directory, files, (chain) => planRetention(chain, job.retain), { signal, place: job.place });
}
