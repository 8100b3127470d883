// Finds versions among a chain's snapshots by binary search, so that no query reads all footers.
import { AldbaranError } from '../../errors.js';
import type { Chain } from './chain.js';
import { lastCommit, type CommitRecord, type SnapshotRecord } from '../format/record.js';
import { partitionPoint } from '../../runtime/search.js';

export interface Located {
  record: SnapshotRecord;
  /** The record's index in the chain. */
  recordIndex: number;
  commit: CommitRecord;
  /** The commit's index in the record. */
  commitIndex: number;
}

export function isOnSnapshot({ record, commitIndex }: Located): boolean {
  return record.hasTree && commitIndex === record.commits.length - 1;
}

export function vouchedRecordAt(chain: Chain, index: number): SnapshotRecord {
  const record = chain.catalog.recordAt(index);
  chain.catalog.vouch(record.sequence);
  return record;
}

/** Whether the next file adds the tree of this one's last commit, and so answers for it. */
function isRepeated(chain: Chain, { hasTree, sequence }: SnapshotRecord): boolean {
  return !hasTree && chain.catalog.recordOf(sequence + 1)?.isRepeat === true;
}

/** The commits that the file answers for. */
export function ownCommits(chain: Chain, record: SnapshotRecord): readonly CommitRecord[] {
  return isRepeated(chain, record) ? record.commits.slice(0, -1) : record.commits;
}

/** The index of the first snapshot that reaches the version, or the number of snapshots. */
export function recordIndexOf(chain: Chain, version: number): number {
  let index = partitionPoint(chain.catalog.count, (i) => lastCommit(chain.catalog.recordAt(i)).version < version);
  const found = index < chain.catalog.count ? chain.catalog.recordAt(index) : undefined;
  if (found && lastCommit(found).version === version && isRepeated(chain, found)) index++;
  // A foreign file could have misled the search; if so, it is on one side of where the search ended.
  if (chain.catalog.count > 0) vouchedRecordAt(chain, Math.min(index, chain.catalog.count - 1));
  return index;
}

/** The kept commits from the version on, upwards (`step` 1) or downwards (-1). */
export function* commitsFrom(chain: Chain, version: number, step: 1 | -1): Generator<Located, undefined> {
  const first = Math.min(recordIndexOf(chain, version), chain.catalog.count - 1);
  for (let recordIndex = first; recordIndex >= 0 && recordIndex < chain.catalog.count; recordIndex += step) {
    const record = vouchedRecordAt(chain, recordIndex);
    const commits = ownCommits(chain, record);
    const bound = step === 1 ? version : version + 1;
    let commitIndex = partitionPoint(commits.length, (i) => commits[i].version < bound) - (step === 1 ? 0 : 1);
    for (; commitIndex >= 0 && commitIndex < commits.length; commitIndex += step) {
      if (!commits[commitIndex].isDropped) yield { record, recordIndex, commit: commits[commitIndex], commitIndex };
    }
  }
  return undefined;
}

export function nearestCommit(chain: Chain, version: number, step: 1 | -1): Located | undefined {
  return commitsFrom(chain, version, step).next().value;
}

export function newestCommit(chain: Chain): Located | undefined {
  const record = chain.catalog.head();
  if (!record) return undefined;
  return {
    record,
    recordIndex: chain.catalog.count - 1,
    commit: lastCommit(record),
    commitIndex: record.commits.length - 1,
  };
}

export function unknownVersion(chain: Chain, version: number | undefined): AldbaranError {
  const sides = version === undefined ? [] : [nearestCommit(chain, version, -1), nearestCommit(chain, version, 1)];
  const [below, above] = sides.map((located) => located?.commit.version);
  let near = 'it holds no version yet';
  if (below !== undefined && above !== undefined) near = `the nearest are ${below} and ${above}`;
  else if (below !== undefined) near = `the newest is ${below}`;
  else if (above !== undefined) near = `the oldest is ${above}`;
  const subject =
    version === undefined ? 'The history has no newest version' : `Version ${version} is not in the history`;
  return new AldbaranError('UNKNOWN_VERSION', `${subject}; ${near}`);
}

/** By default the newest. */
export function locate(chain: Chain, version?: number): Located {
  const located = version === undefined ? newestCommit(chain) : nearestCommit(chain, version, 1);
  if (!located || located.commit.version !== (version ?? located.commit.version)) throw unknownVersion(chain, version);
  return located;
}

/** The lowest version from which no commit up to `to` may have been dropped. */
export function unbrokenFrom({ catalog: { archived } }: Chain, to: number): number {
  let from = 0;
  for (const index of archived.nearDrops()) {
    const { sequence, commits, isRepeat } = archived.at(index)!;
    const previous = index > 0 ? archived.at(index - 1) : undefined;
    const gapStart = previous ? lastCommit(previous).version + 1 : 0;
    if (sequence > (previous?.sequence ?? 0) + 1 && gapStart <= to) from = commits[0].version;
    for (const { version, isDropped } of commits) if (isDropped && version <= to) from = version + 1;
    if (isRepeat && !commits[0].isDropped && commits[0].version <= to) from = Math.min(from, commits[0].version);
  }
  return from;
}
