// What a file says of its commits. It stands in the file's footer, and later in an archive's.
// A stretch is the files after one tree, up to and with the next. Their journals, and their indexes, count as one.
import { HASH_BYTES, MAX_VERSION } from '../../commitment/constants.js';
import type { ByteReader, ByteWriter } from '../../commitment/varint.js';
import type { Commit } from '../../results.js';
import { INDEX_STREAM, TOP_STREAM, type Address } from './address.js';

const MAX_SEQUENCE = 2 ** 32 - 1;

const HAS_TREE = 1;
const IS_REPEAT = 2;
const IS_INDEXED = 4;

/** How far a stretch has come. Without an index, only the journal is counted. */
export interface Mark {
  journalEnd: number;
  indexEnd: number;
  writeEnd: number;
}

export const STRETCH_START: Mark = { journalEnd: 0, indexEnd: 0, writeEnd: 0 };

export interface CommitRecord extends Commit, Mark {
  /** Compaction has dropped it; it is listed so that the commits beside it can be rebuilt. */
  isDropped?: boolean;
}

export interface RecordFields {
  sequence: number;
  /** The sequence of the last tree before this file; 0 if there is none. */
  base: number;
  /** Where the files between `base` and this one end. */
  start: Mark;
  /** Ascending and never empty. */
  commits: readonly CommitRecord[];
  /** Whether it holds the tree of its last commit. */
  hasTree: boolean;
  /** Its one commit is the last of the file before, and it adds only the tree. */
  isRepeat: boolean;
  /** False for what format 1 wrote. */
  isIndexed: boolean;
  /** `undefined` for the empty tree too. */
  rootAddress: Address | undefined;
}

export interface SnapshotRecord extends RecordFields {
  id: Uint8Array;
  suiteName: string;
}

export function lastCommit({ commits }: RecordFields): CommitRecord {
  return commits[commits.length - 1];
}

/** The mark's offset in the journal or in the index. */
export function offsetIn(mark: Mark, stream: number): number {
  return stream === INDEX_STREAM ? mark.indexEnd : mark.journalEnd;
}

/** Whether it has a kept version without a tree. That needs the stretch's journal, and the tree before it. */
export function needsJournal({ commits, hasTree }: RecordFields): boolean {
  return commits.some((commit, index) => !commit.isDropped && !(hasTree && index === commits.length - 1));
}

/** Of these records, the sequences of all in a stretch that needs its journal. */
export function journalledSequences(records: readonly RecordFields[]): Set<number> {
  const bases = new Set(records.filter(needsJournal).map(({ base }) => base));
  return new Set(records.filter(({ base }) => bases.has(base)).map(({ sequence }) => sequence));
}

/** Whether the versions rise from a record to a later one, and, if they are neighbours, their stretches fit. */
export function canFollow(earlier: RecordFields, later: RecordFields): boolean {
  const [last, first] = [lastCommit(earlier), later.commits[0]];
  if (later.sequence !== earlier.sequence + 1) return later.sequence > earlier.sequence && last.version < first.version;
  if (later.isRepeat ? last.version !== first.version : last.version >= first.version) return false;
  if (earlier.hasTree) return later.base === earlier.sequence;
  const { journalEnd, indexEnd, writeEnd } = later.start;
  const isJoined = journalEnd === last.journalEnd && indexEnd === last.indexEnd && writeEnd === last.writeEnd;
  return later.base === earlier.base && isJoined;
}

function writeMark(output: ByteWriter, previous: Mark, mark: Mark, isIndexed: boolean): void {
  output.varint(mark.journalEnd - previous.journalEnd);
  if (!isIndexed) return;
  output.varint(mark.indexEnd - previous.indexEnd);
  output.varint(mark.writeEnd - previous.writeEnd);
}

function readMark(input: ByteReader, previous: Mark, isIndexed: boolean): Mark {
  const journalEnd = previous.journalEnd + input.varint();
  const indexEnd = isIndexed ? previous.indexEnd + input.varint() : 0;
  const writeEnd = isIndexed ? previous.writeEnd + input.varint() : 0;
  if (!Number.isSafeInteger(journalEnd + indexEnd + writeEnd)) throw input.fail('a commit is out of range');
  return { journalEnd, indexEnd, writeEnd };
}

export function writeRecord(output: ByteWriter, record: RecordFields): void {
  const { sequence, base, start, commits, hasTree, isRepeat, isIndexed, rootAddress } = record;
  output.varint(sequence);
  output.byte((hasTree ? HAS_TREE : 0) | (isRepeat ? IS_REPEAT : 0) | (isIndexed ? IS_INDEXED : 0));
  output.varint(sequence - 1 - base);
  if (base < sequence - 1) writeMark(output, STRETCH_START, start, isIndexed);
  output.varint(commits.length);
  commits.forEach((commit, index) => {
    output.varint(index === 0 ? commit.version : commit.version - commits[index - 1].version - 1);
    output.bytes(commit.root);
    writeMark(output, index === 0 ? start : commits[index - 1], commit, isIndexed);
  });
  if (!hasTree) return;
  output.varint(rootAddress?.sequence ?? 0);
  if (!rootAddress) return;
  output.varint(rootAddress.stream);
  output.varint(rootAddress.offset);
}

function readCommits(input: ByteReader, start: Mark, isIndexed: boolean): CommitRecord[] {
  const commits: CommitRecord[] = [];
  for (let left = input.varint(), version = -1; left > 0; left--) {
    version += input.varint() + 1;
    if (version > MAX_VERSION) throw input.fail('a commit is out of range');
    const root = input.bytes(HASH_BYTES);
    const { journalEnd, indexEnd, writeEnd } = readMark(input, commits.at(-1) ?? start, isIndexed);
    commits.push({ version, root, journalEnd, indexEnd, writeEnd, isDropped: false });
  }
  if (commits.length === 0) throw input.fail('a snapshot has no commit');
  return commits;
}

function readRootAddress(input: ByteReader, sequence: number, root: Uint8Array): Address | undefined {
  const rootSequence = input.varint();
  const address = rootSequence ? { sequence: rootSequence, stream: input.varint(), offset: input.varint() } : undefined;
  const isEmpty = root.every((byte) => byte === 0);
  const isOutside = address && (rootSequence > sequence || address.stream > TOP_STREAM || address.offset >= 2 ** 32);
  if (isOutside || isEmpty !== !address) throw input.fail('the address of a root leads nowhere');
  return address;
}

export function readRecord(input: ByteReader, format: number): RecordFields {
  const sequence = input.varint();
  if (sequence === 0 || sequence > MAX_SEQUENCE) throw input.fail('a sequence is out of range');
  const flags = format === 1 ? HAS_TREE : input.byte();
  const [hasTree, isRepeat, isIndexed] = [HAS_TREE, IS_REPEAT, IS_INDEXED].map((flag) => (flags & flag) !== 0);
  const filesBefore = format === 1 ? 0 : input.varint();
  const start = filesBefore > 0 ? readMark(input, STRETCH_START, isIndexed) : STRETCH_START;
  const commits = readCommits(input, start, isIndexed);
  const isPossible = isRepeat
    ? hasTree && isIndexed && filesBefore > 0 && commits.length === 1 && commits[0].journalEnd === start.journalEnd
    : isIndexed || (hasTree && filesBefore === 0);
  if (!isPossible || flags >= 2 * IS_INDEXED || filesBefore >= sequence) throw input.fail('a record is out of range');
  const rootAddress = hasTree ? readRootAddress(input, sequence, commits[commits.length - 1].root) : undefined;
  return { sequence, base: sequence - 1 - filesBefore, start, commits, hasTree, isRepeat, isIndexed, rootAddress };
}
