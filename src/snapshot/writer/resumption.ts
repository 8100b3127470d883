// What brings a live tree to a stored version: the last tree up to it, and the commits since.
import { copyBytes } from '../../commitment/bits.js';
import type { Commit } from '../../results.js';
import { isOnSnapshot, type Located } from '../reader/versions.js';
import type { Address } from '../format/address.js';
import { lastCommit, type CommitRecord, type SnapshotRecord } from '../format/record.js';
import type { Chain } from '../reader/chain.js';
import { Stretch } from '../reader/stretch.js';

export interface SnapshotHead extends Commit {
  sequence: number;
  rootAddress: Address | undefined;
}

export interface StoredCommit {
  commit: CommitRecord;
  /** Its rows are in this file, from `journalStart` on. */
  sequence: number;
  journalStart: number;
  /** Whether that file stays in the chain. If not, the rows must be written again. */
  isKept: boolean;
}

export interface Resumption {
  base: SnapshotHead | undefined;
  commits: StoredCommit[];
  /** The last file that holds nothing after the version. */
  lastKept: SnapshotRecord | undefined;
}

export function headOf(record: SnapshotRecord | undefined): SnapshotHead | undefined {
  if (!record) return undefined;
  const { version, root } = lastCommit(record);
  return { sequence: record.sequence, version, root: copyBytes(root), rootAddress: record.rootAddress };
}

export function resumptionOf(chain: Chain, located: Located | undefined): Resumption {
  if (!located || isOnSnapshot(located))
    return { base: headOf(located?.record), commits: [], lastKept: located?.record };
  const { record, commit } = located;
  const stretch = new Stretch(chain, record);
  const lastKept = commit === lastCommit(record) ? record : chain.catalog.recordOf(record.sequence - 1);
  const commits = stretch.commits.slice(0, stretch.indexOf(commit.version) + 1).map((each, index) => ({
    commit: each,
    sequence: stretch.sequences[index],
    journalStart: stretch.startOf(index).journalEnd,
    isKept: stretch.sequences[index] <= (lastKept?.sequence ?? 0),
  }));
  return { base: headOf(stretch.base), commits, lastKept };
}
