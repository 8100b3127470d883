// Entries and rows by address, over anything that can find the bytes of a stream.
import { copyRange, viewOf } from '../../runtime/flat.js';
import { EntryDecoder, MAX_ENTRY_BYTES } from '../format/entries.js';
import { MAX_ROW_HEADER_BYTES, RowCursor } from '../format/rows.js';

/** The fields say what the last `seek` found, and the next one may overwrite those bytes. */
export interface Streams {
  bytes: Uint8Array;
  view: DataView;
  /** How many bytes of the stream follow in `bytes`; at least one. */
  available: number;
  /** Whether an entry may go on beyond them. */
  isCut: boolean;
  /** Returns where the address is in `bytes`. Throws if there is no such byte. */
  seek(sequence: number, stream: number, offset: number): number;
  /** The error for bad data in one of these files. */
  blame(sequences: readonly number[], problem: string): Error;
}

export function copyStream(
  streams: Streams,
  { sequence, stream }: { sequence: number; stream: number },
  offset: number,
  length: number,
  target: DataView,
  to: number,
): void {
  for (let done = 0; done < length; done += streams.available) {
    const at = streams.seek(sequence, stream, offset + done);
    copyRange(target, to + done, streams.view, at, Math.min(streams.available, length - done));
  }
}

/** Written out, as a loop's counter and checks would cost as much as the copy. */
export function copyHash(words: Int32Array, to: number, view: DataView, at: number): void {
  words[to] = view.getInt32(at, true);
  words[to + 1] = view.getInt32(at + 4, true);
  words[to + 2] = view.getInt32(at + 8, true);
  words[to + 3] = view.getInt32(at + 12, true);
  words[to + 4] = view.getInt32(at + 16, true);
  words[to + 5] = view.getInt32(at + 20, true);
  words[to + 6] = view.getInt32(at + 24, true);
  words[to + 7] = view.getInt32(at + 28, true);
}

/** The last entry read. It is not yet held against a hash. */
export class EntryReader extends EntryDecoder {
  readonly #streams: Streams;
  readonly #joined = new Uint8Array(MAX_ENTRY_BYTES);
  readonly #joinedView = viewOf(this.#joined);
  /** Of the bytes that `start`, `hashesAt` and `end` point into. */
  view = this.#joinedView;
  start = 0;

  constructor(streams: Streams) {
    super();
    this.#streams = streams;
  }

  read(sequence: number, stream: number, offset: number): void {
    const streams = this.#streams;
    let start = streams.seek(sequence, stream, offset);
    let { bytes, view, available } = streams;
    if (available < MAX_ENTRY_BYTES && (streams.isCut || start + MAX_ENTRY_BYTES > bytes.length)) {
      copyRange(this.#joinedView, 0, view, start, available);
      if (streams.isCut) {
        const next = streams.seek(sequence, stream, offset + available);
        const count = Math.min(streams.available, MAX_ENTRY_BYTES - available);
        copyRange(this.#joinedView, available, streams.view, next, count);
        available += count;
      }
      bytes = this.#joined;
      view = this.#joinedView;
      start = 0;
    }
    this.view = view;
    this.start = start;
    if (this.decode(bytes, start, sequence, stream, offset) && this.end - start <= available) return;
    throw streams.blame([sequence], `no entry stands at ${offset} in stream ${stream} of snapshot ${sequence}`);
  }
}

/** The header of the last row measured. */
export class RowHeader {
  headerLength = 0;
  keyLength = 0;
  /** -1 for a delete. */
  valueLength = 0;
  /** Where the row is in the streams' bytes, or -1 if it is not all there. */
  at = -1;
  readonly #streams: Streams;
  readonly #cursor = new RowCursor();
  readonly #joined = new Uint8Array(MAX_ROW_HEADER_BYTES + 1);

  constructor(streams: Streams) {
    this.#streams = streams;
  }

  /** Returns the length of the whole row. */
  measure(sequence: number, stream: number, offset: number): number {
    const streams = this.#streams;
    let start = streams.seek(sequence, stream, offset);
    const row = this.#cursor.moveTo(streams.bytes, start);
    this.at = row.end - start <= streams.available ? start : -1;
    if (row.keyStart - start > streams.available) {
      // A byte at a time, as the stream may end with the header.
      start = 0;
      for (let length = 0; length === 0 || row.keyStart > length; row.moveTo(this.#joined, 0)) {
        const at = streams.seek(sequence, stream, offset + length);
        this.#joined[length++] = streams.bytes[at];
      }
    }
    if (!row.isWithinLimits) throw streams.blame([sequence], 'a journal row is too long');
    this.headerLength = row.keyStart - start;
    this.keyLength = row.keyLength;
    this.valueLength = row.valueLength;
    return row.end - start;
  }
}
