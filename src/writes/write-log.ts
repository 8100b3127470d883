import { MAX_ROW_HEADER_BYTES, type Row, rowsOf, writeRow } from '../snapshot/format/rows.js';
import type { RevertiblePages, RowPosition } from './write-index.js';

const FIRST_PAGE_BYTES = 1024;
const PAGE_BYTES = 2 ** 19;

interface Page {
  bytes: Uint8Array;
  length: number;
  rowCount: number;
}

/** Writes as rows in private memory. */
export class WriteLog implements RevertiblePages {
  readonly #pages: Page[] = [{ bytes: new Uint8Array(0), length: 0, rowCount: 0 }];

  get pageCount(): number {
    return this.#pages.length;
  }

  get bytes(): number {
    return this.#pages.reduce((sum, { bytes }) => sum + bytes.length, 0);
  }

  bytesOf(page: number): Uint8Array {
    return this.#pages[page].bytes;
  }

  lengthOf(page: number): number {
    return this.#pages[page].length;
  }

  /** For arguments that are known to be good. No value deletes. */
  write(key: Uint8Array, value: Uint8Array | undefined): void {
    const maxBytes = MAX_ROW_HEADER_BYTES + key.length + (value?.length ?? 0);
    let page = this.#pages[this.#pages.length - 1];
    if (page.length + maxBytes > page.bytes.length) {
      const bytes = new Uint8Array(Math.max(maxBytes, FIRST_PAGE_BYTES, Math.min(4 * page.bytes.length, PAGE_BYTES)));
      this.#pages.push((page = { bytes, length: 0, rowCount: 0 }));
    }
    page.length = writeRow(page.bytes, page.length, key, value);
    page.rowCount++;
  }

  /** Views, good until the next `truncate`. */
  usedPages(): Uint8Array[] {
    return this.#pages.filter(({ length }) => length > 0).map(({ bytes, length }) => bytes.subarray(0, length));
  }

  rows(): Iterable<Row> {
    return rowsOf(this.usedPages());
  }

  end(): RowPosition {
    const page = this.#pages.length - 1;
    return { page, offset: this.#pages[page].length, rowCount: this.#pages[page].rowCount };
  }

  truncate({ page, offset, rowCount }: RowPosition): void {
    this.#pages.length = page + 1;
    Object.assign(this.#pages[page], { length: offset, rowCount });
  }
}
