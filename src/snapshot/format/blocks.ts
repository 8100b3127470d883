// An archive's body is blocks of segments. A segment is bytes of a stream, filed under the address they were first written at.
import { deflateRawSync } from 'node:zlib';
import { checksum } from '../../addon/checksum.js';
import { ByteWriter, writeVarint, type ByteReader } from '../../commitment/varint.js';
import { copyRange, viewOf } from '../../runtime/flat.js';
import { rowStream } from './address.js';

/** A block is closed before its segments pass this, so that a read of one entry checks, and inflates, little. */
const PLAIN_BLOCK_BYTES = 8 * 1024;
const COMPRESSED_BLOCK_BYTES = 16 * 1024;
/** No block is larger, with all the headers of its segments. */
export const MAX_BLOCK_BYTES = 32 * 1024;

/** An archive's sort key. */
export interface Place {
  lane: number;
  sequence: number;
  offset: number;
}

const MAX_LANE = 2 * rowStream(0);

/** A partition's rows follow its nodes, so compaction can finish one partition at a time. */
export function laneOf(stream: number): number {
  return stream >= rowStream(0) ? 2 * (stream - rowStream(0)) + 1 : 2 * stream;
}

/** A lane and a sequence as one number that sorts as they do. */
export function trackOf(lane: number, sequence: number): number {
  return lane * 2 ** 32 + sequence;
}

export function firstPlace(): Place {
  return { lane: 0, sequence: 0, offset: 0 };
}

/** Each field counts from the previous place's, as long as the fields before it are unchanged. */
export function writePlace(output: ByteWriter, previous: Place, { lane, sequence, offset }: Place): void {
  const isSameLane = lane === previous.lane;
  output.varint(lane - previous.lane);
  output.varint(isSameLane ? sequence - previous.sequence : sequence);
  output.varint(isSameLane && sequence === previous.sequence ? offset - previous.offset : offset);
}

/** Moves the place on to the next one in the input. */
export function advancePlace(input: ByteReader, place: Place): void {
  const laneStep = input.varint();
  const sequenceField = input.varint();
  const offsetField = input.varint();
  place.lane += laneStep;
  place.sequence = laneStep === 0 ? place.sequence + sequenceField : sequenceField;
  place.offset = laneStep === 0 && sequenceField === 0 ? place.offset + offsetField : offsetField;
  if (place.lane > MAX_LANE || place.sequence >= 2 ** 32) throw input.fail('a place is out of range');
}

/** Numbers for each segment in `listSegments`: its track, its offset, its position in the block and its length. */
export const SEGMENT_FIELDS = 4;
/** The shortest segment takes five bytes. */
export const MAX_SEGMENTS = Math.ceil(MAX_BLOCK_BYTES / 5);

/** Returns how many segments the block has. */
export function listSegments(block: ByteReader, segments: Float64Array): number {
  let count = 0;
  for (const place = firstPlace(); block.remaining > 0; count++) {
    advancePlace(block, place);
    const length = block.varint();
    if (length === 0 || length > block.remaining) throw block.fail('a segment does not fit its block');
    segments[SEGMENT_FIELDS * count] = trackOf(place.lane, place.sequence);
    segments[SEGMENT_FIELDS * count + 1] = place.offset;
    segments[SEGMENT_FIELDS * count + 2] = block.offset;
    segments[SEGMENT_FIELDS * count + 3] = length;
    block.offset += length;
    place.offset += length;
  }
  return count;
}

/** Numbers for each block in `PackedBlocks.list`: its first place's three, its stored length and its checksum. */
export const PACKED_FIELDS = 5;

/** Consecutive blocks, in a form that crosses threads without a copy. */
export interface PackedBlocks {
  bytes: Uint8Array;
  list: Float64Array;
}

/** Takes pieces in ascending order, joins those that touch into segments, and cuts the segments into blocks. */
export class BlockPacker {
  readonly #isCompressed: boolean;
  readonly #blockBytes: number;
  readonly #output: ByteWriter;
  readonly #list: number[] = [];
  readonly #block = new Uint8Array(MAX_BLOCK_BYTES);
  readonly #blockView = viewOf(this.#block);
  #blockLength = 0;
  /** The place after the last piece, from which the next segment's counts as in `writePlace`. */
  #lane = 0;
  #sequence = 0;
  #end = 0;
  /** Where the open segment's bytes start, after one byte for their length; 0 if none is open. */
  #segmentStart = 0;

  constructor(isCompressed: boolean, room?: number | ArrayBuffer) {
    this.#isCompressed = isCompressed;
    this.#blockBytes = isCompressed ? COMPRESSED_BLOCK_BYTES : PLAIN_BLOCK_BYTES;
    this.#output = new ByteWriter(room);
  }

  /** Of the blocks that are complete. */
  get length(): number {
    return this.#output.length;
  }

  /** Only a piece longer than a block is split, so an entry never is. */
  add(lane: number, sequence: number, offset: number, source: DataView, start: number, length: number): void {
    for (let done = 0; done < length; done += this.#blockBytes) {
      const count = Math.min(length - done, this.#blockBytes);
      if (this.#blockLength + count > this.#blockBytes) this.#endBlock();
      if (
        offset + done !== this.#end ||
        sequence !== this.#sequence ||
        lane !== this.#lane ||
        this.#segmentStart === 0
      ) {
        this.#startSegment(lane, sequence, offset + done);
      }
      copyRange(this.#blockView, this.#blockLength, source, start + done, count);
      this.#blockLength += count;
      this.#end += count;
    }
  }

  #startSegment(lane: number, sequence: number, offset: number): void {
    this.#endSegment();
    if (this.#blockLength === 0) this.#list.push(lane, sequence, offset);
    const isSameLane = lane === this.#lane;
    let at = writeVarint(this.#block, this.#blockLength, lane - this.#lane);
    at = writeVarint(this.#block, at, isSameLane ? sequence - this.#sequence : sequence);
    at = writeVarint(this.#block, at, isSameLane && sequence === this.#sequence ? offset - this.#end : offset);
    this.#blockLength = this.#segmentStart = at + 1;
    this.#lane = lane;
    this.#sequence = sequence;
    this.#end = offset;
  }

  /** Most segments are one entry or one row, whose length takes the one byte left for it. */
  #endSegment(): void {
    const start = this.#segmentStart;
    if (start === 0) return;
    const length = this.#blockLength - start;
    if (length >= 2 ** 7) {
      const shift = length >= 2 ** 14 ? 2 : 1;
      this.#block.copyWithin(start + shift, start, this.#blockLength);
      this.#blockLength += shift;
    }
    writeVarint(this.#block, start - 1, length);
    this.#segmentStart = 0;
  }

  #endBlock(): void {
    this.#endSegment();
    if (this.#blockLength === 0) return;
    const plain = this.#block.subarray(0, this.#blockLength);
    const bytes = this.#isCompressed ? deflateRawSync(plain) : plain;
    this.#list.push(bytes.length, checksum(bytes, 0, bytes.length, 0));
    this.#output.bytes(bytes);
    this.#blockLength = this.#lane = this.#sequence = this.#end = 0;
  }

  /** The packer is then used up. */
  finish(): PackedBlocks {
    this.#endBlock();
    return { bytes: this.#output.written, list: Float64Array.from(this.#list) };
  }
}
