// A file's journal while it is written. Shards bring whole pages, and the pages that two of them share are joined here.
import { JOURNAL_STREAM } from '../format/address.js';
import { addDigests, PAGE_BYTES, PAGE_PAYLOAD_BYTES, sealedLength, sealPages, stampPages } from '../format/pages.js';

/** Consecutive rows, laid out in the pages that they touch. Those that they fill alone have their checksum. */
export interface JournalPart {
  pages: Uint8Array;
  rowBytes: number;
  /** Of those checksums. */
  digest: number;
}

/** Whole pages that follow each other in the file. */
export interface PageRun {
  firstPage: number;
  buffers: Uint8Array[];
}

export class JournalPages {
  /** Payload bytes so far. */
  length = 0;
  digest = 0;
  /** Until they are written. */
  readonly unwritten = new Set<PageRun>();
  readonly #sequence: number;
  /** The payload after the last whole page. */
  readonly tail = new Uint8Array(PAGE_PAYLOAD_BYTES);

  constructor(sequence: number) {
    this.#sequence = sequence;
  }

  get #lastPage(): number {
    return Math.floor(this.length / PAGE_PAYLOAD_BYTES);
  }

  /** The payload bytes before the first page that is still to be written. */
  get writtenLength(): number {
    for (const { firstPage } of this.unwritten) return firstPage * PAGE_PAYLOAD_BYTES;
    return this.#lastPage * PAGE_PAYLOAD_BYTES;
  }

  /** Returns the pages that are now whole. They are views of the parts'. */
  append(parts: readonly JournalPart[]): PageRun {
    const run: PageRun = { firstPage: this.#lastPage, buffers: [] };
    for (const { pages, rowBytes, digest } of parts) {
      const [firstPage, headBytes] = [this.#lastPage, this.length % PAGE_PAYLOAD_BYTES];
      this.length += rowBytes;
      this.digest = addDigests(this.digest, digest);
      const [wholePages, tailBytes] = [this.#lastPage - firstPage, this.length % PAGE_PAYLOAD_BYTES];
      if (wholePages === 0) {
        this.tail.set(pages.subarray(headBytes, tailBytes), headBytes);
        continue;
      }
      if (headBytes > 0) {
        pages.set(this.tail.subarray(0, headBytes));
        const place = { sequence: this.#sequence, stream: JOURNAL_STREAM, firstPage };
        this.digest = addDigests(this.digest, stampPages(pages, PAGE_PAYLOAD_BYTES, place));
      }
      this.tail.set(pages.subarray(wholePages * PAGE_BYTES, wholePages * PAGE_BYTES + tailBytes));
      run.buffers.push(pages.subarray(0, wholePages * PAGE_BYTES));
    }
    return run;
  }

  /** The last, short page. Nothing is appended afterwards. */
  finish(): PageRun {
    const tail = this.tail.subarray(0, this.length % PAGE_PAYLOAD_BYTES);
    const pages = new Uint8Array(sealedLength(tail.length));
    const place = { sequence: this.#sequence, stream: JOURNAL_STREAM, firstPage: this.#lastPage };
    this.digest = addDigests(this.digest, sealPages(pages, [tail], place));
    return { firstPage: this.#lastPage, buffers: [pages] };
  }
}

/** A page's payload, unless it is in the file alone. */
export function findPage(
  { length, tail, unwritten }: { length: number; tail: Uint8Array; unwritten: Iterable<PageRun> },
  page: number,
): Uint8Array | undefined {
  const lastPage = Math.floor(length / PAGE_PAYLOAD_BYTES);
  if (page >= lastPage) return tail.subarray(0, page === lastPage ? length % PAGE_PAYLOAD_BYTES : 0);
  for (const { firstPage, buffers } of unwritten) {
    let at = (page - firstPage) * PAGE_BYTES;
    for (let i = 0; at >= 0 && i < buffers.length; at -= buffers[i++].length) {
      if (at < buffers[i].length) return buffers[i].subarray(at, at + PAGE_PAYLOAD_BYTES);
    }
  }
  return undefined;
}
