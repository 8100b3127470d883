// A path is a chain of reads, each of which needs the one before, so alone it keeps a cold disk idle most of the time.
// The scout goes down many paths at once, a read at a time, and tells the disk what each will need next. It verifies
// nothing and gives out nothing: the queries that follow it find their pages in memory.
import { LEAF_DEPTH } from '../../commitment/constants.js';
import { bitAt } from '../../commitment/bits.js';
import { rowStream, type Address } from '../format/address.js';
import type { PageReader } from './page-reader.js';
import { childOf } from './stored-top.js';
import { EntryReader } from './streams.js';

/** A path, and how far it has come. */
export interface Trail {
  keyHash: Uint8Array;
  address: Address;
}

/** Returns whether the trail now waits for the disk, and so has more to do. */
function advance(pages: PageReader, entry: EntryReader, trail: Trail, hintsNodes: boolean): boolean {
  for (let minDepth = 0; ; minDepth = entry.depth + 1) {
    const { sequence, stream, offset } = trail.address;
    entry.read(sequence, stream, offset);
    if (entry.depth === LEAF_DEPTH) {
      pages.willRead({ sequence, stream: rowStream(stream), offset: entry.rowOffset });
      return false;
    }
    if (entry.depth < minDepth) return false;
    const side = bitAt(trail.keyHash, entry.depth);
    trail.address = childOf(entry, side);
    if (!hintsNodes) continue;
    pages.willRead(childOf(entry, 1 - side));
    if (pages.willRead(trail.address)) return true;
  }
}

/** Hostile files could make a path far longer than a key. */
const MAX_ROUNDS = 64;

export function scout(pages: PageReader, trails: Trail[]): void {
  const entry = new EntryReader(pages);
  const hintsNodes = pages.waits.nodes.isCold;
  try {
    pages.verifying(() => {
      if (hintsNodes) for (const { address } of trails) pages.willRead(address);
      for (let round = 0; round < MAX_ROUNDS && trails.length > 0; round++) {
        trails = trails.filter((trail) => advance(pages, entry, trail, hintsNodes));
      }
    });
  } catch {
    // The query that needs what failed will meet it again.
  }
}
