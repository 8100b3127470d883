import { checkNoOptions, extraFields, refuseFields } from '../../commitment/extras.js';
import { describe } from '../../commitment/guards.js';
import { typeError } from '../../errors.js';
import { findAddon } from '../../addon/addon.js';
import type { PackedWrites } from '../types.js';
import { Chunk, countRows, releaseAll } from './chunk.js';
import { checkPacked } from '../../writes/packed.js';
import { ChunkPool } from './pool.js';
import { Stager } from './stager.js';

/** A handle to writes in shared memory. It survives `postMessage`, and can be given to `writeShared` once. */
export interface SharedBatch {
  readonly writes: number;
  readonly buffers: readonly SharedArrayBuffer[];
  readonly generations: readonly number[];
}

const ADVICE = "a batch takes its version from the store's commit({ version })";

/** Stages writes on any thread, so that they never pass through the thread that owns the store. */
export class Producer {
  readonly #stager = new Stager(new ChunkPool(), findAddon());

  constructor() {
    // A batch holds no hashes, so it suits any suite.
    const { hash: _hash, ...unknown } = extraFields('new Producer', arguments, 0);
    refuseFields('new Producer', unknown, 'Pleiades.open(options) configures the store');
  }

  put(key: Uint8Array, value: Uint8Array): void {
    if (arguments.length > 2) checkNoOptions('put', arguments, 2, ADVICE);
    this.#stager.put(key, value);
  }

  delete(key: Uint8Array): void {
    if (arguments.length > 1) checkNoOptions('delete', arguments, 1, ADVICE);
    this.#stager.delete(key);
  }

  writePacked(writes: PackedWrites): void {
    if (arguments.length > 1) checkNoOptions('writePacked', arguments, 1, ADVICE);
    this.#stager.writePacked(checkPacked(writes));
  }

  /** Drops the writes since the last `seal`. */
  discard(): void {
    checkNoOptions('discard', arguments, 0);
    releaseAll(this.#stager.drop());
  }

  /** The writes since the last `seal`. Their memory comes back when the store has committed or discarded them. */
  seal(): SharedBatch {
    checkNoOptions('seal', arguments, 0, ADVICE);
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
