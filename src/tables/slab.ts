// Leaves are cut from shared slabs. Most are soon dropped, and memory of its own would cost each more than reading it.
import { copyBytesAt } from '../writes/key-list.js';

const SLAB_BYTES = 64 * 1024;
let buffer = new ArrayBuffer(0);
let slab = new Uint8Array(buffer);
let used = 0;

/** A copy that never changes. It holds on to its whole slab. */
export function newLeaf(source: Uint8Array, start: number, length: number): Uint8Array {
  if (used + length > slab.length) {
    slab = new Uint8Array((buffer = new ArrayBuffer(SLAB_BYTES)));
    used = 0;
  }
  copyBytesAt(slab, used, source, start, length);
  used += length;
  return new Uint8Array(buffer, used - length, length);
}
