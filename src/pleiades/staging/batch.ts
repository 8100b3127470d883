// A producer's writes on their way to the store: chunks of shared memory, which are handed over and never copied.
import { describe } from '../../commitment/guards.js';
import { typeError } from '../../errors.js';
import type { SharedBatch } from '../../state/types.js';
import { Chunk, countRows } from './chunk.js';

export function batchOf(chunks: readonly Chunk[], hasTables: boolean): SharedBatch {
  for (const chunk of chunks) chunk.hasTables = hasTables;
  return {
    writes: countRows(chunks),
    buffers: chunks.map((chunk) => chunk.buffer),
    generations: chunks.map((chunk) => chunk.generation),
  };
}

export function openBatch(batch: SharedBatch): Chunk[] {
  const { buffers, generations } = Object(batch) as Partial<SharedBatch>;
  if (!Array.isArray(buffers) || !Array.isArray(generations) || !buffers.every(Chunk.isChunkBuffer)) {
    throw typeError(`batch must come from Producer.seal(), directly or by postMessage; got ${describe(batch)}`);
  }
  const chunks = buffers.map((buffer) => new Chunk(buffer));
  const isDistinct = new Set(chunks.map((chunk) => chunk.id)).size === chunks.length;
  if (!isDistinct || !chunks.every((chunk, i) => chunk.awaitsSubmission(generations[i]))) {
    throw typeError('this batch has been written already; a batch can be used once');
  }
  return chunks;
}

/** The rows among which a batch's writes to tables are. */
export function tableRowsIn(chunks: readonly Chunk[]): Uint8Array[] {
  return chunks.filter((chunk) => chunk.hasTables).map((chunk) => chunk.usedRows);
}
