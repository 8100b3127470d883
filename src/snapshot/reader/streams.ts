// Entries and rows by address, over anything that can find the bytes of a stream.
import { MAX_KEY_BYTES, MAX_VALUE_BYTES } from '../../commitment/constants.js';
import { copyRange, viewOf } from '../../runtime/flat.js';
import { EntryDecoder, MAX_ENTRY_BYTES } from '../format/entries.js';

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
  readonly #streams: Streams;
  headerLength = 0;
  keyLength = 0;
  /** -1 for a delete. */
  valueLength = 0;
  /** Where the row is in the streams' bytes, or -1 if it is not all there. */
  at = -1;

  constructor(streams: Streams) {
    this.#streams = streams;
  }

  /** Returns the length of the whole row. */
  measure(sequence: number, stream: number, offset: number): number {
    const streams = this.#streams;
    const at = streams.seek(sequence, stream, offset);
    const { bytes } = streams;
    if (streams.available >= 2 && (bytes[at] | bytes[at + 1]) < 0x80) {
      this.headerLength = 2;
      this.keyLength = bytes[at];
      this.valueLength = bytes[at + 1] - 1;
      const length = 2 + this.keyLength + Math.max(this.valueLength, 0);
      this.at = length <= streams.available ? at : -1;
      return length;
    }
    this.at = -1;
    this.headerLength = 0;
    this.keyLength = this.#length(sequence, stream, offset, MAX_KEY_BYTES);
    this.valueLength = this.#length(sequence, stream, offset, MAX_VALUE_BYTES + 1) - 1;
    return this.headerLength + this.keyLength + Math.max(this.valueLength, 0);
  }

  #length(sequence: number, stream: number, offset: number, max: number): number {
    const streams = this.#streams;
    for (let value = 0, shift = 0; shift < 28; shift += 7) {
      const at = streams.seek(sequence, stream, offset + this.headerLength++);
      const byte = streams.bytes[at];
      value |= (byte & 0x7f) << shift;
      if (byte < 0x80 && value <= max) return value;
      if (byte < 0x80) break;
    }
    throw streams.blame([sequence], 'a journal row is too long');
  }
}
