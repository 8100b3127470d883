// Finds a place in an archive: its index page, then its block, then its run. Pages and blocks are kept in the cache.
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
import { listRuns, MAX_RUNS, RUN_FIELDS, trackOf } from '../format/blocks.js';
import { corruptFile } from '../format/faults.js';
import type { FileBytes } from '../format/file-bytes.js';
import type { PageCache } from './page-cache.js';

// In the cache, these stand in the place of a stream, under the sequence that no snapshot has.
const INDEX_PAGE = 1;
const BLOCK = 2;
const RECENT_SLOTS = 256;

// What is parsed on its way to the cache. Every use is synchronous.
const listedBlocks = new Float64Array(BLOCKS_PER_INDEX_PAGE * BLOCK_FIELDS);
const listedRuns = new Float64Array(MAX_RUNS * RUN_FIELDS);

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

function isInRun(runs: Float64Array, run: number, track: number, offset: number): boolean {
  return (
    runs[run + TRACK] === track && offset >= runs[run + OFFSET] && offset < runs[run + OFFSET] + runs[run + LENGTH]
  );
}

export class ArchiveBlocks {
  /** How many bytes of the run follow the place last found. */
  available = 0;

  readonly #cache: PageCache;
  readonly #file: FileBytes;
  /** The last block of each few tracks. A walk mostly stays in them, which saves two searches. */
  readonly #recent = new Int32Array(RECENT_SLOTS);
  /** Where in the cache's numbers the last run was. The next is mostly that one or a neighbour. */
  #lastRun = 0;

  /** What `file` reads may lie in the cache. */
  constructor(cache: PageCache, file: FileBytes) {
    this.#cache = cache;
    this.#file = file;
  }

  /** The place's position in the cache, or -1 if the archive lacks it. */
  seek(archive: Archive, lane: number, sequence: number, offset: number): number {
    const track = trackOf(lane, sequence);
    const slot = (2 * sequence + (lane & 1)) & (RECENT_SLOTS - 1);
    const recent = this.#cache.find(0, BLOCK, this.#recent[slot]);
    const found = recent < 0 ? -1 : this.#seekInBlock(recent, track, offset);
    if (found >= 0) return found;

    const { indexPages } = archive;
    const page = findRow(indexPages, 0, indexPages.length / PAGE_FIELDS, PAGE_FIELDS, track, offset) / PAGE_FIELDS;
    if (page < 0) return -1;
    const first = this.#indexPage(archive, page) / 8;
    const row = findRow(this.#cache.numbers, first, this.#cache.tag, BLOCK_FIELDS, track, offset);
    const block = (this.#recent[slot] = page * BLOCKS_PER_INDEX_PAGE + (row - first) / BLOCK_FIELDS);
    const cached = this.#cache.find(0, BLOCK, block);
    return this.#seekInBlock(cached < 0 ? this.#loadBlock(archive, block, row) : cached, track, offset);
  }

  /** For the block just found or loaded. */
  #seekInBlock(position: number, track: number, offset: number): number {
    const { numbers, tag: runCount } = this.#cache;
    const first = position >> 3;
    const end = first + runCount * RUN_FIELDS;
    let run = (this.#lastRun - first) % RUN_FIELDS === 0 ? this.#lastRun : first;
    if (run >= first && run < end)
      run +=
        offset < numbers[run + OFFSET]
          ? -RUN_FIELDS
          : offset < numbers[run + OFFSET] + numbers[run + LENGTH]
            ? 0
            : RUN_FIELDS;
    if (run < first || run >= end || !isInRun(numbers, run, track, offset)) {
      run = findRow(numbers, first, runCount, RUN_FIELDS, track, offset);
      if (run < first || !isInRun(numbers, run, track, offset)) return -1;
    }
    this.#lastRun = run;
    const within = offset - numbers[run + OFFSET];
    this.available = (numbers[run + LENGTH] - within) | 0;
    return (position + runCount * RUN_FIELDS * 8 + numbers[run + POSITION] + within) | 0;
  }

  #indexPage(archive: Archive, page: number): number {
    const cache = this.#cache;
    const cached = cache.find(0, INDEX_PAGE, page);
    if (cached >= 0) return cached;
    const count = readIndexPage(this.#file, archive, page, listedBlocks);
    const position = cache.allocate(count * BLOCK_FIELDS * 8);
    cache.numbers.set(listedBlocks.subarray(0, count * BLOCK_FIELDS), position / 8);
    cache.put(0, INDEX_PAGE, page, position, count);
    return position;
  }

  /** In the cache, a block is its list of runs and then its bytes. */
  #loadBlock(archive: Archive, block: number, row: number): number {
    const cache = this.#cache;
    const fail = (problem: string): Error => corruptFile(this.#file.path, `in block ${block}, ${problem}`);
    const listedChecksum = cache.numbers[row + CHECKSUM];
    const stored = this.#file.read(cache.numbers[row + POSITION], cache.numbers[row + LENGTH]);
    const input = openBlock(stored, listedChecksum, archive.isCompressed, fail);
    const fieldCount = listRuns(input, listedRuns) * RUN_FIELDS;
    const position = cache.allocate(fieldCount * 8 + input.source.length);
    // The bytes go first, as they may be in the very place that the runs take.
    cache.bytes.set(input.source, position + fieldCount * 8);
    cache.numbers.set(listedRuns.subarray(0, fieldCount), position / 8);
    cache.put(0, BLOCK, block, position, fieldCount / RUN_FIELDS);
    return position;
  }
}
