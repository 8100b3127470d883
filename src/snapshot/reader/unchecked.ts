import type { ReadableFile } from '../directory/readable-file.js';
import { PAGE_BYTES, PAGE_PAYLOAD_BYTES } from '../format/pages.js';

const scratch = new Uint8Array(16 * PAGE_BYTES);
const allocate = (length: number): Uint8Array =>
  length <= scratch.length ? scratch.subarray(0, length) : new Uint8Array(length);

function positionOf(offset: number): number {
  return offset + Math.floor(offset / PAGE_PAYLOAD_BYTES) * (PAGE_BYTES - PAGE_PAYLOAD_BYTES);
}

/**
 * A range of a file's journal, in one read of just those bytes. The pages' checksums are skipped, so the caller must hold
 * what it takes against a hash. Good until the next call.
 */
export function readJournalUnchecked(file: Pick<ReadableFile, 'read'>, from: number, to: number): Uint8Array {
  const bytes = file.read(positionOf(from), positionOf(to - 1) + 1 - positionOf(from), allocate);
  if (bytes.length === to - from) return bytes;
  for (let done = PAGE_PAYLOAD_BYTES - (from % PAGE_PAYLOAD_BYTES); from + done < to; done += PAGE_PAYLOAD_BYTES) {
    const start = positionOf(from + done) - positionOf(from);
    bytes.copyWithin(done, start, start + PAGE_PAYLOAD_BYTES);
  }
  return bytes.subarray(0, to - from);
}
