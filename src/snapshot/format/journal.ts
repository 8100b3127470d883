// Reads rows from a journal, which may lie in a snapshot, an archive or a file still being written.
import { ByteReader } from '../../commitment/varint.js';
import type { Span } from './pages.js';
import { MAX_ROW_HEADER_BYTES, readRow, readRowHeader, type Row } from './rows.js';

const WINDOW_BYTES = 128 * 1024;

export interface ByteSource {
  /** At least the byte at `offset`, and if it can the `ahead` bytes from there. Throws if there is no such byte. */
  span(offset: number, ahead: number): Span;
  fail(problem: string): Error;
}

/** Allocates only for bytes that are really there, whatever length a damaged row claims. */
export function readBytes(source: ByteSource, offset: number, length: number): Uint8Array {
  const pieces: Uint8Array[] = [];
  for (let done = 0; done < length; done += pieces[pieces.length - 1].length) {
    const { bytes, start } = source.span(offset + done, length - done);
    pieces.push(bytes.subarray(offset + done - start, offset + length - start));
  }
  return pieces.length === 1 ? pieces[0] : Buffer.concat(pieces);
}

function rowLength(input: ByteReader): number {
  const start = input.offset;
  const { keyLength, valueLength } = readRowHeader(input);
  return input.offset - start + keyLength + Math.max(valueLength, 0);
}

/** The bytes of the row at the offset, header included. */
export function readRowAt(source: ByteSource, offset: number): Uint8Array {
  const { bytes, start } = source.span(offset, MAX_ROW_HEADER_BYTES);
  let header = bytes.subarray(offset - start, offset - start + MAX_ROW_HEADER_BYTES);
  // A short header is either the journal's end or cut by a block's; it is whole once two numbers have ended.
  while (header.length < MAX_ROW_HEADER_BYTES && header.filter((byte) => byte < 0x80).length < 2) {
    header = readBytes(source, offset, header.length + 1);
  }
  return readBytes(source, offset, rowLength(new ByteReader(header, source.fail)));
}

/** The rows from one offset to another. Their arrays are views, which must not be changed. */
export function* readRows(source: ByteSource, from: number, to: number): Generator<Row & { offset: number }> {
  for (let start = from; start < to;) {
    const input = new ByteReader(readBytes(source, start, Math.min(to - start, WINDOW_BYTES)), source.fail);
    const isLastWindow = start + input.remaining === to;
    while (input.remaining >= (isLastWindow ? 1 : MAX_ROW_HEADER_BYTES)) {
      const position = input.offset;
      const length = rowLength(input);
      const offset = start + position;
      if (offset + length > to) throw source.fail('a journal row runs past the end of its commit');
      input.offset = position;
      const isInWindow = length <= input.remaining;
      const { key, value } = readRow(
        isInWindow ? input : new ByteReader(readBytes(source, offset, length), source.fail),
      );
      yield { key, value, offset };
      input.offset = position + length;
    }
    start += input.offset;
  }
}
