// The journal of a file that is still being written, for another thread. Nothing stops the writer from reusing the pages or
// renaming the file meanwhile, so whatever is read here must be held against a hash.
import { copyInto } from '../../runtime/flat.js';
import { ReadableFile } from '../directory/readable-file.js';
import { JOURNAL_STREAM } from '../format/address.js';
import { isPageWhole, PAGE_BYTES, PAGE_PAYLOAD_BYTES } from '../format/pages.js';
import { readJournalUnchecked } from '../reader/unchecked.js';
import { findPage, type PageRun } from './journal-pages.js';
import type { DraftJournal } from './live-streams.js';

/** It survives structured cloning, which does not copy the unwritten pages. */
export interface LentJournal {
  sequence: number;
  journalStart: number;
  path: string;
  length: number;
  writtenLength: number;
  unwritten: PageRun[];
  tail: Uint8Array;
}

export class BorrowedJournal implements DraftJournal {
  readonly isDurable = false;
  readonly sequence: number;
  readonly journalStart: number;
  readonly #lent: LentJournal;
  readonly #page = new Uint8Array(PAGE_BYTES);
  #file: ReadableFile | undefined;

  constructor(lent: LentJournal) {
    this.#lent = lent;
    this.sequence = lent.sequence;
    this.journalStart = lent.journalStart;
  }

  readUnchecked(offset: number, length: number): Uint8Array | undefined {
    const to = Math.min(offset + length, this.#lent.writtenLength);
    return offset < to ? readJournalUnchecked(this.#open(), offset, to) : undefined;
  }

  readJournalPage(page: number): Uint8Array {
    const lent = findPage(this.#lent, page);
    if (lent && page >= Math.floor(this.#lent.length / PAGE_PAYLOAD_BYTES)) return lent;
    return (lent && this.#copyOf(lent, page)) ?? this.#open().read(page * PAGE_BYTES, PAGE_PAYLOAD_BYTES);
  }

  close(): void {
    this.#file?.close();
    this.#file = undefined;
  }

  /** Undefined if the page's memory has been reused, which happens only once the file has the page. */
  #copyOf({ buffer, byteOffset }: Uint8Array, page: number): Uint8Array | undefined {
    copyInto(this.#page, 0, new Uint8Array(buffer, byteOffset, PAGE_BYTES));
    const place = { sequence: this.sequence, stream: JOURNAL_STREAM, firstPage: page };
    return isPageWhole(this.#page, place) ? this.#page.subarray(0, PAGE_PAYLOAD_BYTES) : undefined;
  }

  #open(): ReadableFile {
    return (this.#file ??= new ReadableFile(this.#lent.path));
  }
}
