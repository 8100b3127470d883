// Which blocks the files can still give, and from where. A block is never passed over in silence.
import { AldbaranError } from '../../errors.js';
import { lastCommit, type CommitRecord, type SnapshotRecord } from '../../snapshot/format/record.js';
import type { Chain } from '../../snapshot/reader/chain.js';
import { treeOfRecord, type StoredTree } from '../../snapshot/reader/nodes.js';
import { commitsFrom, nearestCommit, type Located } from '../../snapshot/reader/versions.js';
import type { Steps } from '../reader.js';

export interface BlockSource {
  /** The file that took the commit, which a repeat is not. */
  record: SnapshotRecord;
  commit: CommitRecord;
  /** Where its rows start in the journal. */
  journalStart: number;
  /** The version before it: -1 for a store's first, and undefined if the files no longer say. */
  previousVersion: number | undefined;
  /** The states before and after it, where compaction has left those and not the journal. */
  trees: [StoredTree, StoredTree] | undefined;
}

function sourceOf({ catalog }: Chain, place: Located): BlockSource | undefined {
  const record = place.record.isRepeat ? catalog.recordOf(place.record.sequence - 1) : place.record;
  if (!record) return undefined;
  const index = place.record.isRepeat ? record.commits.length - 1 : place.commitIndex;
  const { sequence, commits, start } = record;
  const fileBefore = index === 0 && sequence > 1 ? catalog.recordOf(sequence - 1) : undefined;
  const previous = index > 0 ? commits[index - 1] : fileBefore && lastCommit(fileBefore);
  const source = {
    record,
    commit: commits[index],
    journalStart: (index > 0 ? commits[index - 1] : start).journalEnd,
    previousVersion: previous?.version ?? (sequence === 1 ? -1 : undefined),
  };
  if (sequence > catalog.through || catalog.archive!.journals.has(sequence)) return { ...source, trees: undefined };
  const isBetweenTrees = commits.length === 1 && record.hasTree && (sequence === 1 || fileBefore?.hasTree);
  return isBetweenTrees ? { ...source, trees: [treeOfRecord(fileBefore), treeOfRecord(record)] } : undefined;
}

/** The blocks from a version on, which need not be one itself. Throws at the first that the files have lost. */
export function* blocksFrom(chain: Chain, from: number, to = Infinity): Generator<BlockSource, undefined> {
  for (const place of from <= to ? commitsFrom(chain, from, 1) : []) {
    const { version } = place.commit;
    const source = sourceOf(chain, place);
    const hasGap = version > from && (source?.previousVersion ?? Infinity) >= from;
    if (version > to && !hasGap) break;
    if (!source || hasGap) {
      const problem = `The history no longer has every block from version ${from} on`;
      const next = source ? version : version + 1;
      throw new AldbaranError(
        'UNKNOWN_VERSION',
        `${problem}. Start from the state of ${version}, or with block ${next}`,
      );
    }
    chain.useSuiteOf(source.record);
    yield source;
    if ((from = version + 1) > to) break;
  }
  return undefined;
}

/** Where the unbroken run of blocks begins that ends at `to`, or with the newest. Only an archive has gaps. */
export function* startOfBlocks(chain: Chain, to: number): Steps<number> {
  const { archive } = chain.catalog;
  if (!archive) return 0;
  const end = Math.min(to, lastCommit(archive.last).version);
  let expected = nearestCommit(chain, end, -1)?.commit.version;
  // If no block up to `to` is left, reading from there says so.
  let start = Math.min(to, end + 1);
  for (const place of commitsFrom(chain, end, -1)) {
    const source: BlockSource | undefined = place.commit.version === expected ? sourceOf(chain, place) : undefined;
    if (!source) break;
    expected = source.previousVersion;
    start = place.commit.version;
    yield;
  }
  return start;
}
