// An archive's records, in pages that are read one at a time, so that opening costs little however many it keeps.
import { equalHashes } from '../../commitment/bits.js';
import { HASH_BYTES } from '../../commitment/constants.js';
import { ByteReader, ByteWriter } from '../../commitment/varint.js';
import { partitionPoint } from '../../runtime/search.js';
import { corruptFile } from './faults.js';
import type { FileBytes } from './file-bytes.js';
import {
  canFollow,
  journalledSequences,
  needsJournal,
  readRecord,
  writeRecord,
  type SnapshotRecord,
} from './record.js';
import { sha256 } from './trailer.js';

/** A page ends with the record that brings it to this many. */
const COMMITS_PER_PAGE = 256;

export interface RecordPage {
  /** Of its first record among all. */
  firstIndex: number;
  count: number;
  commitCount: number;
  droppedCount: number;
  lastSequence: number;
  /** From the start of the first page. */
  offset: number;
  length: number;
  hash: Uint8Array;
}

/** Sequences, as ascending ranges. */
export class SequenceRanges {
  /** The first of each range, and the one after its last. */
  readonly edges: number[] = [];

  static of(ascending: Iterable<number>): SequenceRanges {
    const ranges = new SequenceRanges();
    const { edges } = ranges;
    for (const sequence of ascending) {
      if (edges.at(-1) === sequence) edges[edges.length - 1]++;
      else edges.push(sequence, sequence + 1);
    }
    return ranges;
  }

  has(sequence: number): boolean {
    const { edges } = this;
    return partitionPoint(edges.length, (index) => edges[index] <= sequence) % 2 === 1;
  }
}

export interface RecordList {
  recordPages: readonly RecordPage[];
  /** The sequences whose journal and index are kept whole. */
  journals: SequenceRanges;
}

export interface PagedRecords extends RecordList {
  format: number;
  suiteName: string;
  /** Of the first page in the file. */
  recordsPosition: number;
}

export function readFlag(input: ByteReader): boolean {
  const flag = input.byte();
  if (flag > 1) throw input.fail('a flag is neither 0 nor 1');
  return flag === 1;
}

function readListed(input: ByteReader, format: number, suiteName: string): SnapshotRecord {
  const record = { id: input.bytes(HASH_BYTES), ...readRecord(input, format), suiteName };
  for (const commit of record.commits) commit.isDropped = readFlag(input);
  return record;
}

function countDropped(commits: SnapshotRecord['commits']): number {
  return commits.reduce((count, { isDropped }) => count + Number(isDropped === true), 0);
}

/** `next` moves past a record, and `passed` gives the bytes of all so far. */
function paginate(count: number, next: (index: number) => SnapshotRecord, passed: () => Uint8Array): RecordPage[] {
  const pages: RecordPage[] = [];
  for (let index = 0, offset = 0; index < count;) {
    const page = { firstIndex: index, count: 0, commitCount: 0, droppedCount: 0, lastSequence: 0, offset };
    for (; index < count && page.commitCount < COMMITS_PER_PAGE; page.count++) {
      const { commits, sequence } = next(index++);
      page.commitCount += commits.length;
      page.droppedCount += countDropped(commits);
      page.lastSequence = sequence;
    }
    const bytes = passed().subarray(offset);
    pages.push({ ...page, length: bytes.length, hash: sha256(bytes) });
    offset += bytes.length;
  }
  return pages;
}

/** Appends the pages to `body`, and their list to `footer`. */
export function writeRecordPages(body: ByteWriter, footer: ByteWriter, records: readonly SnapshotRecord[]): void {
  const start = body.length;
  const write = (index: number): SnapshotRecord => {
    const record = records[index];
    body.bytes(record.id);
    writeRecord(body, record);
    for (const { isDropped } of record.commits) body.byte(isDropped ? 1 : 0);
    return record;
  };
  const pages = paginate(records.length, write, () => body.written.subarray(start));
  footer.varint(pages.length);
  for (const { count, commitCount, droppedCount, lastSequence, length, hash } of pages) {
    for (const field of [count, commitCount, droppedCount, lastSequence, length]) footer.varint(field);
    footer.bytes(hash);
  }
  const { edges } = SequenceRanges.of(journalledSequences(records));
  footer.varint(edges.length / 2);
  edges.forEach((edge, index) => footer.varint(edge - (edges[index - 1] ?? 0)));
}

export function readRecordList(input: ByteReader): RecordList {
  const recordPages: RecordPage[] = [];
  for (let left = input.varint(), firstIndex = 0, offset = 0; left > 0; left--) {
    const [count, commitCount, droppedCount, lastSequence, length] = Array.from({ length: 5 }, () => input.varint());
    const isRising = lastSequence >= (recordPages.at(-1)?.lastSequence ?? 0) + count;
    if (count === 0 || count > COMMITS_PER_PAGE || commitCount < count || length < commitCount || !isRising) {
      throw input.fail('a page of records is out of range');
    }
    recordPages.push({
      firstIndex,
      count,
      commitCount,
      droppedCount,
      lastSequence,
      offset,
      length,
      hash: input.bytes(HASH_BYTES),
    });
    firstIndex += count;
    offset += length;
  }
  const journals = new SequenceRanges();
  for (let left = 2 * input.varint(), edge = 0; left > 0; left--) journals.edges.push((edge += input.varint()));
  return { recordPages, journals };
}

/** Format 1 has every record in its footer. Cut between two, a part of that list reads like a page. */
export function cutRecordList(input: ByteReader, suiteName: string): RecordList & { start: number } {
  const count = input.varint();
  const start = input.offset;
  const journalled: number[] = [];
  const read = (): SnapshotRecord => {
    const record = readListed(input, 1, suiteName);
    if (needsJournal(record)) journalled.push(record.sequence);
    return record;
  };
  const recordPages = paginate(count, read, () => input.source.subarray(start, input.offset));
  return { recordPages, journals: SequenceRanges.of(journalled), start };
}

export function readRecordPage(file: FileBytes, archive: PagedRecords, pageIndex: number): SnapshotRecord[] {
  const fail = (problem: string): Error => corruptFile(file.path, `in record page ${pageIndex}, ${problem}`);
  const { recordPages, recordsPosition, journals, format, suiteName } = archive;
  const { offset, length, hash, count, commitCount, droppedCount, lastSequence } = recordPages[pageIndex];
  const input = new ByteReader(file.read(recordsPosition + offset, length), fail);
  if (!equalHashes(sha256(input.source), hash)) throw fail('the checksum is wrong');
  const records: SnapshotRecord[] = [];
  let previousSequence = recordPages[pageIndex - 1]?.lastSequence ?? 0;
  while (records.length < count) {
    const [previous, record] = [records.at(-1), readListed(input, format, suiteName)];
    const { sequence } = record;
    if (previous ? !canFollow(previous, record) : sequence <= previousSequence)
      throw fail('the snapshots are out of order');
    if (journals.has(sequence) ? sequence !== previousSequence + 1 : needsJournal(record)) {
      throw fail('a kept version lacks its journal or the snapshot before it');
    }
    records.push(record);
    previousSequence = sequence;
  }
  const commits = records.flatMap((record) => record.commits);
  const isAsListed = commits.length === commitCount && countDropped(commits) === droppedCount;
  if (input.remaining > 0 || !isAsListed || previousSequence !== lastSequence) throw fail('the records do not add up');
  return records;
}
