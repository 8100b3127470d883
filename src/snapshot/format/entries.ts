// A stream holds the nodes changed since the last snapshot, depth first: left, right, then their parent.
// native/tree/save.c writes the same bytes, and the byte-identity tests hold the two together.
import { HASH_BYTES, LEAF_DEPTH, MAX_VERSION } from '../../commitment/constants.js';
import { PARTITION_BITS } from '../../commitment/partitions.js';
import { MAX_VARINT_BYTES, type ByteWriter } from '../../commitment/varint.js';
import type { Leaf } from '../../proof/tree.js';
import { TOP_STREAM, type Address } from './address.js';

export const LEAF_TAG = 0x01;
/** The low four bits are the reference kinds of the left and the right child. */
export const INNER_TAG = 0x10;

/** Earlier in this stream of this snapshot: the distance back. */
const INTERNAL = 0;
/** In this stream of an older snapshot: snapshots back, offset. */
const EXTERNAL = 1;
/** From the top stream to a partition's: snapshots back (0 or more), stream, offset. */
const CROSSING = 2;

export const MAX_ENTRY_BYTES = 2 + HASH_BYTES + 7 * MAX_VARINT_BYTES;

export interface LeafEntry extends Leaf {
  kind: 'leaf';
  /** Where the key and the value are, in the journal of the entry's own stretch. */
  rowOffset: number;
}

export interface InnerEntry {
  kind: 'inner';
  hash: Uint8Array;
  version: number;
  depth: number;
  children: [Address, Address];
}

export type Entry = LeafEntry | InnerEntry;

function referenceKind(from: Address, to: Address): number {
  if (to.stream !== from.stream) return CROSSING;
  return to.sequence === from.sequence ? INTERNAL : EXTERNAL;
}

function writeReference(output: ByteWriter, from: Address, to: Address): void {
  const kind = referenceKind(from, to);
  if (kind === INTERNAL) return output.varint(from.offset - to.offset);
  output.varint(from.sequence - to.sequence);
  if (kind === CROSSING) output.varint(to.stream);
  output.varint(to.offset);
}

export function writeEntry(output: ByteWriter, at: Address, entry: Entry): void {
  if (entry.kind === 'leaf') {
    output.byte(LEAF_TAG);
    output.bytes(entry.keyHash);
    output.bytes(entry.valueHash);
    output.varint(entry.version);
    output.varint(entry.rowOffset);
    return;
  }
  const [left, right] = entry.children;
  output.byte(INNER_TAG | (referenceKind(at, left) << 2) | referenceKind(at, right));
  output.byte(entry.depth);
  output.bytes(entry.hash);
  output.varint(entry.version);
  writeReference(output, at, left);
  writeReference(output, at, right);
}

/** One entry at a time, as plain numbers. `bytes` must have `MAX_ENTRY_BYTES` from the entry's start on. */
export class EntryDecoder {
  /** Where the inner node's hash, or the leaf's two, are in the bytes. */
  hashesAt = 0;
  /** Where the entry ends in the bytes. */
  end = 0;
  /** LEAF_DEPTH for a leaf. */
  depth = 0;
  version = 0;
  rowOffset = 0;
  /** Sequence, stream and offset of the left child, then of the right one. */
  readonly children = new Uint32Array(6);

  /** False if it is no entry, or none that may stand in this stream. */
  decode(bytes: Uint8Array, start: number, sequence: number, stream: number, offset: number): boolean {
    const tag = bytes[start];
    if (tag === LEAF_TAG) {
      this.hashesAt = start + 1;
      this.end = start + 1 + 2 * HASH_BYTES;
      this.depth = LEAF_DEPTH;
      this.version = this.#varint(bytes);
      this.rowOffset = this.#varint(bytes);
      const partition = ((bytes[start + 1] << 8) | bytes[start + 2]) >> (16 - PARTITION_BITS);
      return partition === stream && this.version <= MAX_VERSION && this.rowOffset <= Number.MAX_SAFE_INTEGER;
    }
    this.depth = bytes[start + 1];
    this.hashesAt = start + 2;
    this.end = start + 2 + HASH_BYTES;
    this.version = this.#varint(bytes);
    return (
      (tag & 0xf0) === INNER_TAG &&
      this.depth < PARTITION_BITS === (stream === TOP_STREAM) &&
      this.version <= MAX_VERSION &&
      this.#reference(bytes, 0, (tag >> 2) & 3, sequence, stream, offset) &&
      this.#reference(bytes, 3, tag & 3, sequence, stream, offset)
    );
  }

  /** Every reference leads strictly backwards or downwards, so no walk can loop. */
  #reference(bytes: Uint8Array, at: number, kind: number, sequence: number, stream: number, offset: number): boolean {
    const { children } = this;
    const back = this.#varint(bytes);
    if (kind === INTERNAL) {
      children[at] = sequence;
      children[at + 1] = stream;
      children[at + 2] = offset - back;
      return back > 0 && back <= offset;
    }
    const childStream = kind === CROSSING ? this.#varint(bytes) : stream;
    const childOffset = this.#varint(bytes);
    children[at] = sequence - back;
    children[at + 1] = childStream;
    children[at + 2] = childOffset;
    const leadsOn =
      kind === CROSSING ? stream === TOP_STREAM && childStream < TOP_STREAM : kind === EXTERNAL && back > 0;
    return leadsOn && back < sequence && childOffset < 2 ** 32;
  }

  /** Infinity for one that does not end. */
  #varint(bytes: Uint8Array): number {
    let at = this.end;
    let value = 0;
    // Four bytes fit a small integer, which is much the quicker.
    for (let shift = 0; shift < 28; shift += 7) {
      const byte = bytes[at++];
      value |= (byte & 0x7f) << shift;
      if (byte >= 0x80) continue;
      this.end = at;
      return value;
    }
    return this.#longVarint(bytes, at, value);
  }

  #longVarint(bytes: Uint8Array, at: number, value: number): number {
    for (let scale = 2 ** 28; at < this.end + MAX_VARINT_BYTES; scale *= 0x80) {
      const byte = bytes[at++];
      value += (byte & 0x7f) * scale;
      if (byte >= 0x80) continue;
      this.end = at;
      return value;
    }
    return Infinity;
  }
}
