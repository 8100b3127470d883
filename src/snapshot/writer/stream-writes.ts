// Writes a snapshot's streams straight from the shards' buffers, in few large calls.
import type { WritableFile } from '../directory/file-layer.js';
import { streamPosition } from '../format/footer.js';
import { isBigStream } from '../format/pages.js';
import { fileThreads } from '../../runtime/machine.js';
import { settleAll } from '../../runtime/promises.js';

const BATCH_BYTES = 32 * 2 ** 20;

/** Streams that follow each other in memory as they will in the file: all of them big, or none. */
export interface SealedStreams {
  streams: number[];
  /** Payload bytes; none is 0. */
  lengths: number[];
  /** `paddedLength` bytes of each. */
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
  groups: readonly SealedStreams[],
  start: number,
  isAligned: (bytes: Uint8Array) => boolean,
): Batch[] {
  const batches: Batch[] = [];
  for (const { lengths, pages } of groups) {
    let batch = batches.at(-1);
    const position = streamPosition(batch?.end ?? start, lengths[0]);
    const isDirect = isBigStream(lengths[0]) && isAligned(pages);
    if (batch?.end !== position || batch.isDirect !== isDirect || batch.end - batch.position >= BATCH_BYTES) {
      batches.push((batch = { buffers: [], position, end: position, isDirect }));
    }
    batch.buffers.push(pages);
    batch.end += pages.length;
  }
  return batches;
}

export async function writeBatches(file: WritableFile, batches: readonly Batch[]): Promise<void> {
  // One of Node's file threads is left for the host's own calls.
  const writesInFlight = Math.max(fileThreads() - 1, 1);
  // The two kinds never run together: a cached folio may span bytes that a direct write is changing.
  for (const isDirect of [true, false]) {
    const queue = batches.filter((batch) => batch.isDirect === isDirect).values();
    const drain = async (): Promise<void> => {
      for (const { buffers, position } of queue) await file.write(buffers, position, isDirect);
    };
    await settleAll(Array.from({ length: isDirect ? writesInFlight : 1 }, drain));
  }
}
