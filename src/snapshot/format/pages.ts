// Every stream of a snapshot is cut into pages that carry their own checksum, so a read checks only what it touches.
import { crc32 } from 'node:zlib';
import { TOP_STREAM } from './address.js';

export const PAGE_BYTES = 4096;
const CHECKSUM_BYTES = 4;
export const PAGE_PAYLOAD_BYTES = PAGE_BYTES - CHECKSUM_BYTES;
export const JOURNAL_STREAM = TOP_STREAM + 1;
/** Streams from this size are aligned in the file, for O_DIRECT; below it the padding would cost too much. */
const BIG_STREAM_BYTES = 32 * 1024;

export interface PagePlace {
  sequence: number;
  stream: number;
  firstPage: number;
}

/** Consecutive payload bytes of a stream, from the offset `start`. */
export interface Span {
  bytes: Uint8Array;
  start: number;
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

/** zlib's CRC-32 of a part of `bytes`, continued from `seed`. */
export type Checksum = (bytes: Uint8Array, start: number, length: number, seed: number) => number;

let checksum: Checksum = (bytes, start, length, seed) => crc32(bytes.subarray(start, start + length), seed);

/** Lets a thread that has the native core use its faster CRC-32. */
export function useChecksum(faster: Checksum): void {
  checksum = faster;
}

/** The seed makes a page that is whole but misplaced fail too. */
function seedOf({ sequence, stream, firstPage }: PagePlace, page: number): number {
  return (Math.imul(sequence, 0x9e3779b1) + Math.imul(stream, 0x85ebca6b) + firstPage + page) >>> 0;
}

export function viewOf(bytes: Uint8Array): DataView {
  return new DataView(bytes.buffer, bytes.byteOffset, bytes.byteLength);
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

/** Whether the first page of `place`, at `start` with `length` bytes of payload, matches the checksum after it. */
export function isPageSound(
  bytes: Uint8Array,
  view: DataView,
  start: number,
  length: number,
  place: PagePlace,
): boolean {
  return checksum(bytes, start, length, seedOf(place, 0)) === view.getUint32(start + length, true);
}

/** Checks sealed pages and closes up their payload in place. */
export function unsealPages(
  pages: Uint8Array,
  place: PagePlace,
  fail: (problem: string) => Error,
): { payload: Uint8Array; digest: number } {
  const view = viewOf(pages);
  let digest = 0;
  let length = 0;
  for (let page = 0, start = 0; start < pages.length; page++, start += PAGE_BYTES) {
    const end = Math.min(start + PAGE_BYTES, pages.length) - CHECKSUM_BYTES;
    const sum = checksum(pages, start, end - start, seedOf(place, page));
    if (sum !== view.getUint32(end, true)) {
      const stream = place.stream === JOURNAL_STREAM ? 'the journal' : `stream ${place.stream}`;
      throw fail(`page ${place.firstPage + page} of ${stream} fails its checksum`);
    }
    if (page > 0) pages.copyWithin(length, start, end);
    length += end - start;
    digest = addDigests(digest, sum);
  }
  return { payload: pages.subarray(0, length), digest };
}
