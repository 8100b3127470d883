// The journal of a file that is still being written, for another thread. Nothing stops the writer from reusing the pages or
// renaming the file meanwhile, so whatever is read here must be held against a hash.
import { ReadableFile } from '../directory/readable-file.js';
import { PAGE_BYTES, PAGE_PAYLOAD_BYTES } from '../format/pages.js';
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
  #file: ReadableFile | undefined;

  constructor(lent: LentJournal) {
    this.#lent = { ...lent };
    this.sequence = lent.sequence;
    this.journalStart = lent.journalStart;
  }

  /** For when the pages have been reused, and so are in the file. */
  forgetPages(): void {
    this.#lent.unwritten = [];
  }

  readUnchecked(offset: number, length: number): Uint8Array | undefined {
    const to = Math.min(offset + length, this.#lent.writtenLength);
    return offset < to ? readJournalUnchecked(this.#open(), offset, to) : undefined;
  }

  readJournalPage(page: number): Uint8Array {
    return findPage(this.#lent, page) ?? this.#open().read(page * PAGE_BYTES, PAGE_PAYLOAD_BYTES);
  }

  close(): void {
    this.#file?.close();
    this.#file = undefined;
  }

  #open(): ReadableFile {
    return (this.#file ??= new ReadableFile(this.#lent.path));
  }
}
