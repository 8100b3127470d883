// Has the shards copy and checksum a commit's journal pages, so that the calling thread never touches them.
import { addDigests, PAGE_PAYLOAD_BYTES } from '../../snapshot/format/pages.js';
import type { PageSealer } from '../../snapshot/writer/writer.js';
import { releasePages } from '../shard/page-pool.js';
import type { JournalPiece } from '../shard/shard.js';
import type { Shards } from '../shard/shards.js';
import type { Chunk } from '../staging/chunk.js';

/** A share is worth its message, and fits a block of the shard's page pool. */
const MIN_SHARE_PAGES = 256;
const MAX_SHARE_PAGES = 2048;

/** `onCopied` gets a promise that settles when the chunks are no longer read. */
export function journalSealer(
  shards: Shards,
  chunks: readonly Chunk[],
  sequence: number,
  onCopied: (copied: Promise<unknown>) => void,
): PageSealer {
  return async ({ head, length, firstPage }) => {
    const pageCount = length / PAGE_PAYLOAD_BYTES;
    const sharePages = Math.min(Math.max(Math.ceil(pageCount / shards.all.length), MIN_SHARE_PAGES), MAX_SHARE_PAGES);
    const calls = [];
    let chunkIndex = 0;
    let chunkOffset = 0;
    for (let page = 0; page < pageCount; page += sharePages) {
      const pieces: JournalPiece[] = page === 0 ? [head] : [];
      let wanted = Math.min(sharePages, pageCount - page) * PAGE_PAYLOAD_BYTES - (page === 0 ? head.length : 0);
      while (wanted > 0) {
        const { id, byteLength } = chunks[chunkIndex];
        const taken = Math.min(wanted, byteLength - chunkOffset);
        pieces.push([id, chunkOffset, (chunkOffset += taken)]);
        wanted -= taken;
        if (chunkOffset === byteLength) [chunkIndex, chunkOffset] = [chunkIndex + 1, 0];
      }
      calls.push(shards.next().call('sealJournal', pieces, sequence, firstPage + page));
    }
    onCopied(Promise.allSettled(calls));
    const shares = await Promise.all(calls);
    const pages = shares.map((share) => share.pages);
    return {
      pages,
      digest: shares.reduce((sum, share) => addDigests(sum, share.digest), 0),
      release: () => pages.forEach(releasePages),
    };
  };
}
