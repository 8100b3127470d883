import { AldbaranError } from '../../errors.js';
import type { Addon } from '../../addon/addon.js';
import { Chunk, sizeBitsFor } from './chunk.js';

/**
 * Keeps every chunk it has made. Shared memory is freed only once each thread that saw it has collected its garbage,
 * which a shard thread rarely does, so dropping chunks would use more memory than keeping them.
 */
export class ChunkPool {
  readonly #bySize: { chunks: Chunk[]; next: number }[] = [];
  bytes = 0;

  clear(): void {
    this.#bySize.length = this.bytes = 0;
  }

  take(byteLength: number, rowCount: number, addon: Addon | undefined): Chunk {
    const sizeBits = sizeBitsFor(byteLength, rowCount);
    const size = (this.#bySize[sizeBits] ??= { chunks: [], next: 0 });
    // Chunks come back in the order they left, so the search goes on from the last find.
    for (let left = size.chunks.length; left > 0; left--) {
      const chunk = size.chunks[size.next];
      size.next = (size.next + 1) % size.chunks.length;
      if (chunk.take()) return chunk;
    }
    try {
      const chunk = Chunk.create(sizeBits, addon);
      size.chunks.push(chunk);
      this.bytes += chunk.buffer.byteLength;
      return chunk;
    } catch (cause) {
      throw new AldbaranError('OUT_OF_MEMORY', 'there is no memory left to stage writes in', { cause });
    }
  }
}
