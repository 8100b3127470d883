// Reads every block back from the journal, as an indexer would.
import { equalHashes } from '../../commitment/bits.js';
import { AldbaranError } from '../../errors.js';
import type { Commit, Hyades } from '../../index.js';

/** Returns the number of writes, each of which it has taken as a key and a value of its own. */
export async function readFeed(history: Hyades, latest: Commit): Promise<number> {
  let count = 0;
  let lastRoot: Uint8Array | undefined;
  for await (const { root, writes } of history.blocks()) {
    for (const { key } of writes) if (key.length > 0) count++;
    lastRoot = root;
  }
  if (lastRoot && equalHashes(lastRoot, latest.root)) return count;
  throw new AldbaranError('ROOT_MISMATCH', `the feed did not end with version ${latest.version}`);
}
