// A stretch's index turned round: for each partition, where its rows are in each commit that wrote it.
import { batchHasherOf } from '../../addon/batch-hasher.js';
import { HASH_BYTES } from '../../commitment/constants.js';
import { PARTITION_BITS, PARTITION_COUNT } from '../../commitment/partitions.js';
import { ByteReader, ByteWriter } from '../../commitment/varint.js';
import { ABSENT } from '../../proof/top.js';
import { JOURNAL_STREAM } from '../format/address.js';
import type { RowBatch } from './row-batch.js';
import type { Stretch } from './stretch.js';

/** About what a piece takes as varints, with the room that its list has to spare. */
export const PIECE_BYTES = 12;
const LIST_BYTES = 400;

export function partitionOfRow({ pairs }: RowBatch, row: number): number {
  return ((pairs[2 * row * HASH_BYTES] << 8) | pairs[2 * row * HASH_BYTES + 1]) >> (16 - PARTITION_BITS);
}

/** What was written to a partition since the tree. */
export interface Tally {
  /** The index of the last commit that wrote it, or -1. */
  commit: number;
  writes: number;
  bytes: number;
}

const UNWRITTEN: Tally = { commit: -1, writes: 0, bytes: 0 };

/** Goes through a partition's pieces, oldest first. A piece is some consecutive rows of it in one commit. */
export class PieceCursor implements Tally {
  commit = -1;
  writes = 0;
  bytes = 0;
  start = 0;
  end = 0;
  /** Which hash from the end of the commit's index is the partition's root, from 1. */
  rootRank = 0;
  /** As in the index. */
  rootAge = 0;
  readonly #input: ByteReader;

  constructor(list: Uint8Array) {
    this.#input = new ByteReader(list, (problem) => new Error(`a list of pieces is damaged: ${problem}`));
  }

  /** The commit of the next piece, or Infinity. */
  get nextCommit(): number {
    const input = this.#input;
    const { offset } = input;
    const commit = input.remaining > 0 ? this.commit + input.varint() : Infinity;
    input.offset = offset;
    return commit;
  }

  next(): void {
    const input = this.#input;
    this.commit += input.varint();
    this.start = this.end + input.varint();
    this.end = this.start + input.varint();
    this.bytes += this.end - this.start;
    this.writes += input.varint();
    this.rootRank = input.varint();
    this.rootAge = input.varint();
  }
}

interface List extends Tally {
  pieces: ByteWriter;
  end: number;
}

/** The pieces of a range of partitions. It grows with the commits that are asked for. */
export class Pieces {
  /** Of all partitions in the range. */
  writeCount = 0;
  /** How many commits are listed. */
  commitCount = 0;
  byteLength = 0;

  readonly #first: number;
  readonly #lists: (List | undefined)[];
  /** How far the rows of the next commit are listed, in a journal without an index. */
  #scanned = 0;

  constructor(first = 0, end = PARTITION_COUNT) {
    this.#first = first;
    this.#lists = Array.from({ length: end - first });
  }

  /** Lists the next commit, or without an index a batch of its rows. */
  advance(stretch: Stretch, rows: RowBatch): void {
    const index = this.commitCount;
    const commit = stretch.commits[index];
    if (stretch.isIndexed) {
      const { count, partitions, writeCounts, rowBytes, versions } = stretch.readTable(index);
      for (let i = 0, start = stretch.startOf(index).journalEnd; i < count; start += rowBytes[i++]) {
        const age = versions[i] === ABSENT ? 0 : commit.version + 1 - versions[i];
        this.#add(partitions[i], start, rowBytes[i], writeCounts[i], count - i, age);
      }
      this.commitCount++;
      return;
    }
    const end = rows.fill(stretch.sequences[index], JOURNAL_STREAM, this.#scanned, commit.journalEnd);
    rows.hash(batchHasherOf(stretch.chain.suite));
    for (let row = 0; row < rows.count; row++) {
      const start = rows.offsets[row];
      this.#add(
        partitionOfRow(rows, row),
        start,
        (row + 1 < rows.count ? rows.offsets[row + 1] : end) - start,
        1,
        0,
        0,
      );
    }
    if ((this.#scanned = end) === commit.journalEnd) this.commitCount++;
  }

  #add(partition: number, start: number, bytes: number, writes: number, rootRank: number, rootAge: number): void {
    const own = partition - this.#first;
    if (own < 0 || own >= this.#lists.length) return;
    this.byteLength += this.#lists[own] ? PIECE_BYTES : LIST_BYTES;
    const list = (this.#lists[own] ??= { commit: -1, writes: 0, bytes: 0, end: 0, pieces: new ByteWriter(64) });
    const { pieces } = list;
    pieces.varint(this.commitCount - list.commit);
    pieces.varint(start - list.end);
    pieces.varint(bytes);
    pieces.varint(writes);
    pieces.varint(rootRank);
    pieces.varint(rootAge);
    list.commit = this.commitCount;
    list.end = start + bytes;
    list.bytes += bytes;
    list.writes += writes;
    this.writeCount += writes;
  }

  cursorOf(partition: number): PieceCursor {
    return new PieceCursor(this.#lists[partition - this.#first]?.pieces.written ?? new Uint8Array(0));
  }

  /** Good until the next `advance`. */
  tallyOf(partition: number, lastCommit: number): Tally {
    const whole = this.#lists[partition - this.#first] ?? UNWRITTEN;
    if (whole.commit <= lastCommit) return whole;
    const cursor = this.cursorOf(partition);
    while (cursor.nextCommit <= lastCommit) cursor.next();
    return cursor;
  }

  /** The last commit up to this one that wrote the partition, or -1. */
  lastOf(partition: number, lastCommit: number): number {
    return this.tallyOf(partition, lastCommit).commit;
  }
}
