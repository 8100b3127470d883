// A replayed partition, as the cache keeps it. Its changed nodes in full would take hundreds of bytes a write, and the
// cache could hold only a part of a stretch. A sketch has their shape and the places of their rows, but hashes only for
// landmarks: the upper nodes, down to those with a few writes below them. Reading such a node works its few writes out
// again, and holds the result against its hash. So a query pays for one small corner of the partition, and so does each
// write of a later commit, which is laid over the sketch.
import { batchHasherOf } from '../../addon/batch-hasher.js';
import { HASH_BYTES, LEAF_DEPTH } from '../../commitment/constants.js';
import { ByteReader, MAX_VARINT_BYTES, writeVarint } from '../../commitment/varint.js';
import { Waves } from '../../commitment/waves.js';
import { copyRange, viewOf, withRoom } from '../../runtime/flat.js';
import { rowStream } from '../format/address.js';
import { HASH_WORDS, IS_OPEN, IS_PROMISED, IS_READ, IS_UNHASHED, NONE, REPLAYED, type Nodes } from './nodes.js';
import type { RowBatch } from './row-batch.js';
import type { Stretch } from './stretch.js';

// More flags of a slot, which say how it differs from the stored tree.
/** It is not the node at its address any more. */
export const IS_CHANGED = 16;
/** Its address is not the one that its parent's entry gives. */
export const IS_MOVED = 32;
/** An inner node without an entry. */
export const IS_NEW = 64;
/** A leaf whose row is too long to be hashed again for the sake of its neighbours. */
export const IS_BULKY = 128;

// Each node is a tag and its fields, and then its left and its right child. The tag has one of these kinds.
/** A stored subtree. */
const STORED = 0;
/** A stored inner node with changes below it. */
const EDITED = 1;
/** An inner node: its depth. */
const INNER = 2;
/** The index of its commit, and the offset of its row. */
const LEAF = 3;
const KIND = 3;
/** First come its hash, the length of its subtree's bytes, and its version. */
const IS_LANDMARK = 4;
/** Its sequence and offset are given, as its parent's entry does not have them. */
const HAS_ADDRESS = 8;
/** A leaf ends with its key hash and value hash. */
const HAS_PAIR = 16;
/** Its children are landmarks, unless they are stored. */
const IS_UPPER = 32;

const LENGTH_AT = 1 + HASH_BYTES;
const VERSION_AT = LENGTH_AT + 4;
const MAX_NODE_BYTES = VERSION_AT + 3 * MAX_VARINT_BYTES + 2 * HASH_BYTES;
/** The most writes that are worked out together. More would make sketches smaller, and reads slower. */
const CORNER_WRITES = 5;

export class Sketch {
  readonly view: DataView;
  readonly input: ByteReader;
  /** Of the partition's root. */
  readonly hash: Uint8Array;
  /** 0 for an empty partition. */
  readonly byteLength: number;

  constructor(bytes: Uint8Array, hash: Uint8Array) {
    this.hash = hash;
    this.view = viewOf(bytes);
    this.input = new ByteReader(bytes, (problem) => new Error(`a sketch is damaged: ${problem}`));
    this.byteLength = bytes.length;
  }
}

const NO_SKETCH = new Sketch(new Uint8Array(0), new Uint8Array(HASH_BYTES));

/** Reads sketches into tables of nodes. A landmark's address is `REPLAYED`, its partition and its place in the sketch. */
export class SketchReader {
  readonly #rows: RowBatch;
  readonly #waves = new Waves();
  /** The leaf of each row in the batch. */
  readonly #leaves = new Int32Array(CORNER_WRITES);
  #sketch = NO_SKETCH;

  constructor(rows: RowBatch) {
    this.#rows = rows;
  }

  /** Reads the node at the slot's offset, whose hash the slot has. */
  read(nodes: Nodes, slot: number, sketch: Sketch, stretch: Stretch): void {
    const rows = this.#rows;
    this.#sketch = sketch;
    this.#waves.drain(() => {});
    rows.clear();
    const at = (sketch.input.offset = nodes.offsets[slot]);
    const isStored = (sketch.input.source[at] & KIND) === STORED;
    const [flags, stream] = [nodes.flags[slot], nodes.streams[slot]];
    try {
      this.#readNode(nodes, slot, stretch, true);
    } catch (error) {
      // The read may be made again.
      nodes.setAddress(slot, REPLAYED, stream, at);
      nodes.flags[slot] = flags;
      throw error;
    }
    if (isStored) return;
    const hasher = batchHasherOf(nodes.chain.suite);
    rows.hash(hasher);
    const [{ words, links }, { pairWords }] = [nodes, rows];
    for (let row = 0; row < rows.count; row++) {
      const to = links[this.#leaves[row]] * HASH_WORDS;
      for (let i = 0; i < 2 * HASH_WORDS; i++) words[to + i] = pairWords[2 * row * HASH_WORDS + i];
    }
    this.#waves.hash(hasher, nodes);
    if (nodes.isLeaf(slot)) nodes.expectHash(slot);
  }

  /** Returns the wave after the node's own. The landmark's hash is known, and is checked when it is opened. */
  #readNode(nodes: Nodes, slot: number, stretch: Stretch, isLandmark: boolean): number {
    const { input } = this.#sketch;
    const tag = input.byte();
    const kind = tag & KIND;
    if (tag & IS_LANDMARK) input.offset += VERSION_AT - 1;
    const version = tag & IS_LANDMARK ? input.varint() : 0;
    if (tag & HAS_ADDRESS) this.#readAddress(nodes, slot, stretch);
    const moved = tag & HAS_ADDRESS ? IS_MOVED : 0;
    let wave = 0;
    if (kind === STORED) {
      if (isLandmark) nodes.flags[slot] = IS_PROMISED;
      nodes.readEntry(slot);
      const isHashed = !(nodes.flags[slot] & IS_UNHASHED);
      nodes.flags[slot] = IS_READ | moved;
      if (isHashed) return 0;
    } else if (kind === LEAF) this.#readLeaf(nodes, slot, stretch, tag);
    else {
      if (kind === EDITED) nodes.readShape(slot);
      else nodes.addInputs(slot, input.byte(), version);
      const left = nodes.links[slot];
      for (let child = left; child <= left + 1; child++) {
        if (kind === INNER) nodes.setAddress(child, REPLAYED, nodes.streams[slot], input.offset);
        if (tag & IS_UPPER) this.#passOver(nodes, child, stretch);
        else wave = Math.max(wave, this.#readNode(nodes, child, stretch, false));
      }
      nodes.versions[slot] = isLandmark ? version : Math.max(nodes.versions[left], nodes.versions[left + 1]);
      nodes.flags[slot] = IS_READ | IS_CHANGED | (isLandmark ? 0 : IS_OPEN) | (kind === INNER ? IS_NEW : moved);
    }
    if (!isLandmark) this.#waves.add(wave, slot);
    return wave + 1;
  }

  #readAddress(nodes: Nodes, slot: number, { base }: Stretch): void {
    const { input } = this.#sketch;
    nodes.setAddress(slot, base!.sequence - input.varint(), nodes.streams[slot], input.varint());
  }

  #readLeaf(nodes: Nodes, slot: number, stretch: Stretch, tag: number): void {
    const { input, view } = this.#sketch;
    const commit = input.varint();
    const inputs = nodes.addInputs(slot, LEAF_DEPTH, stretch.commits[commit].version);
    nodes.sequences[slot] = stretch.sequences[commit];
    nodes.sequences[inputs] = commit;
    nodes.offsets[inputs] = input.varint();
    nodes.flags[slot] = IS_READ | IS_CHANGED | (tag & HAS_PAIR ? IS_BULKY : 0);
    if (tag & HAS_PAIR) {
      nodes.setHashes(inputs, 2, view, input.offset);
      input.offset += 2 * HASH_BYTES;
      return;
    }
    this.#leaves[this.#rows.count] = slot;
    this.#rows.add(nodes.sequences[slot], rowStream(nodes.streams[slot]), nodes.offsets[inputs]);
  }

  /** Gives the slot a stored child's address, or a landmark's hash and version. */
  #passOver(nodes: Nodes, slot: number, stretch: Stretch): void {
    const { input, view } = this.#sketch;
    const at = input.offset;
    if (!(input.byte() & IS_LANDMARK)) return this.#readAddress(nodes, slot, stretch);
    nodes.setHashes(slot, 1, view, at + 1);
    input.offset = at + VERSION_AT;
    nodes.versions[slot] = input.varint();
    nodes.flags[slot] = IS_PROMISED;
    input.offset = at + view.getUint32(at + LENGTH_AT, true);
  }
}

export class SketchWriter {
  #bytes = new Uint8Array(4096);
  #view = viewOf(this.#bytes);
  #length = 0;
  /** For each slot, the writes below it, up to one more than a corner has. */
  #weights = new Uint8Array(0);
  #older = NO_SKETCH;
  #baseSequence = 0;

  /** The table must be hashed. The landmarks in it that were never read are copied from the older sketch. */
  write(nodes: Nodes, hash: Uint8Array, { base }: Stretch, older = NO_SKETCH): Sketch {
    this.#length = 0;
    this.#older = older;
    this.#baseSequence = base?.sequence ?? 0;
    this.#weights = withRoom(this.#weights, nodes.count);
    if (nodes.root !== NONE) {
      this.#weigh(nodes, nodes.root);
      this.#writeNode(nodes, nodes.root, true, false);
    }
    return new Sketch(this.#bytes.slice(0, this.#length), hash);
  }

  #weigh(nodes: Nodes, slot: number): number {
    const flags = nodes.flags[slot];
    let weight = flags & IS_PROMISED ? CORNER_WRITES + 1 : flags & IS_CHANGED ? 1 : 0;
    if (flags & IS_CHANGED && !nodes.isLeaf(slot)) {
      const below = this.#weigh(nodes, nodes.links[slot]) + this.#weigh(nodes, nodes.links[slot] + 1);
      weight = Math.min(Math.max(below, 1), CORNER_WRITES + 1);
    }
    return (this.#weights[slot] = weight);
  }

  #reserve(count: number): void {
    if (this.#length + count <= this.#bytes.length) return;
    this.#view = viewOf((this.#bytes = withRoom(this.#bytes, this.#length + count)));
  }

  #varint(value: number): void {
    this.#length = writeVarint(this.#bytes, this.#length, value);
  }

  #words({ words }: Nodes, slot: number, count: number): void {
    for (let i = 0; i < count; i++) this.#view.setInt32(this.#length + 4 * i, words[slot * HASH_WORDS + i], true);
    this.#length += 4 * count;
  }

  #writeNode(nodes: Nodes, slot: number, isBelowUpper: boolean, isBelowEntry: boolean): void {
    const flags = nodes.flags[slot];
    const start = this.#length;
    if (flags & IS_PROMISED) {
      const { view } = this.#older;
      const length = view.getUint32(nodes.offsets[slot] + LENGTH_AT, true);
      this.#reserve(length);
      copyRange(this.#view, start, view, nodes.offsets[slot], length);
      this.#length += length;
      return;
    }
    const isUpper = this.#weights[slot] > CORNER_WRITES;
    const kind = !(flags & IS_CHANGED)
      ? STORED
      : nodes.isLeaf(slot)
        ? LEAF
        : isUpper || flags & IS_NEW
          ? INNER
          : EDITED;
    const isLandmark = isBelowUpper && kind !== STORED;
    const hasAddress = kind <= EDITED && (!isBelowEntry || (flags & IS_MOVED) !== 0);
    this.#reserve(MAX_NODE_BYTES);
    this.#bytes[this.#length++] =
      kind |
      (isLandmark ? IS_LANDMARK : 0) |
      (hasAddress ? HAS_ADDRESS : 0) |
      (flags & IS_BULKY ? HAS_PAIR : 0) |
      (isUpper ? IS_UPPER : 0);
    if (isLandmark) {
      this.#words(nodes, slot, HASH_WORDS);
      this.#length = start + VERSION_AT;
      this.#varint(nodes.versions[slot]);
    }
    if (hasAddress) {
      this.#varint(this.#baseSequence - nodes.sequences[slot]);
      this.#varint(nodes.offsets[slot]);
    }
    const inputs = nodes.links[slot];
    if (kind === LEAF) {
      this.#varint(nodes.sequences[inputs]);
      this.#varint(nodes.offsets[inputs]);
      if (flags & IS_BULKY) this.#words(nodes, inputs, 2 * HASH_WORDS);
    } else if (kind !== STORED) {
      if (kind === INNER) this.#bytes[this.#length++] = nodes.depths[slot];
      this.#writeNode(nodes, inputs, isUpper, kind === EDITED);
      this.#writeNode(nodes, inputs + 1, isUpper, kind === EDITED);
    }
    if (isLandmark) this.#view.setUint32(start + LENGTH_AT, this.#length - start, true);
  }
}
