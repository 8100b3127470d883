// A stream holds the nodes changed since the last snapshot, depth first: left, right, then their parent.
// native/tree/save.c writes the same bytes, and the byte-identity tests hold the two together.
import { HASH_BYTES } from '../../commitment/constants.js';
import { MAX_VARINT_BYTES, type ByteReader, type ByteWriter } from '../../commitment/varint.js';
import type { Leaf } from '../../proof/tree.js';
import { TOP_STREAM, type Address } from './address.js';

export const LEAF_TAG = 0x01;
/** The low four bits are the reference kinds of the left and the right child. */
export const INNER_TAG = 0x10;

/** Earlier in this stream of this snapshot: the distance back. */
export const INTERNAL = 0;
/** In this stream of an older snapshot: snapshots back, offset. */
export const EXTERNAL = 1;
/** From the top stream to a partition's: snapshots back (0 or more), stream, offset. */
export const CROSSING = 2;

export const MAX_ENTRY_BYTES = 2 + HASH_BYTES + 7 * MAX_VARINT_BYTES;

export interface LeafEntry extends Leaf {
  kind: 'leaf';
  /** Where the key and the value are, in the journal of the entry's own snapshot. */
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

/** Every reference leads strictly backwards or downwards, so no walk can loop. */
function readReference(input: ByteReader, from: Address, kind: number): Address {
  const back = input.varint();
  if (kind === INTERNAL && back > 0 && back <= from.offset) {
    return { sequence: from.sequence, stream: from.stream, offset: from.offset - back };
  }
  if (kind === EXTERNAL && back > 0 && back < from.sequence) {
    return { sequence: from.sequence - back, stream: from.stream, offset: input.varint() };
  }
  if (kind === CROSSING && from.stream === TOP_STREAM && back < from.sequence) {
    const stream = input.varint();
    if (stream < TOP_STREAM) return { sequence: from.sequence - back, stream, offset: input.varint() };
  }
  throw input.fail('a reference leads nowhere');
}

/** The entry's arrays are views of the reader's bytes. */
export function readEntry(input: ByteReader, at: Address): Entry {
  const tag = input.byte();
  if (tag === LEAF_TAG) {
    const keyHash = input.bytes(HASH_BYTES);
    const valueHash = input.bytes(HASH_BYTES);
    return { kind: 'leaf', keyHash, valueHash, version: input.varint(), rowOffset: input.varint() };
  }
  if ((tag & 0xf0) !== INNER_TAG) throw input.fail(`an entry has the unknown tag ${tag}`);
  const depth = input.byte();
  const hash = input.bytes(HASH_BYTES);
  const version = input.varint();
  const left = readReference(input, at, (tag >> 2) & 3);
  return { kind: 'inner', hash, version, depth, children: [left, readReference(input, at, tag & 3)] };
}
