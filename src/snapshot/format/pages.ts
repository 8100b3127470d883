// Every stream of a snapshot is cut into pages that carry their own checksum, so a read checks only what it touches.
import { checksum } from '../../addon/checksum.js';
import { viewOf } from '../../runtime/flat.js';
import { JOURNAL_STREAM } from './address.js';

export const PAGE_BYTES = 4096;
const CHECKSUM_BYTES = 4;
export const PAGE_PAYLOAD_BYTES = PAGE_BYTES - CHECKSUM_BYTES;
/** Streams from this size are aligned in the file, for O_DIRECT; below it the padding would cost too much. */
const BIG_STREAM_BYTES = 32 * 1024;

export interface PagePlace {
  sequence: number;
  stream: number;
  firstPage: number;
}

export function isBigStream(payloadBytes: number): boolean {
  return payloadBytes >= BIG_STREAM_BYTES;
}

export function alignToPage(position: number): number {
  return Math.ceil(position / PAGE_BYTES) * PAGE_BYTES;
}

export function sealedLength(payloadBytes: number): number {
  return payloadBytes + CHECKSUM_BYTES * Math.ceil(payloadBytes / PAGE_PAYLOAD_BYTES);
}

/** What a stream takes in the file. */
export function paddedLength(payloadBytes: number): number {
  return isBigStream(payloadBytes) ? alignToPage(sealedLength(payloadBytes)) : sealedLength(payloadBytes);
}

/** Digests add up, so a stream may be sealed in parts on any threads. */
export function addDigests(a: number, b: number): number {
  return (a + b) >>> 0;
}

/** The seed makes a page that is whole but misplaced fail too. */
function seedOf({ sequence, stream, firstPage }: PagePlace, page: number): number {
  return (Math.imul(sequence, 0x9e3779b1) + Math.imul(stream, 0x85ebca6b) + firstPage + page) >>> 0;
}

/** Checksums pages whose payload is already in place, and returns their digest. */
export function stampPages(target: Uint8Array, payloadBytes: number, place: PagePlace): number {
  const view = viewOf(target);
  let digest = 0;
  for (let page = 0, left = payloadBytes; left > 0; page++, left -= PAGE_PAYLOAD_BYTES) {
    const end = page * PAGE_BYTES + Math.min(left, PAGE_PAYLOAD_BYTES);
    const sum = checksum(target, page * PAGE_BYTES, end - page * PAGE_BYTES, seedOf(place, page));
    view.setUint32(end, sum, true);
    digest = addDigests(digest, sum);
  }
  return digest;
}

/** Spreads the pieces over pages, checksums them, and returns their digest. */
export function sealPages(target: Uint8Array, pieces: readonly Uint8Array[], place: PagePlace): number {
  let length = 0;
  for (const piece of pieces) {
    for (let done = 0; done < piece.length;) {
      const count = Math.min(piece.length - done, PAGE_PAYLOAD_BYTES - (length % PAGE_PAYLOAD_BYTES));
      const position = length + CHECKSUM_BYTES * Math.floor(length / PAGE_PAYLOAD_BYTES);
      target.set(count === piece.length ? piece : piece.subarray(done, done + count), position);
      done += count;
      length += count;
    }
  }
  return stampPages(target, length, place);
}

/** Whether a full page has the checksum that the first page of `place` would. */
export function isPageWhole(page: Uint8Array, place: PagePlace): boolean {
  return checksum(page, 0, PAGE_PAYLOAD_BYTES, seedOf(place, 0)) === viewOf(page).getUint32(PAGE_PAYLOAD_BYTES, true);
}

/** Holds the first page of `place`, whose payload is at `start`, against the checksum after it, and returns that. */
export function checkPage(
  bytes: Uint8Array,
  start: number,
  length: number,
  place: PagePlace,
  fail: (problem: string) => Error,
): number {
  const sum = checksum(bytes, start, length, seedOf(place, 0));
  const end = start + length;
  if (sum === (bytes[end] | (bytes[end + 1] << 8) | (bytes[end + 2] << 16) | (bytes[end + 3] << 24)) >>> 0) return sum;
  const stream = place.stream === JOURNAL_STREAM ? 'the journal' : `stream ${place.stream}`;
  throw fail(`page ${place.firstPage} of ${stream} fails its checksum`);
}
