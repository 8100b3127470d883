// The records that an archive keeps, numbered from 0, read as they are asked for.
import { LRUCache } from 'lru-cache';
import { partitionPoint } from '../../runtime/search.js';
import type { Archive } from '../format/archive.js';
import type { FileBytes } from '../format/file-bytes.js';
import { readRecordPage } from '../format/record-pages.js';
import type { SnapshotRecord } from '../format/record.js';

/** What parsed records take in memory. */
const RECORD_BYTES = 450;
const COMMIT_BYTES = 250;
/** A walk goes back and forth between neighbours, so a few pages stay whatever the bound. */
const MIN_PAGES = 4;

export class ArchivedRecords {
  readonly length: number;
  readonly #archive: Archive | undefined;
  readonly #file: () => FileBytes;
  readonly #pages: LRUCache<number, SnapshotRecord[]>;

  constructor(archive: Archive | undefined, file: () => FileBytes, maxBytes: number) {
    this.length = archive?.recordCount ?? 0;
    this.#archive = archive;
    this.#file = file;
    const share = Math.ceil(maxBytes / MIN_PAGES) + 1;
    const sizeCalculation = ({ length }: SnapshotRecord[], page: number): number =>
      Math.min(share, RECORD_BYTES * length + COMMIT_BYTES * archive!.recordPages[page].commitCount);
    this.#pages = new LRUCache({ maxSize: MIN_PAGES * share, sizeCalculation });
  }

  #page(page: number): SnapshotRecord[] {
    let records = this.#pages.get(page);
    if (!records) this.#pages.set(page, (records = readRecordPage(this.#file(), this.#archive!, page)));
    return records;
  }

  /** A negative index counts from the end. */
  at(position: number): SnapshotRecord | undefined {
    const index = position < 0 ? this.length + position : position;
    if (!this.#archive || index < 0 || index >= this.length) return undefined;
    const { recordPages, last } = this.#archive;
    if (index === this.length - 1) return last;
    const page = partitionPoint(recordPages.length, (i) => recordPages[i].firstIndex <= index) - 1;
    return this.#page(page)[index - recordPages[page].firstIndex];
  }

  withSequence(sequence: number): SnapshotRecord | undefined {
    if (!this.#archive || sequence < 1 || sequence > this.#archive.through) return undefined;
    const { recordPages, last } = this.#archive;
    if (sequence === last.sequence) return last;
    const records = this.#page(partitionPoint(recordPages.length, (i) => recordPages[i].lastSequence < sequence));
    const record = records.at(partitionPoint(records.length, (i) => records[i].sequence < sequence));
    return record?.sequence === sequence ? record : undefined;
  }

  /** Ascending, the indexes of at least those records that have a drop or a gap in them or just before them. */
  *nearDrops(): Generator<number, void> {
    let previous = { lastSequence: 0, droppedCount: 0 };
    for (const page of this.#archive?.recordPages ?? []) {
      const isWhole =
        page.droppedCount + previous.droppedCount === 0 && page.lastSequence === previous.lastSequence + page.count;
      const end = isWhole ? 0 : Math.min(page.firstIndex + page.count, this.length);
      for (let index = page.firstIndex; index < end; index++) yield index;
      previous = page;
    }
  }

  *[Symbol.iterator](): Generator<SnapshotRecord, void> {
    for (let index = 0; index < this.length; index++) yield this.at(index)!;
  }
}
