// An archive stands in for the snapshots from the first to `through`. Its footer lists those kept, and the blocks.
import { crc32, inflateRawSync } from 'node:zlib';
import { HASH_BYTES } from '../../commitment/constants.js';
import type { ByteReader } from '../../commitment/varint.js';
import { Block, FIRST_PLACE, MAX_BLOCK_BYTES, readPlace, writePlace, type Place } from './blocks.js';
import { corruptFile } from './faults.js';
import type { FileBytes } from './file-bytes.js';
import { lastCommit, needsJournal, readRecord, writeRecord, type SnapshotRecord } from './record.js';
import { beginFooter, endFooter, openFooter, readChecksum, writeChecksum, type FileEnding } from './trailer.js';

export interface BlockEntry extends Place {
  position: number;
  length: number;
  checksum: number;
}

export interface ArchiveFields {
  /** One more than that of the archive it supersedes. */
  generation: number;
  isCompressed: boolean;
  /** Ascending. The last is the snapshot that later files follow. */
  records: readonly SnapshotRecord[];
}

export interface Archive extends ArchiveFields {
  id: Uint8Array;
  fileBytes: number;
  through: number;
  blocks: readonly BlockEntry[];
  /** The sequences whose journal is kept whole. */
  journals: ReadonlySet<number>;
}

export function encodeArchiveFooter(fields: ArchiveFields, blocks: readonly BlockEntry[]): FileEnding {
  const output = beginFooter(fields.records[0].suiteName);
  output.varint(fields.generation);
  output.byte(Number(fields.isCompressed));
  output.varint(fields.records.length);
  for (const record of fields.records) {
    output.bytes(record.id);
    writeRecord(output, record);
    for (const { isDropped } of record.commits) output.byte(isDropped ? 1 : 0);
  }
  output.varint(blocks.length);
  blocks.forEach((block, index) => {
    writePlace(output, blocks[index - 1] ?? FIRST_PLACE, block);
    output.varint(block.length);
    writeChecksum(output, block.checksum);
  });
  return endFooter(output, 'archive');
}

function readFlag(input: ByteReader): boolean {
  const flag = input.byte();
  if (flag > 1) throw input.fail('a flag is neither 0 nor 1');
  return flag === 1;
}

function readRecords(input: ByteReader, suiteName: string): SnapshotRecord[] {
  const records: SnapshotRecord[] = [];
  for (let left = input.varint(); left > 0; left--) {
    const record = { id: input.bytes(HASH_BYTES), ...readRecord(input), suiteName };
    for (const commit of record.commits) commit.isDropped = readFlag(input);
    const previous = records.at(-1);
    if (
      previous &&
      (record.sequence <= previous.sequence || record.commits[0].version <= lastCommit(previous).version)
    ) {
      throw input.fail('the snapshots are out of order');
    }
    if (needsJournal(record) && record.sequence !== (previous?.sequence ?? 0) + 1) {
      throw input.fail('a kept version lacks the snapshot before it');
    }
    records.push(record);
  }
  if (records.length === 0 || lastCommit(records[records.length - 1]).isDropped) {
    throw input.fail('the newest version is not kept');
  }
  return records;
}

export function readArchive(file: FileBytes): Archive {
  const { input, id, suiteName, fileBytes, bodyBytes } = openFooter(file, 'archive');
  const generation = input.varint();
  if (generation >= 2 ** 32) throw input.fail('the generation is out of range');
  const isCompressed = readFlag(input);
  const records = readRecords(input, suiteName);
  const blocks: BlockEntry[] = [];
  let position = 0;
  for (let left = input.varint(); left > 0; left--) {
    const { lane, sequence, offset } = readPlace(input, blocks.at(-1) ?? FIRST_PLACE);
    const length = input.varint();
    if (length === 0 || length > MAX_BLOCK_BYTES) throw input.fail('a block has an impossible length');
    blocks.push({ lane, sequence, offset, position, length, checksum: readChecksum(input) });
    position += length;
  }
  if (position !== bodyBytes || input.remaining > 0)
    throw input.fail('the blocks do not add up to the length of the file');
  const journals = new Set(records.filter(needsJournal).map(({ sequence }) => sequence));
  return {
    id,
    fileBytes,
    generation,
    isCompressed,
    records,
    through: records[records.length - 1].sequence,
    blocks,
    journals,
  };
}

export function readBlock(file: FileBytes, archive: Archive, index: number): Block {
  const fail = (problem: string): Error => corruptFile(file.path, `in block ${index}, ${problem}`);
  const { position, length, checksum } = archive.blocks[index];
  let bytes = file.read(position, length);
  if (crc32(bytes) !== checksum) throw fail('the checksum is wrong');
  if (archive.isCompressed) {
    try {
      bytes = new Uint8Array(inflateRawSync(bytes, { maxOutputLength: MAX_BLOCK_BYTES }));
    } catch {
      throw fail('the compressed data is invalid');
    }
  }
  return new Block(bytes, fail);
}
