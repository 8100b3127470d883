// Finds a place in an archive: its index page, then its block, then its segment. Pages and blocks are kept in the cache.
import type { ReadableFile } from '../directory/readable-file.js';
import {
  BLOCK_FIELDS,
  BLOCKS_PER_INDEX_PAGE,
  CHECKSUM,
  LENGTH,
  OFFSET,
  openBlock,
  PAGE_FIELDS,
  POSITION,
  readIndexPage,
  TRACK,
  type Archive,
} from '../format/archive.js';
import { listSegments, MAX_SEGMENTS, SEGMENT_FIELDS, trackOf } from '../format/blocks.js';
import { corruptFile } from '../format/faults.js';
import type { FileBytes } from '../format/file-bytes.js';
import type { PageCache } from './page-cache.js';

// In the cache, these stand in the place of a stream, and the edition in that of a sequence.
const INDEX_PAGE = -1;
const BLOCK = -2;
export const ARCHIVE_EXTENT = -3;
const RECENT_SLOTS = 256;

// What is parsed on its way to the cache. Every use is synchronous.
const listedBlocks = new Float64Array(BLOCKS_PER_INDEX_PAGE * BLOCK_FIELDS);
const listedSegments = new Float64Array(MAX_SEGMENTS * SEGMENT_FIELDS);

/** Where the last of `count` rows at or before the place starts, or a number below `first`. */
function findRow(
  table: Float64Array,
  first: number,
  count: number,
  fields: number,
  track: number,
  offset: number,
): number {
  let low = 0;
  for (let high = count; low < high;) {
    const middle = (low + high) >>> 1;
    const own = table[first + middle * fields + TRACK];
    if (own < track || (own === track && table[first + middle * fields + OFFSET] <= offset)) low = middle + 1;
    else high = middle;
  }
  return first + (low - 1) * fields;
}

function isInSegment(segments: Float64Array, segment: number, track: number, offset: number): boolean {
  return (
    segments[segment + TRACK] === track &&
    offset >= segments[segment + OFFSET] &&
    offset < segments[segment + OFFSET] + segments[segment + LENGTH]
  );
}

export class ArchiveBlocks {
  /** How many bytes of the segment follow the place last found. */
  available = 0;
  /** Raising it voids what the cache has of the archive. */
  edition = 0;

  readonly #cache: PageCache;
  readonly #file: FileBytes;
  /** The last block of each few tracks. A walk mostly stays in them, which saves two searches. */
  readonly #recent = new Int32Array(RECENT_SLOTS);
  /** Where in the cache's numbers the last segment was. The next is mostly that one or a neighbour. */
  #lastSegment = 0;
  /** Where in the cache's numbers the block last searched for is listed. */
  #listing = 0;

  /** What `file` reads may lie in the cache. */
  constructor(cache: PageCache, file: FileBytes) {
    this.#cache = cache;
    this.#file = file;
  }

  /** The place's position in the cache, or -1 if the archive lacks it. */
  seek(archive: Archive, lane: number, sequence: number, offset: number): number {
    const track = trackOf(lane, sequence);
    const slot = (2 * sequence + (lane & 1)) & (RECENT_SLOTS - 1);
    const recent = this.#cache.find(this.edition, BLOCK, this.#recent[slot]);
    const found = recent < 0 ? -1 : this.#seekInBlock(recent, track, offset);
    if (found >= 0) return found;

    const block = this.#findBlock(archive, track, offset);
    if (block < 0) return -1;
    const cached = this.#cache.find(this.edition, BLOCK, (this.#recent[slot] = block));
    return this.#seekInBlock(cached < 0 ? this.#loadBlock(archive, block, this.#listing) : cached, track, offset);
  }

  /** As the page reader's. */
  willRead(archive: Archive, lane: number, sequence: number, offset: number, file: ReadableFile): boolean {
    const block = this.#findBlock(archive, trackOf(lane, sequence), offset);
    if (block < 0 || this.#cache.find(this.edition, BLOCK, block) >= 0) return false;
    file.willRead(this.#cache.numbers[this.#listing + POSITION], this.#cache.numbers[this.#listing + LENGTH]);
    return true;
  }

  /** The number of the last block that starts at or before the place, or -1. */
  #findBlock(archive: Archive, track: number, offset: number): number {
    const { indexPages } = archive;
    const page = findRow(indexPages, 0, indexPages.length / PAGE_FIELDS, PAGE_FIELDS, track, offset) / PAGE_FIELDS;
    if (page < 0) return -1;
    const first = this.#indexPage(archive, page) / 8;
    this.#listing = findRow(this.#cache.numbers, first, this.#cache.tag, BLOCK_FIELDS, track, offset);
    return page * BLOCKS_PER_INDEX_PAGE + (this.#listing - first) / BLOCK_FIELDS;
  }

  /** For the block just found or loaded. */
  #seekInBlock(position: number, track: number, offset: number): number {
    const { numbers, tag: segmentCount } = this.#cache;
    const first = position >> 3;
    const end = first + segmentCount * SEGMENT_FIELDS;
    let segment = (this.#lastSegment - first) % SEGMENT_FIELDS === 0 ? this.#lastSegment : first;
    if (segment >= first && segment < end)
      segment +=
        offset < numbers[segment + OFFSET]
          ? -SEGMENT_FIELDS
          : offset < numbers[segment + OFFSET] + numbers[segment + LENGTH]
            ? 0
            : SEGMENT_FIELDS;
    if (segment < first || segment >= end || !isInSegment(numbers, segment, track, offset)) {
      segment = findRow(numbers, first, segmentCount, SEGMENT_FIELDS, track, offset);
      if (segment < first || !isInSegment(numbers, segment, track, offset)) return -1;
    }
    this.#lastSegment = segment;
    const within = offset - numbers[segment + OFFSET];
    this.available = (numbers[segment + LENGTH] - within) | 0;
    return (position + segmentCount * SEGMENT_FIELDS * 8 + numbers[segment + POSITION] + within) | 0;
  }

  #indexPage(archive: Archive, page: number): number {
    const cache = this.#cache;
    const cached = cache.find(this.edition, INDEX_PAGE, page);
    if (cached >= 0) return cached;
    const count = readIndexPage(this.#file, archive, page, listedBlocks);
    const position = cache.allocate(count * BLOCK_FIELDS * 8);
    cache.numbers.set(listedBlocks.subarray(0, count * BLOCK_FIELDS), position / 8);
    cache.put(this.edition, INDEX_PAGE, page, position, count);
    return position;
  }

  /** In the cache, a block is its list of segments and then its bytes. */
  #loadBlock(archive: Archive, block: number, row: number): number {
    const cache = this.#cache;
    const fail = (problem: string): Error => corruptFile(this.#file.path, `in block ${block}, ${problem}`);
    const listedChecksum = cache.numbers[row + CHECKSUM];
    const stored = this.#file.read(cache.numbers[row + POSITION], cache.numbers[row + LENGTH]);
    const input = openBlock(stored, listedChecksum, archive.isCompressed, fail);
    const fieldCount = listSegments(input, listedSegments) * SEGMENT_FIELDS;
    const position = cache.allocate(fieldCount * 8 + input.source.length);
    // The bytes go first, as they may be in the very place that the segments take.
    cache.bytes.set(input.source, position + fieldCount * 8);
    cache.numbers.set(listedSegments.subarray(0, fieldCount), position / 8);
    cache.put(this.edition, BLOCK, block, position, fieldCount / SEGMENT_FIELDS);
    return position;
  }
}
