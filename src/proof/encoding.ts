// The pieces that all proofs share. docs/proofs.md specifies the bytes.
import { equalHashes } from '../commitment/bits.js';
import { HASH_BYTES, MAX_VERSION } from '../commitment/constants.js';
import { ByteReader, ByteWriter } from '../commitment/varint.js';
import { ProofError } from '../errors.js';
import type { Leaf, LeafNode } from './tree.js';

/** The first byte of each kind of proof. */
export const FORMATS = {
  'key proof': 1,
  multiproof: 2,
  'range proof': 3,
  'change proof': 4,
  witness: 5,
  'change page': 6,
  'state chunk': 7,
  'scan proof': 8,
} as const;
export type ProofKind = keyof typeof FORMATS;

/** The first byte of each node of a partial tree. */
export const TAGS = { empty: 0, closed: 1, leaf: 2, inner: 3 } as const;

/** One inner node for each bit, and the leaf. */
export const MAX_PATH_NODES = 257;

export function startProof(kind: ProofKind): ByteWriter {
  const writer = new ByteWriter();
  writer.byte(FORMATS[kind]);
  return writer;
}

/** A reader past the format byte. Its `fail` makes the ProofError for anything else that is wrong with the proof. */
export function openProof(kind: ProofKind, proof: Uint8Array): ByteReader {
  // Some proofs are read twice, and another thread must not change them in between.
  const bytes = proof.buffer instanceof ArrayBuffer ? proof : new Uint8Array(proof);
  const reader = new ByteReader(bytes, (problem) => new ProofError(`Invalid ${kind}: ${problem}`));
  const format = reader.byte();
  if (format === FORMATS[kind]) return reader;
  const actual = Object.entries(FORMATS).find(([, known]) => known === format);
  throw reader.fail(actual ? `it is a ${actual[0]}` : `its format, ${format}, is unknown`);
}

export function requireEnd(reader: ByteReader): void {
  if (reader.remaining > 0) throw reader.fail('bytes follow its end');
}

/** `computed` is undefined for a proof of the empty tree, which is the only kind that the zero root has. */
export function requireRoot(reader: ByteReader, computed: Uint8Array | undefined, root: Uint8Array): void {
  const isEmptyRoot = root.every((byte) => byte === 0);
  if (!computed) {
    if (!isEmptyRoot) throw reader.fail('it is of the empty tree, and the root is not');
  } else if (isEmptyRoot) throw reader.fail('the root is that of the empty tree, and the proof is not');
  else if (!equalHashes(computed, root)) {
    throw reader.fail('it leads to another root (it is altered, or made for another state, key or hash suite)');
  }
}

/** The top node's ceiling is MAX_VERSION: a salt has 52 bits for it, so a higher version would hash like a lower. */
export function readVersion(reader: ByteReader, ceiling: number): number {
  const version = reader.varint();
  if (version > MAX_VERSION) throw reader.fail('a version is above 2^52 - 1');
  if (version > ceiling) throw reader.fail("a version is above its parent's");
  return version;
}

export function readDepth(reader: ByteReader, parentDepth: number): number {
  const depth = reader.byte();
  if (depth <= parentDepth) throw reader.fail('depths do not rise from the root to the leaf');
  return depth;
}

/** Its hashes are views of the proof. */
export function readLeaf(reader: ByteReader, versionCeiling: number): LeafNode {
  const version = readVersion(reader, versionCeiling);
  return { kind: 'leaf', version, keyHash: reader.bytes(HASH_BYTES), valueHash: reader.bytes(HASH_BYTES) };
}

export function writeLeaf(writer: ByteWriter, leaf: LeafNode): void {
  writer.varint(leaf.version);
  writer.bytes(leaf.keyHash);
  writer.bytes(leaf.valueHash);
}

export function copyLeaf({ keyHash, valueHash, version }: Readonly<Leaf>): Leaf {
  return { keyHash: new Uint8Array(keyHash), valueHash: new Uint8Array(valueHash), version };
}
