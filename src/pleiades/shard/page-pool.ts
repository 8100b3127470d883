// Shared memory for pages on their way to disk. A shard fills it, and the calling thread releases it once written.
import { PAGE_BYTES } from '../../snapshot/format/pages.js';
import { Trimmer } from '../staging/trimmer.js';
import type { Addon } from '../../addon/addon.js';

const MIN_BLOCK_BYTES = 2 ** 23;

/** A block's first word counts the allocations in it that are not yet released. */
function useCountOf(buffer: ArrayBufferLike): Int32Array {
  return new Int32Array(buffer, 0, 1);
}

export function releasePages(pages: Uint8Array): void {
  Atomics.sub(useCountOf(pages.buffer), 0, 1);
}

/** Makes one allocation of two, if the second starts where the first ends. */
export function joinPages(first: Uint8Array, second: Uint8Array): Uint8Array | undefined {
  if (second.buffer !== first.buffer || second.byteOffset !== first.byteOffset + first.length) return undefined;
  releasePages(second);
  return new Uint8Array(first.buffer, first.byteOffset, first.length + second.length);
}

interface Block {
  bytes: Uint8Array;
  useCount: Int32Array;
  used: number;
  /** Since the last trim. */
  wasUsed: boolean;
}

export class PagePool {
  readonly #addon: Addon | undefined;
  readonly #hugePages: boolean;
  readonly #trimmer = new Trimmer(() => this.#trim());
  #blocks: Block[] = [];
  readonly #totalBytes: BigInt64Array;

  constructor(addon: Addon | undefined, hugePages: boolean, totalBytes: BigInt64Array) {
    this.#totalBytes = totalBytes;
    this.#addon = addon;
    this.#hugePages = hugePages;
  }

  /** Whole pages come aligned for direct I/O, where the addon can tell an address. The contents are arbitrary. */
  allocate(length: number): Uint8Array {
    const alignment = length % PAGE_BYTES === 0 ? PAGE_BYTES : 1;
    for (const block of this.#blocks) {
      if (Atomics.load(block.useCount, 0) === 0) block.used = 0;
      const start = Math.ceil(block.used / alignment) * alignment;
      if (start + length > block.bytes.length) continue;
      Atomics.add(block.useCount, 0, 1);
      block.used = start + length;
      block.wasUsed = true;
      return block.bytes.subarray(start, block.used);
    }
    this.#addBlock(Math.max(MIN_BLOCK_BYTES, Math.ceil(1.25 * length)));
    return this.allocate(length);
  }

  #trim(): boolean {
    this.#blocks = this.#blocks.filter((block) => {
      const isNeeded = block.wasUsed || Atomics.load(block.useCount, 0) > 0;
      block.wasUsed = false;
      if (isNeeded) return true;
      this.#addon?.discardPages(block.bytes);
      Atomics.sub(this.#totalBytes, 0, BigInt(block.bytes.buffer.byteLength));
      return false;
    });
    return this.#blocks.length > 0;
  }

  #addBlock(length: number): void {
    const whole = new Uint8Array(new SharedArrayBuffer(length + 2 * PAGE_BYTES));
    if (this.#hugePages) this.#addon?.adviseHugePages(whole);
    const start = 2 * PAGE_BYTES - ((this.#addon?.misalignment(whole) ?? 0) % PAGE_BYTES);
    this.#blocks.push({
      bytes: whole.subarray(start, start + length),
      useCount: useCountOf(whole.buffer),
      used: 0,
      wasUsed: true,
    });
    this.#trimmer.start();
    Atomics.add(this.#totalBytes, 0, BigInt(whole.length));
  }
}
