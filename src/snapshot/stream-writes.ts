// Writes a snapshot's streams straight from the shards' buffers, in few large calls.
import type { WritableFile } from './files.js';
import { streamPosition } from './footer.js';
import { isBigStream, paddedLength } from './pages.js';
import { settleAll } from './promises.js';

const WRITES_IN_FLIGHT = 3;
const BATCH_BYTES = 32 * 2 ** 20;

export interface SealedStream {
  stream: number;
  /** Payload bytes. */
  length: number;
  /** `paddedLength(length)` bytes. */
  pages: Uint8Array;
  digest: number;
}

export interface Batch {
  buffers: Uint8Array[];
  position: number;
  end: number;
  isDirect: boolean;
}

/** Lays the streams out from `start`. What lies between two batches is never written, and reads as zeros. */
export function planBatches(
  streams: readonly SealedStream[],
  start: number,
  isAligned: (bytes: Uint8Array) => boolean,
): Batch[] {
  const batches: Batch[] = [];
  for (const { length, pages } of streams) {
    let batch = batches.at(-1);
    const position = streamPosition(batch?.end ?? start, length);
    const isDirect = isBigStream(length) && isAligned(pages);
    if (batch?.end !== position || batch.isDirect !== isDirect || batch.end - batch.position >= BATCH_BYTES) {
      batches.push((batch = { buffers: [], position, end: position, isDirect }));
    }
    const bytes = paddedLength(length);
    batch.buffers.push(pages.length === bytes ? pages : pages.subarray(0, bytes));
    batch.end += bytes;
  }
  return batches;
}

export async function writeBatches(file: WritableFile, batches: readonly Batch[]): Promise<void> {
  // The two kinds never run together: a cached folio may span bytes that a direct write is changing.
  for (const isDirect of [true, false]) {
    const queue = batches.filter((batch) => batch.isDirect === isDirect).values();
    const drain = async (): Promise<void> => {
      for (const { buffers, position } of queue) await file.write(buffers, position, isDirect);
    };
    await settleAll(Array.from({ length: isDirect ? WRITES_IN_FLIGHT : 1 }, drain));
  }
}
