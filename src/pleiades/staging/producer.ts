import { checkNoArguments, checkNoOptions, extraFields, refuseFields } from '../../commitment/extras.js';
import { describe } from '../../commitment/guards.js';
import { typeError } from '../../errors.js';
import { findAddon } from '../../addon/addon.js';
import type { HashOption } from '../../commitment/suite.js';
import type { SharedBatch } from '../../state/types.js';
import type { PackedWrites } from '../types.js';
import { Chunk, countRows, releaseAll } from './chunk.js';
import { checkPacked } from '../../writes/packed.js';
import { ChunkPool } from './pool.js';
import { Stager } from './stager.js';

const ADVICE = "a batch takes its version from the store's commit({ version })";

/**
 * Stages writes on any thread, so that they never pass through the thread that owns the store.
 *
 * @example
 * const producer = new Producer();
 * producer.put(key, value);
 * parentPort.postMessage(producer.seal()); // The store's thread gives it to writeShared.
 */
export class Producer {
  readonly #stager = new Stager(new ChunkPool(), findAddon());

  constructor(options?: { hash?: HashOption });
  constructor(...extra: unknown[]) {
    // A batch holds no hashes, so it suits any suite.
    const { hash: _hash, ...unknown } = extraFields('new Producer', extra);
    refuseFields('new Producer', unknown, 'Pleiades.open(options) configures the store');
  }

  put(key: Uint8Array, value: Uint8Array): void;
  put(key: Uint8Array, value: Uint8Array, options?: unknown, next?: unknown): void {
    if (options !== undefined || next !== undefined) checkNoOptions('put', [options, next], ADVICE);
    this.#stager.put(key, value);
  }

  delete(key: Uint8Array): void;
  delete(key: Uint8Array, options?: unknown, next?: unknown): void {
    if (options !== undefined || next !== undefined) checkNoOptions('delete', [options, next], ADVICE);
    this.#stager.delete(key);
  }

  writePacked(writes: PackedWrites): void;
  writePacked(writes: PackedWrites, options?: unknown, next?: unknown): void {
    if (options !== undefined || next !== undefined) checkNoOptions('writePacked', [options, next], ADVICE);
    this.#stager.writePacked(checkPacked(writes));
  }

  /** Drops the writes since the last `seal`. */
  discard(...extra: []): void {
    checkNoArguments('discard', extra);
    releaseAll(this.#stager.drop());
  }

  /** The writes since the last `seal`. Their memory comes back when the store has committed or discarded them. */
  seal(...extra: []): SharedBatch {
    checkNoArguments('seal', extra, ADVICE);
    const chunks = this.#stager.seal();
    return {
      writes: countRows(chunks),
      buffers: chunks.map((chunk) => chunk.buffer),
      generations: chunks.map((chunk) => chunk.generation),
    };
  }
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
