// For tests that hold many states of one store against the model at once.
import { expect } from 'vitest';
import { scratchDirectory } from './scratch.js';

export const coded = (code, message = '') => expect.objectContaining({ code, message: expect.stringMatching(message) });

/** The options for each cadence of the manual, without `keepValues`. */
export const CADENCES = {
  'a snapshot each version': () => ({ directory: scratchDirectory() }),
  'a journal each version': () => ({ directory: scratchDirectory(), journalEvery: { versions: 1 } }),
  'journals and snapshots': () => ({
    directory: scratchDirectory(),
    journalEvery: { versions: 1 },
    snapshotEvery: { versions: 3 },
  }),
  'timed snapshots': () => ({ directory: scratchDirectory(), snapshotEvery: { ms: 5 } }),
  'manual snapshots': () => ({ directory: scratchDirectory(), snapshotEvery: 'manual' }),
};

/** Keys of four bytes, as `packedBlock` makes them. */
export const wordKeys = (count) => Array.from({ length: count }, (_, n) => new Uint8Array(Uint32Array.of(n).buffer));

/** Values in hex, as comparing many arrays is slow. */
export const inHex = (values) => values.map((value) => value && Buffer.from(value).toString('hex'));
