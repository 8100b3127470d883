// A state chunk: consecutive leaves with their rows, between the two leaves that border them. docs/proofs.md has the bytes.
// It states no range of its own, which could be changed unnoticed: it is of all that lies between its borders.
import type { BatchHasher } from '../commitment/batch.js';
import { bitAt } from '../commitment/bits.js';
import {
  HASH_BITS,
  HASH_BYTES,
  LEAF_DEPTH,
  MAX_KEY_BYTES,
  MAX_VALUE_BYTES,
  MAX_VERSION,
} from '../commitment/constants.js';
import type { ByteReader, ByteWriter } from '../commitment/varint.js';
import { Waves } from '../commitment/waves.js';
import {
  openProof,
  readDepth,
  readLeaf,
  readVersion,
  requireEnd,
  requireRoot,
  startProof,
  writeLeaf,
} from './encoding.js';
import type { LeafNode } from './tree.js';

export const MAX_CHUNK_ROWS = 4096;
/** The rows of a chunk stay within this, unless it has only one. */
export const CHUNK_ROW_BYTES = 2 ** 20;
/** The longest row, and room for two borders of 256 steps. */
export const MAX_CHUNK_BYTES = MAX_VALUE_BYTES + MAX_KEY_BYTES + 2 ** 15;

const HAS_BEFORE = 1;
const HAS_AFTER = 2;

/** An inner node on a border's path, whose other child lies outside the chunk. */
export interface OuterStep {
  depth: number;
  version: number;
  sibling: Uint8Array;
}

export interface Border {
  leaf: LeafNode;
  /** From the root down. */
  steps: OuterStep[];
}

export interface Borders {
  /** Absent at that end of the tree. */
  before: Border | undefined;
  after: Border | undefined;
}

function writeBorder(writer: ByteWriter, { leaf, steps }: Border): void {
  writer.varint(steps.length);
  for (const { depth, version, sibling } of steps) {
    writer.byte(depth);
    writer.varint(version);
    writer.bytes(sibling);
  }
  writeLeaf(writer, leaf);
}

/** `rows` are a put for each version, as a journal has them. */
export function encodeChunk({ before, after }: Borders, versions: Float64Array, rows: Uint8Array): Uint8Array {
  const writer = startProof('state chunk');
  writer.byte((before ? HAS_BEFORE : 0) | (after ? HAS_AFTER : 0));
  for (const border of [before, after]) if (border) writeBorder(writer, border);
  writer.varint(versions.length);
  for (let row = 0; row < versions.length; row++) writer.varint(versions[row]);
  const chunk = new Uint8Array(writer.length + rows.length);
  chunk.set(writer.written);
  chunk.set(rows, writer.length);
  return chunk;
}

/** `side` is the child that the border's path takes at each of its steps. */
function readBorder(reader: ByteReader, side: number): Border {
  const steps: OuterStep[] = [];
  for (let left = reader.varint(); left > 0; left--) {
    const depth = readDepth(reader, steps.at(-1)?.depth ?? -1);
    steps.push({ depth, version: readVersion(reader, MAX_VERSION), sibling: reader.bytes(HASH_BYTES) });
  }
  const leaf = readLeaf(reader, MAX_VERSION);
  if (steps.some(({ depth }) => bitAt(leaf.keyHash, depth) !== side)) throw reader.fail('a border is off its path');
  return { leaf, steps };
}

const MAX_LEAVES = MAX_CHUNK_ROWS + 2;
const MAX_FORKS = MAX_LEAVES + 2 * HASH_BITS;
// Slots: each leaf's key hash and value hash, then each fork's two children, then the root.
const FIRST_CHILD = 2 * MAX_LEAVES;
const ROOT = FIRST_CHILD + 2 * MAX_FORKS;
const SLOTS = ROOT + 2;
/** In the place of a fork's version, where both children are known and so give it. */
const DERIVED = -1;

/**
 * Verifies one chunk at a time, and holds the part of the tree that the last one showed.
 *
 * From left to right a chunk has the siblings of its first border, its leaves, and the siblings of its last border.
 * Between each two of these items stands a fork, an inner node. The forks' depths fix the shape of the tree, and that
 * leaves no place for a hidden subtree between two leaves.
 */
export class ChunkVerifier implements Borders {
  before: Border | undefined;
  after: Border | undefined;
  rowCount = 0;
  /** The highest of any leaf in the whole state; 0 if it is empty. */
  stateVersion = 0;
  /** The chunk, and where each row starts in it. One more entry ends the last. */
  bytes: Uint8Array = new Uint8Array(0);
  readonly rowStarts = new Uint32Array(MAX_CHUNK_ROWS + 1);
  /** By slot. A node's two inputs stand in the slots `links[node]` and the next. */
  readonly hashes = new Uint8Array(SLOTS * HASH_BYTES);
  readonly links = new Uint32Array(SLOTS);
  readonly versions = new Float64Array(SLOTS);
  readonly depths = new Uint16Array(SLOTS);

  readonly #hasher: BatchHasher;
  readonly #root: Uint8Array;
  readonly #bounds = new Uint32Array(4 * MAX_CHUNK_ROWS);
  #leafCount = 0;
  readonly #leafVersions = new Float64Array(MAX_LEAVES);
  readonly #leafSlots = new Uint32Array(MAX_LEAVES);
  #forkCount = 0;
  readonly #forkDepths = new Uint16Array(MAX_FORKS);
  readonly #forkVersions = new Float64Array(MAX_FORKS);
  readonly #forkSlots = new Uint32Array(MAX_FORKS);
  /** The forks that still lack their right child, the deepest last. */
  readonly #unfinished = new Uint32Array(HASH_BITS);
  /** By slot: 0 for a sibling, 1 for a leaf, and for a fork one more than for its higher child. */
  readonly #heights = new Uint16Array(SLOTS);
  readonly #waves = new Waves();

  constructor(hasher: BatchHasher, root: Uint8Array) {
    this.#hasher = hasher;
    this.#root = root;
  }

  /** Throws a ProofError unless the rows are all the leaves between the borders, under the root. */
  verify(chunk: Uint8Array): void {
    const reader = openProof('state chunk', chunk);
    if (chunk.length > MAX_CHUNK_BYTES) throw reader.fail(`it is longer than ${MAX_CHUNK_BYTES} bytes`);
    this.#read(reader);
    this.stateVersion = 0;
    if (this.#leafCount === 0) return requireRoot(reader, undefined, this.#root);
    this.#hashRows();
    this.#listForks(reader);
    this.#shape(reader);
    this.#hashTree();
    requireRoot(reader, this.hashes.subarray(ROOT * HASH_BYTES, (ROOT + 1) * HASH_BYTES), this.#root);
    this.stateVersion = this.versions[ROOT];
  }

  slotOfRow(row: number): number {
    return this.#leafSlots[this.before ? row + 1 : row];
  }

  /** A view. */
  keyHashOfRow(row: number): Uint8Array {
    const at = this.links[this.slotOfRow(row)] * HASH_BYTES;
    return this.hashes.subarray(at, at + HASH_BYTES);
  }

  /** The node that this one is the right child of, or -1. */
  nodeEndingWith(slot: number): number {
    return slot & 1 ? this.#forkSlots[(slot - FIRST_CHILD) >> 1] : -1;
  }

  #read(reader: ByteReader): void {
    const flags = reader.byte();
    if (flags > (HAS_BEFORE | HAS_AFTER)) throw reader.fail('its flags are unknown');
    this.before = flags & HAS_BEFORE ? readBorder(reader, 1) : undefined;
    this.after = flags & HAS_AFTER ? readBorder(reader, 0) : undefined;
    const count = (this.rowCount = reader.varint());
    if (count > MAX_CHUNK_ROWS) throw reader.fail(`it has more than ${MAX_CHUNK_ROWS} rows`);
    this.#leafCount = 0;
    this.#addBorder(this.before);
    for (let row = 0; row < count; row++) this.#leafVersions[this.#leafCount++] = readVersion(reader, MAX_VERSION);
    this.#addBorder(this.after);
    this.#readRows(reader);
    requireEnd(reader);
  }

  #addBorder(border: Border | undefined): void {
    if (!border) return;
    const leaf = this.#leafCount++;
    this.hashes.set(border.leaf.keyHash, 2 * leaf * HASH_BYTES);
    this.hashes.set(border.leaf.valueHash, (2 * leaf + 1) * HASH_BYTES);
    this.#leafVersions[leaf] = border.leaf.version;
  }

  #readRows(reader: ByteReader): void {
    const bounds = this.#bounds;
    this.bytes = reader.source;
    for (let row = 0; row < this.rowCount; row++) {
      this.rowStarts[row] = reader.offset;
      const keyLength = reader.varint();
      const valueLength = reader.varint() - 1;
      if (valueLength < 0) throw reader.fail('a row has no value');
      if (keyLength > MAX_KEY_BYTES || valueLength > MAX_VALUE_BYTES) throw reader.fail('a row is too long');
      if (keyLength + valueLength > reader.remaining) throw reader.fail('it ends too early');
      bounds[4 * row] = reader.offset;
      bounds[4 * row + 1] = keyLength;
      bounds[4 * row + 2] = reader.offset + keyLength;
      bounds[4 * row + 3] = valueLength;
      reader.offset += keyLength + valueLength;
    }
    this.rowStarts[this.rowCount] = reader.offset;
  }

  #hashRows(): void {
    const pairs = this.hashes.subarray(this.before ? 2 * HASH_BYTES : 0);
    if (this.rowCount > 0) this.#hasher.digestMany(2 * this.rowCount, this.bytes, this.#bounds, pairs);
  }

  #addFork(depth: number, version: number): void {
    this.#forkDepths[this.#forkCount] = depth;
    this.#forkVersions[this.#forkCount++] = version;
  }

  #listForks(reader: ByteReader): void {
    const { hashes } = this;
    this.#forkCount = 0;
    for (const { depth, version } of this.before?.steps ?? []) this.#addFork(depth, version);
    for (let leaf = 1; leaf < this.#leafCount; leaf++) {
      const at = 2 * leaf * HASH_BYTES;
      const previousAt = at - 2 * HASH_BYTES;
      let byte = 0;
      while (byte < HASH_BYTES - 1 && hashes[previousAt + byte] === hashes[at + byte]) byte++;
      if (hashes[previousAt + byte] >= hashes[at + byte]) {
        throw reader.fail('its key hashes do not ascend (it is altered, or made for another hash suite)');
      }
      this.#addFork(8 * byte + Math.clz32(hashes[previousAt + byte] ^ hashes[at + byte]) - 24, DERIVED);
    }
    for (const { depth, version } of this.after?.steps.toReversed() ?? []) this.#addFork(depth, version);
  }

  /** Gives each item and each fork its slot. Item n stands just left of fork n. */
  #shape(reader: ByteReader): void {
    const [forkDepths, unfinished] = [this.#forkDepths, this.#unfinished];
    for (let item = 0, open = 0; item <= this.#forkCount; item++) {
      const isLast = item === this.#forkCount;
      const nextDepth = isLast ? -1 : forkDepths[item];
      // The item ends every deeper fork, and the highest of those is the next fork's left child.
      for (let fork = -1; ; fork = unfinished[--open]) {
        const openDepth = open > 0 ? forkDepths[unfinished[open - 1]] : -2;
        if (openDepth === nextDepth) throw reader.fail('depths do not rise from the root to the leaf');
        const isRight = openDepth > nextDepth;
        const slot = isRight ? FIRST_CHILD + 2 * unfinished[open - 1] + 1 : isLast ? ROOT : FIRST_CHILD + 2 * item;
        if (fork < 0) this.#placeItem(item, slot);
        else this.#placeFork(reader, fork, slot);
        if (!isRight) break;
      }
      unfinished[open++] = item;
    }
  }

  #placeItem(item: number, slot: number): void {
    const leaf = this.before ? item - this.before.steps.length : item;
    if (leaf < 0 || leaf >= this.#leafCount) {
      const { sibling } = leaf < 0 ? this.before!.steps[item] : this.after!.steps[this.#forkCount - item];
      this.hashes.set(sibling, slot * HASH_BYTES);
      this.versions[slot] = this.#heights[slot] = 0;
      return;
    }
    this.#leafSlots[leaf] = slot;
    this.links[slot] = 2 * leaf;
    this.depths[slot] = LEAF_DEPTH;
    this.versions[slot] = this.#leafVersions[leaf];
    this.#heights[slot] = 1;
  }

  #placeFork(reader: ByteReader, fork: number, slot: number): void {
    const left = FIRST_CHILD + 2 * fork;
    const below = Math.max(this.versions[left], this.versions[left + 1]);
    const stated = this.#forkVersions[fork];
    if (stated !== DERIVED && stated < below) throw reader.fail("a version is above its parent's");
    this.#forkSlots[fork] = slot;
    this.links[slot] = left;
    this.depths[slot] = this.#forkDepths[fork];
    this.versions[slot] = Math.max(stated, below);
    this.#heights[slot] = Math.max(this.#heights[left], this.#heights[left + 1]) + 1;
  }

  #hashTree(): void {
    const [waves, forkSlots] = [this.#waves, this.#forkSlots];
    for (let leaf = 0; leaf < this.#leafCount; leaf++) waves.add(0, this.#leafSlots[leaf]);
    for (let fork = 0; fork < this.#forkCount; fork++) waves.add(this.#heights[forkSlots[fork]], forkSlots[fork]);
    waves.hash(this.#hasher, this);
  }
}
