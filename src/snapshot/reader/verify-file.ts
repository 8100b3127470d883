// Holds every byte of one file against a checksum, without regard to any other file.
import { Pacer } from '../../runtime/pacer.js';
import { describeFile, readContent, type ChainFile } from '../directory/file-description.js';
import { allocateFresh, READ_OFFSET, ReadableFile } from '../directory/readable-file.js';
import { JOURNAL_STREAM } from '../format/address.js';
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
import { listSegments, MAX_SEGMENTS, SEGMENT_FIELDS } from '../format/blocks.js';
import { corruptFile } from '../format/faults.js';
import { sectionOf, type Footer } from '../format/footer.js';
import { addDigests, checkPage, PAGE_BYTES, PAGE_PAYLOAD_BYTES, sealedLength } from '../format/pages.js';
import { readRecordPage } from '../format/record-pages.js';
import { canFollow, type SnapshotRecord } from '../format/record.js';

const READ_BYTES = 2 ** 20;
/** Padding is shorter than a page. */
const ZEROS = new Uint8Array(PAGE_BYTES);

/** Reads a file from its start to `end`, in large pieces. What it gives is good until the next call. */
function forwardReader(file: ReadableFile, end: number): (position: number, length: number) => Uint8Array {
  const buffer = allocateFresh(READ_OFFSET + Math.min(READ_BYTES, end)).subarray(READ_OFFSET);
  let [start, held] = [0, 0];
  return (position, length) => {
    if (position + length > start + held) {
      [start, held] = [position, Math.min(buffer.length, end - position)];
      file.read(start, held, () => buffer.subarray(0, held));
    }
    return buffer.subarray(position - start, position - start + length);
  };
}

function* verifySnapshot(file: ReadableFile, footer: Footer): Generator<number, void> {
  const fail = (problem: string): Error => corruptFile(file.path, problem);
  const read = forwardReader(file, footer.bodyBytes);
  const checkPadding = (from: number, to: number): void => {
    if (to > from && Buffer.compare(read(from, to - from), ZEROS.subarray(0, to - from)) !== 0)
      throw fail('its padding is not zero');
  };
  let digest = 0;
  let end = 0;
  for (const stream of [JOURNAL_STREAM, ...footer.streams]) {
    const { sequence, position, length } = sectionOf(footer, stream);
    checkPadding(end, position);
    for (let page = 0, left = length; left > 0; page++, left -= PAGE_PAYLOAD_BYTES) {
      const payloadBytes = Math.min(left, PAGE_PAYLOAD_BYTES);
      const bytes = read(position + page * PAGE_BYTES, sealedLength(payloadBytes));
      digest = addDigests(digest, checkPage(bytes, 0, payloadBytes, { sequence, stream, firstPage: page }, fail));
      yield bytes.length;
    }
    end = position + sealedLength(length);
  }
  checkPadding(end, footer.bodyBytes);
  if (digest !== footer.digest) throw fail('its pages are not those that its footer was written for');
}

function* verifyArchive(file: ReadableFile, archive: Archive): Generator<number, void> {
  let previous: SnapshotRecord | undefined;
  for (const [page, { length }] of archive.recordPages.entries()) {
    const records = readRecordPage(file, archive, page);
    if (previous && !canFollow(previous, records[0])) throw corruptFile(file.path, 'its snapshots are out of order');
    previous = records.at(-1);
    yield length;
  }
  const read = forwardReader(file, archive.blocksEnd);
  const blocks = new Float64Array(BLOCKS_PER_INDEX_PAGE * BLOCK_FIELDS);
  const segments = new Float64Array(MAX_SEGMENTS * SEGMENT_FIELDS);
  for (let page = 0; page < archive.indexPages.length / PAGE_FIELDS; page++) {
    const count = readIndexPage(file, archive, page, blocks);
    for (let block = 0, row = 0; block < count; block++, row += BLOCK_FIELDS) {
      const fail = (problem: string): Error =>
        corruptFile(file.path, `in block ${page * BLOCKS_PER_INDEX_PAGE + block}, ${problem}`);
      const stored = read(blocks[row + POSITION], blocks[row + LENGTH]);
      const segmentCount = listSegments(
        openBlock(stored, blocks[row + CHECKSUM], archive.isCompressed, fail),
        segments,
      );
      if (segmentCount === 0 || segments[TRACK] !== blocks[row + TRACK] || segments[OFFSET] !== blocks[row + OFFSET]) {
        throw fail('the first segment is not the one listed');
      }
      yield stored.length;
    }
  }
}

/** Yields the bytes of each step. The file may have any name. */
export function* verifyFileSteps(path: string): Generator<number, ChainFile> {
  const file = new ReadableFile(path);
  try {
    const content = readContent(file);
    yield* 'indexPages' in content ? verifyArchive(file, content) : verifySnapshot(file, content);
    return describeFile(content);
  } finally {
    file.close();
  }
}

/** Rejects with CORRUPT_FILE, MISSING_FILE or UNSUPPORTED_FORMAT. */
export function verifyFile(path: string): Promise<ChainFile> {
  return new Pacer().run(verifyFileSteps(path));
}
