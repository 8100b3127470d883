// An archive stands in for the files from the first to `through`. Its blocks are listed in index pages, which are read
// one at a time, as are the pages of its records. Its footer lists both kinds.
import { inflateRawSync } from 'node:zlib';
import { checksum } from '../../addon/checksum.js';
import { ByteReader, ByteWriter } from '../../commitment/varint.js';
import { advancePlace, firstPlace, MAX_BLOCK_BYTES, PACKED_FIELDS, trackOf, writePlace, type Place } from './blocks.js';
import { corruptFile } from './faults.js';
import type { FileBytes } from './file-bytes.js';
import {
  cutRecordList,
  readFlag,
  readRecordList,
  readRecordPage,
  writeRecordPages,
  type PagedRecords,
} from './record-pages.js';
import { lastCommit, type SnapshotRecord } from './record.js';
import { beginFooter, endFooter, openFooter, readChecksum, writeChecksum, type FileEnding } from './trailer.js';

export const BLOCKS_PER_INDEX_PAGE = 512;
const MAX_LISTING_BYTES = 32;

// Both tables start with a first place, as track and offset, so that one search serves them.
export const TRACK = 0;
export const OFFSET = 1;
export const POSITION = 2;
export const LENGTH = 3;
export const CHECKSUM = 4;
/** Numbers for each block of an index page: the five above. */
export const BLOCK_FIELDS = 5;
const BLOCK_POSITION = 5;
/** Numbers for each index page: the five above, and where its first block is. */
export const PAGE_FIELDS = 6;

export interface ArchiveFields {
  /** One more than that of the archive it supersedes. */
  generation: number;
  isCompressed: boolean;
  /** Ascending. The last is the file that later ones follow. */
  records: readonly SnapshotRecord[];
}

export interface Archive extends Omit<ArchiveFields, 'records'>, PagedRecords {
  id: Uint8Array;
  fileBytes: number;
  through: number;
  recordCount: number;
  /** That of `through`. */
  last: SnapshotRecord;
  /** `PAGE_FIELDS` numbers for each. */
  indexPages: Float64Array;
  /** Where the blocks end. */
  blocksEnd: number;
}

/** Collects the blocks as they are written, and gives all that follows them in the file. */
export class ArchiveEnding {
  readonly #index = new ByteWriter();
  readonly #pageList = new ByteWriter();
  #pageCount = 0;
  #page = { start: 0, blockCount: 0, blockBytes: 0 };
  #previousPage = firstPlace();
  #previous = firstPlace();

  /** `list` is that of `PackedBlocks`. */
  add(list: Float64Array): void {
    for (let at = 0; at < list.length; at += PACKED_FIELDS) {
      const place = { lane: list[at], sequence: list[at + 1], offset: list[at + 2] };
      if (this.#page.blockCount++ === 0) {
        writePlace(this.#pageList, this.#previousPage, place);
        this.#previousPage = place;
      } else writePlace(this.#index, this.#previous, place);
      this.#previous = place;
      this.#index.varint(list[at + 3]);
      writeChecksum(this.#index, list[at + 4]);
      this.#page.blockBytes += list[at + 3];
      if (this.#page.blockCount === BLOCKS_PER_INDEX_PAGE) this.#endPage();
    }
  }

  #endPage(): void {
    const { start, blockCount, blockBytes } = this.#page;
    if (blockCount === 0) return;
    const { length, written } = this.#index;
    this.#pageList.varint(blockBytes);
    this.#pageList.varint(length - start);
    writeChecksum(this.#pageList, checksum(written, start, length - start, 0));
    this.#pageCount++;
    this.#page = { start: length, blockCount: 0, blockBytes: 0 };
  }

  /** `index` has the pages of both kinds. */
  finish({ generation, isCompressed, records }: ArchiveFields): FileEnding & { index: Uint8Array } {
    this.#endPage();
    const output = beginFooter(records[0].suiteName);
    output.varint(generation);
    output.byte(Number(isCompressed));
    writeRecordPages(this.#index, output, records);
    output.varint(this.#pageCount);
    output.bytes(this.#pageList.written);
    return { index: this.#index.written, ...endFooter(output, 'archive') };
  }
}

function readBlockLength(input: ByteReader): number {
  const length = input.varint();
  if (length === 0 || length > MAX_BLOCK_BYTES) throw input.fail('a block has an impossible length');
  return length;
}

type Index = Pick<Archive, 'indexPages' | 'blocksEnd'>;

function readPageList(input: ByteReader, bodyBytes: number): Index {
  const count = input.varint();
  if (count > input.remaining) throw input.fail('it ends too early');
  const indexPages = new Float64Array(count * PAGE_FIELDS);
  let [blocksEnd, indexBytes] = [0, 0];
  for (let at = 0, place = firstPlace(); at < indexPages.length; at += PAGE_FIELDS) {
    advancePlace(input, place);
    const [blockBytes, length] = [input.varint(), input.varint()];
    if (length === 0 || length > BLOCKS_PER_INDEX_PAGE * MAX_LISTING_BYTES)
      throw input.fail('an index page is too long');
    indexPages.set(
      [trackOf(place.lane, place.sequence), place.offset, indexBytes, length, readChecksum(input), blocksEnd],
      at,
    );
    blocksEnd += blockBytes;
    indexBytes += length;
  }
  if (blocksEnd + indexBytes !== bodyBytes) throw input.fail('the blocks do not add up to the length of the file');
  for (let at = 0; at < indexPages.length; at += PAGE_FIELDS) indexPages[at + POSITION] += blocksEnd;
  return { indexPages, blocksEnd };
}

/** Format 1 lists every block in its footer. Cut after a place, a part of that list reads like an index page. */
function cutBlockList(input: ByteReader, bodyBytes: number): Index {
  const pages: number[] = [];
  const place = firstPlace();
  let blocksEnd = 0;
  for (let left = input.varint(); left > 0; left -= BLOCKS_PER_INDEX_PAGE) {
    advancePlace(input, place);
    const [track, offset, start, blockPosition] = [
      trackOf(place.lane, place.sequence),
      place.offset,
      input.offset,
      blocksEnd,
    ];
    for (let block = 0; block < Math.min(left, BLOCKS_PER_INDEX_PAGE); block++) {
      if (block > 0) advancePlace(input, place);
      blocksEnd += readBlockLength(input);
      readChecksum(input);
    }
    const length = input.offset - start;
    pages.push(track, offset, bodyBytes + start, length, checksum(input.source, start, length, 0), blockPosition);
  }
  if (blocksEnd !== bodyBytes) throw input.fail('the blocks do not add up to the length of the file');
  return { indexPages: Float64Array.from(pages), blocksEnd };
}

export function readArchive(file: FileBytes): Archive {
  const { input, format, id, suiteName, fileBytes, bodyBytes } = openFooter(file, 'archive');
  const generation = input.varint();
  if (generation >= 2 ** 32) throw input.fail('the generation is out of range');
  const isCompressed = readFlag(input);
  const { start, ...list } =
    format === 1 ? cutRecordList(input, suiteName) : { ...readRecordList(input), start: undefined };
  const lastPage = list.recordPages.at(-1);
  if (!lastPage) throw input.fail('the newest version is not kept');
  const recordsPosition = bodyBytes + (start ?? -(lastPage.offset + lastPage.length));
  const index = format === 1 ? cutBlockList(input, bodyBytes) : readPageList(input, recordsPosition);
  if (input.remaining > 0) throw input.fail('the blocks do not add up to the length of the file');
  const paged = { ...list, format, suiteName, recordsPosition };
  const last = readRecordPage(file, paged, list.recordPages.length - 1)[lastPage.count - 1];
  if (lastCommit(last).isDropped) throw input.fail('the newest version is not kept');
  const recordCount = lastPage.firstIndex + lastPage.count;
  return { id, fileBytes, generation, isCompressed, through: last.sequence, recordCount, last, ...paged, ...index };
}

/** Fills `blocks` with `BLOCK_FIELDS` numbers for each block of the page, and returns how many blocks that is. */
export function readIndexPage(file: FileBytes, archive: Archive, page: number, blocks: Float64Array): number {
  const fail = (problem: string): Error => corruptFile(file.path, `in index page ${page}, ${problem}`);
  const fields = archive.indexPages.subarray(page * PAGE_FIELDS);
  const input = new ByteReader(file.read(fields[POSITION], fields[LENGTH]), fail);
  if (checksum(input.source, 0, fields[LENGTH], 0) !== fields[CHECKSUM]) throw fail('the checksum is wrong');
  const track = fields[TRACK];
  const place: Place = { lane: Math.floor(track / 2 ** 32), sequence: track % 2 ** 32, offset: fields[OFFSET] };
  let [count, position] = [0, fields[BLOCK_POSITION]];
  for (; input.remaining > 0 && count < BLOCKS_PER_INDEX_PAGE; count++) {
    if (count > 0) advancePlace(input, place);
    const at = count * BLOCK_FIELDS;
    blocks[at + TRACK] = trackOf(place.lane, place.sequence);
    blocks[at + OFFSET] = place.offset;
    blocks[at + POSITION] = position;
    position += blocks[at + LENGTH] = readBlockLength(input);
    blocks[at + CHECKSUM] = readChecksum(input);
  }
  const end = fields.length > PAGE_FIELDS ? fields[PAGE_FIELDS + BLOCK_POSITION] : archive.blocksEnd;
  if (input.remaining > 0 || position !== end) throw fail('the blocks do not add up');
  return count;
}

/** The segments of a block, from its bytes in the file. */
export function openBlock(
  stored: Uint8Array,
  listedChecksum: number,
  isCompressed: boolean,
  fail: (problem: string) => Error,
): ByteReader {
  if (checksum(stored, 0, stored.length, 0) !== listedChecksum) throw fail('the checksum is wrong');
  if (!isCompressed) return new ByteReader(stored, fail);
  try {
    return new ByteReader(inflateRawSync(stored, { maxOutputLength: MAX_BLOCK_BYTES }), fail);
  } catch {
    throw fail('the compressed data is invalid');
  }
}
