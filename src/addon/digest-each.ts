import type { BatchHasher } from '../commitment/batch.js';
import { HASH_BYTES } from '../commitment/constants.js';

const BATCH_BYTES = 2 ** 16;
const BATCH_MESSAGES = 1024;

// Messages pass through these, as handing the addon a small array would move it off the heap first.
const batch = new Uint8Array(BATCH_BYTES);
const bounds = new Uint32Array(2 * BATCH_MESSAGES);

/** The messages' hashes, one after another. */
export function digestEach(
  hasher: BatchHasher,
  messages: readonly Uint8Array[],
  memory = new ArrayBuffer(messages.length * HASH_BYTES),
): Uint8Array {
  const hashes = new Uint8Array(memory, 0, messages.length * HASH_BYTES);
  for (let first = 0, count = 0; first < messages.length; first += count) {
    const isLarge = messages[first].length > BATCH_BYTES;
    let offset = 0;
    count = 0;
    do {
      const message = messages[first + count];
      if (!isLarge) batch.set(message, offset);
      bounds[2 * count] = offset;
      bounds[2 * count + 1] = message.length;
      offset += message.length;
    } while (++count < BATCH_MESSAGES && offset + (messages[first + count]?.length ?? Infinity) <= BATCH_BYTES);
    const output = first > 0 ? hashes.subarray(first * HASH_BYTES) : hashes;
    hasher.digestMany(count, isLarge ? messages[first] : batch, bounds, output);
  }
  return hashes;
}
