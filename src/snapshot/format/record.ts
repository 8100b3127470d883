// What a snapshot says of its commits. It stands in the snapshot's footer, and later in an archive's.
import { HASH_BYTES, MAX_VERSION } from '../../commitment/constants.js';
import type { ByteReader, ByteWriter } from '../../commitment/varint.js';
import type { Commit } from '../../results.js';
import { TOP_STREAM, type Address } from './address.js';

export const MAX_SEQUENCE = 2 ** 32 - 1;

export interface CommitRecord extends Commit {
  /** The journal offset after the commit's last row. */
  journalEnd: number;
  /** Compaction has dropped it; it is listed so that the commits beside it can be rebuilt. */
  isDropped?: boolean;
}

export interface RecordFields {
  sequence: number;
  /** Ascending and never empty. The snapshot's tree is that of the last. */
  commits: readonly CommitRecord[];
  rootAddress: Address | undefined;
}

export interface SnapshotRecord extends RecordFields {
  id: Uint8Array;
  suiteName: string;
}

export function lastCommit({ commits }: RecordFields): CommitRecord {
  return commits[commits.length - 1];
}

/** Whether a kept version lies before the snapshot's own. It needs the journal and the previous snapshot's tree. */
export function needsJournal({ commits }: RecordFields): boolean {
  return commits.some((commit, index) => !commit.isDropped && index < commits.length - 1);
}

export function writeRecord(output: ByteWriter, { sequence, commits, rootAddress }: RecordFields): void {
  output.varint(sequence);
  output.varint(commits.length);
  let previous = { version: -1, journalEnd: 0 };
  for (const commit of commits) {
    output.varint(commit.version - previous.version - 1);
    output.bytes(commit.root);
    output.varint(commit.journalEnd - previous.journalEnd);
    previous = commit;
  }
  output.varint(rootAddress?.sequence ?? 0);
  if (!rootAddress) return;
  output.varint(rootAddress.stream);
  output.varint(rootAddress.offset);
}

export function readRecord(input: ByteReader): RecordFields {
  const sequence = input.varint();
  const commits: CommitRecord[] = [];
  for (let left = input.varint(), version = -1, journalEnd = 0; left > 0; left--) {
    version += input.varint() + 1;
    const root = input.bytes(HASH_BYTES);
    journalEnd += input.varint();
    if (version > MAX_VERSION || !Number.isSafeInteger(journalEnd)) throw input.fail('a commit is out of range');
    commits.push({ version, root, journalEnd, isDropped: false });
  }
  if (sequence === 0 || sequence > MAX_SEQUENCE) throw input.fail('a sequence is out of range');
  if (commits.length === 0) throw input.fail('a snapshot has no commit');
  const rootSequence = input.varint();
  const rootAddress = rootSequence
    ? { sequence: rootSequence, stream: input.varint(), offset: input.varint() }
    : undefined;
  const record = { sequence, commits, rootAddress };
  const isEmpty = lastCommit(record).root.every((byte) => byte === 0);
  if (rootAddress ? isEmpty || rootSequence > sequence || rootAddress.stream > TOP_STREAM : !isEmpty) {
    throw input.fail('the address of a root leads nowhere');
  }
  return record;
}
