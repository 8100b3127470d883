// The commits since a tree, and where each partition's rows are in their journal.
import { HASH_BYTES } from '../../commitment/constants.js';
import { ByteReader } from '../../commitment/varint.js';
import type { RootList } from '../../proof/top.js';
import { viewOf } from '../../runtime/flat.js';
import { partitionPoint } from '../../runtime/search.js';
import { INDEX_STREAM } from '../format/address.js';
import { CommitTable, MAX_TABLE_BYTES } from '../format/commit-index.js';
import { missingFile } from '../format/faults.js';
import { STRETCH_START, type CommitRecord, type Mark, type SnapshotRecord } from '../format/record.js';
import type { Chain } from './chain.js';
import { copyStream } from './streams.js';

/** What V8 spends on a commit that only this keeps alive. */
const COMMIT_BYTES = 250;
/** Most tables are shorter than a quarter of their hashes, so that much is read first. */
const TABLE_SHARE = 1 / 5;

// Every use is synchronous.
const table = new CommitTable();
const tableBytes = new Uint8Array(MAX_TABLE_BYTES);
const tableView = viewOf(tableBytes);

export class Stretch {
  readonly chain: Chain;
  readonly base: SnapshotRecord | undefined;
  readonly isIndexed: boolean;
  readonly commits: CommitRecord[] = [];
  /** The file of each commit. */
  readonly sequences: number[] = [];
  readonly #branch: number;
  #lastSequence: number;

  /** Of the stretch that the record is in, up to and with it. */
  constructor(chain: Chain, record: SnapshotRecord) {
    this.chain = chain;
    this.#branch = chain.catalog.branch;
    this.base = chain.catalog.baseOf(record);
    this.isIndexed = record.isIndexed;
    this.#lastSequence = record.base;
    this.extend(record);
  }

  get byteLength(): number {
    return this.commits.length * COMMIT_BYTES;
  }

  extend({ sequence: last, base }: SnapshotRecord): void {
    for (let sequence = this.#lastSequence + 1; sequence <= last; this.#lastSequence = sequence++) {
      const record = this.chain.catalog.neededRecord(sequence);
      this.chain.catalog.vouch(sequence);
      if (record.base !== base) throw this.chain.blame([sequence, last], 'two files disagree on the last tree');
      for (const commit of record.isRepeat ? [] : record.commits) {
        this.commits.push(commit);
        this.sequences.push(sequence);
      }
    }
  }

  /** Throws an error that makes the query start again, if the chain was rolled back since this was made. */
  checkCurrent(): void {
    if (this.#branch !== this.chain.catalog.branch) throw missingFile(this.chain.catalog.pathOf(this.#lastSequence));
  }

  /** The index of the first commit at or above the version. */
  indexOf(version: number): number {
    return partitionPoint(this.commits.length, (index) => this.commits[index].version < version);
  }

  startOf(index: number): Mark {
    return index === 0 ? STRETCH_START : this.commits[index - 1];
  }

  /** The result is good until the next call. */
  readTable(index: number): CommitTable {
    const [commit, start, sequence] = [this.commits[index], this.startOf(index), this.sequences[index]];
    const indexBytes = commit.indexEnd - start.indexEnd;
    const counts = {
      version: commit.version,
      writeCount: commit.writeEnd - start.writeEnd,
      rowBytes: commit.journalEnd - start.journalEnd,
    };
    const read = (length: number): CommitTable => {
      copyStream(this.chain.pages, { sequence, stream: INDEX_STREAM }, start.indexEnd, length, tableView, 0);
      table.read(
        new ByteReader(tableBytes.subarray(0, length), (problem) => this.chain.blame([sequence], problem)),
        indexBytes,
        counts,
      );
      return table;
    };
    const maxBytes = Math.min(indexBytes, MAX_TABLE_BYTES);
    try {
      return read(Math.min(Math.ceil(indexBytes * TABLE_SHARE) + HASH_BYTES, maxBytes));
    } catch {
      return read(maxBytes);
    }
  }

  /** The part of the journal in which a commit has a partition's rows. Without an index, that is all of the commit's. */
  rowsAround(index: number, partition: number): { from: number; to: number } {
    let from = this.startOf(index).journalEnd;
    if (!this.isIndexed) return { from, to: this.commits[index].journalEnd };
    const { count, partitions, rowBytes } = this.readTable(index);
    let i = 0;
    for (; i < count && partitions[i] < partition; i++) from += rowBytes[i];
    return { from, to: i < count && partitions[i] === partition ? from + rowBytes[i] : from };
  }

  /** `count` hashes, from an offset in a commit's index. */
  readHashes(index: number, offset: number, count: number): Uint8Array {
    const hashes = new Uint8Array(count * HASH_BYTES);
    const stream = { sequence: this.sequences[index], stream: INDEX_STREAM };
    copyStream(this.chain.pages, stream, offset, hashes.length, viewOf(hashes), 0);
    return hashes;
  }

  /** The roots of the partitions that a commit wrote, as its index has them. */
  readRoots(index: number): RootList {
    const { count, partitions, versions } = this.readTable(index);
    const hashes = this.readHashes(index, this.commits[index].indexEnd - count * HASH_BYTES, count);
    return { partitions: partitions.slice(0, count), versions: versions.slice(0, count), hashes };
  }
}
