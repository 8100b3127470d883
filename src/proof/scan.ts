// Reads the bytes of a partial tree and checks its shape. It allocates nothing, so a forgery costs only its reading.
import { HASH_BYTES, MAX_VERSION } from '../commitment/constants.js';
import type { ByteReader } from '../commitment/varint.js';
import { readDepth, readVersion, TAGS } from './encoding.js';

/** Hears of children before their parent. `at` is where the hash, or the leaf's two, lie in the reader's source. */
export interface Visitor<Result> {
  closed(at: number): Result;
  leaf(version: number, at: number): Result;
  inner(version: number, depth: number, left: Result, right: Result): Result;
}

export interface ScanOptions {
  /** More open nodes than this cannot be needed, so reading stops there. */
  maxOpened?: number;
  /** Where the hashes of the closed subtrees lie, in order, if the tree does not repeat them. */
  closedAt?: Uint32Array;
}

export interface Counts {
  closed: number;
  leaves: number;
  inners: number;
}

const NONE = -1;

class Scan<Result> implements Counts {
  closed = 0;
  leaves = 0;
  inners = 0;
  readonly #reader: ByteReader;
  readonly #visitor: Visitor<Result>;
  readonly #maxOpened: number;
  readonly #closedAt: Uint32Array | undefined;
  // Of the node that was read last: its version, and the key hash of any leaf shown below it, which gives its prefix.
  #version = NONE;
  #keyAt = NONE;

  constructor(reader: ByteReader, { maxOpened = Infinity, closedAt }: ScanOptions, visitor: Visitor<Result>) {
    this.#reader = reader;
    this.#visitor = visitor;
    this.#maxOpened = maxOpened;
    this.#closedAt = closedAt;
  }

  tree(): Result | undefined {
    const tag = this.#reader.byte();
    const result = tag === TAGS.empty ? undefined : this.#node(tag, -1, MAX_VERSION);
    if (this.closed < (this.#closedAt?.length ?? 0))
      throw this.#reader.fail('a closed subtree is in the old tree only');
    return result;
  }

  // Depths rise and fit a byte, which bounds the recursion.
  #node(tag: number, parentDepth: number, parentVersion: number): Result {
    const reader = this.#reader;
    if (tag === TAGS.closed) {
      const closedAt = this.#closedAt;
      if (this.closed++ === closedAt?.length) throw reader.fail('a closed subtree is in the new tree only');
      this.#version = this.#keyAt = NONE;
      return this.#visitor.closed(closedAt ? closedAt[this.closed - 1] : this.#skip(HASH_BYTES));
    }
    if (this.leaves + this.inners >= this.#maxOpened) throw reader.fail('it opens more nodes than can be needed');
    if (tag === TAGS.leaf) {
      this.leaves++;
      this.#version = readVersion(reader, parentVersion);
      this.#keyAt = this.#skip(2 * HASH_BYTES);
      return this.#visitor.leaf(this.#version, this.#keyAt);
    }
    if (tag !== TAGS.inner) throw reader.fail(`a node has the tag ${tag}`);
    this.inners++;
    const depth = readDepth(reader, parentDepth);
    const version = readVersion(reader, parentVersion);
    const left = this.#node(reader.byte(), depth, version);
    const leftVersion = this.#version;
    const leftKeyAt = this.#keyAt;
    const right = this.#node(reader.byte(), depth, version);
    if (leftVersion !== NONE && this.#version !== NONE && leftVersion !== version && this.#version !== version) {
      throw reader.fail("a node's version is above both its children's");
    }
    if (!partAt(reader.source, depth, leftKeyAt, this.#keyAt))
      throw reader.fail('a leaf is not where its key hash leads');
    this.#version = version;
    if (leftKeyAt !== NONE) this.#keyAt = leftKeyAt;
    return this.#visitor.inner(version, depth, left, right);
  }

  #skip(length: number): number {
    const reader = this.#reader;
    if (length > reader.remaining) throw reader.fail('it ends too early');
    return (reader.offset += length) - length;
  }
}

function partAt(bytes: Uint8Array, depth: number, left: number, right: number): boolean {
  const index = depth >> 3;
  const shift = 7 - (depth & 7);
  if (left !== NONE && (bytes[left + index] >> shift) & 1) return false;
  if (right !== NONE && !((bytes[right + index] >> shift) & 1)) return false;
  if (left === NONE || right === NONE) return true;
  for (let i = 0; i < index; i++) if (bytes[left + i] !== bytes[right + i]) return false;
  return (bytes[left + index] ^ bytes[right + index]) >> shift === 1;
}

const nothing = (): number => 0;
const SHAPE_ONLY: Visitor<number> = { closed: nothing, leaf: nothing, inner: nothing };

/** Checks the shape of the tree ahead, and leaves the reader before it. */
export function countNodes(reader: ByteReader, options: ScanOptions = {}): Counts {
  const start = reader.offset;
  const scan = new Scan(reader, options, SHAPE_ONLY);
  scan.tree();
  reader.offset = start;
  return scan;
}

/** Undefined for the empty tree. */
export function scanTree<Result>(
  reader: ByteReader,
  visitor: Visitor<Result>,
  options: ScanOptions = {},
): Result | undefined {
  return new Scan(reader, options, visitor).tree();
}
