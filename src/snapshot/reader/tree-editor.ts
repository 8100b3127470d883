// Lays writes over one stored partition, in flat memory. What it reads is not verified: the root that results is.
import { batchHasherOf } from '../../addon/batch-hasher.js';
import { HASH_BITS, HASH_BYTES, LEAF_DEPTH } from '../../commitment/constants.js';
import { Waves } from '../../commitment/waves.js';
import { ABSENT } from '../../proof/top.js';
import { isSameAddress, type Address } from '../format/address.js';
import type { Chain } from './chain.js';
import { HASH_WORDS, IS_OPEN, IS_READ, IS_UNHASHED, NONE, Nodes, type Replayed } from './nodes.js';
import type { RowBatch } from './row-batch.js';
import { IS_BULKY, IS_CHANGED, IS_MOVED, IS_NEW, SketchWriter, type Sketch } from './sketch.js';
import { EntryReader } from './streams.js';
import type { Stretch } from './stretch.js';

/** A longer row is not read again to prove its neighbours. */
const BULKY_ROW_BYTES = 1024;
const MAX_KEPT_SLOTS = 2 ** 18;
const NO_HASH = new Uint8Array(HASH_BYTES);

/** Spelt out, as a loop takes twice as long. */
function isHashAt(words: Int32Array, first: number, view: DataView, at: number): boolean {
  const difference =
    (words[first] ^ view.getInt32(at, true)) |
    (words[first + 1] ^ view.getInt32(at + 4, true)) |
    (words[first + 2] ^ view.getInt32(at + 8, true)) |
    (words[first + 3] ^ view.getInt32(at + 12, true)) |
    (words[first + 4] ^ view.getInt32(at + 16, true)) |
    (words[first + 5] ^ view.getInt32(at + 20, true)) |
    (words[first + 6] ^ view.getInt32(at + 24, true)) |
    (words[first + 7] ^ view.getInt32(at + 28, true));
  return difference === 0;
}

export class TreeEditor {
  /** Less those deleted, since `reset`. */
  addedKeys = 0;
  readonly #nodes: Nodes;
  readonly #entry: EntryReader;
  /** The inner nodes above the leaf last found. */
  readonly #path = new Uint32Array(HASH_BITS);
  readonly #waves = new Waves();
  readonly #sketches = new SketchWriter();
  /** Of the rows being written: their commit's index in its stretch, and its version. */
  #commit = 0;
  #version = 0;
  /** Where a snapshot has the tree as it now is. A reset to there keeps the nodes that are open. */
  #savedAt: Address | undefined;

  constructor(chain: Chain) {
    this.#nodes = new Nodes(chain);
    this.#entry = new EntryReader(chain.pages);
  }

  /** A replayed root comes with its hash. */
  reset(root: Address | undefined, replayed?: Replayed, hash?: Uint8Array): void {
    const nodes = this.#nodes;
    this.addedKeys = 0;
    if (root && isSameAddress(root, this.#savedAt) && nodes.count <= MAX_KEPT_SLOTS) return;
    this.#savedAt = undefined;
    if (hash) nodes.reset({ root: hash, address: root, replayed });
    else nodes.resetAt(root);
    if (root) nodes.read(nodes.root);
  }

  /** These two need `rehash` first. The hash is a view, and zeros for an empty partition. */
  get hash(): Uint8Array {
    const { hashes, root } = this.#nodes;
    return root === NONE ? NO_HASH : hashes.subarray(root * HASH_BYTES, (root + 1) * HASH_BYTES);
  }

  get version(): number {
    const { versions, root } = this.#nodes;
    return root === NONE ? ABSENT : versions[root];
  }

  /** The rows are hashed, and of this partition. */
  write(rows: RowBatch, commit: number, version: number): void {
    this.#savedAt = undefined;
    this.#commit = commit;
    this.#version = version;
    for (let row = 0; row < rows.count; row++) this.#writeRow(rows, row);
    this.#nodes.forgetUnsettled();
  }

  #writeRow(rows: RowBatch, row: number): void {
    const nodes = this.#nodes;
    const path = this.#path;
    const { pairs } = rows;
    const at = 2 * row * HASH_BYTES;
    const isDelete = rows.isDelete[row] === 1;
    if (nodes.root === NONE) {
      if (isDelete) return;
      this.#setLeaf((nodes.root = nodes.addPair()), nodes.addPair(), rows, row);
      this.addedKeys++;
      return;
    }
    let slot = nodes.root;
    let steps = 0;
    for (nodes.read(slot); !nodes.isLeaf(slot); nodes.read(slot)) {
      const depth = nodes.depths[slot];
      path[steps++] = slot;
      slot = nodes.open(slot) + ((pairs[at + (depth >> 3)] >> (7 - (depth & 7))) & 1);
    }
    const departure = nodes.departure(slot, pairs, at);
    if (isDelete) {
      if (departure < HASH_BITS) return;
      this.addedKeys--;
      if (steps === 0) nodes.root = NONE;
      else this.#move(path[--steps], slot ^ 1);
    } else if (departure === HASH_BITS) this.#setLeaf(slot, nodes.links[slot], rows, row);
    else {
      while (steps > 0 && nodes.depths[path[steps - 1]] > departure) slot = path[--steps];
      this.addedKeys++;
      const first = nodes.addPair();
      const side = (pairs[at + (departure >> 3)] >> (7 - (departure & 7))) & 1;
      this.#move(first + 1 - side, slot);
      this.#setLeaf(first + side, nodes.addPair(), rows, row);
      nodes.links[slot] = first;
      nodes.depths[slot] = departure;
      nodes.flags[slot] = IS_READ | IS_OPEN | IS_UNHASHED | IS_CHANGED | IS_NEW;
    }
    const { flags } = nodes;
    for (let step = 0; step < steps; step++) flags[path[step]] |= IS_UNHASHED | IS_CHANGED;
  }

  #setLeaf(slot: number, inputs: number, rows: RowBatch, row: number): void {
    const { words, links, depths, versions, sequences, offsets, flags } = this.#nodes;
    const { pairWords } = rows;
    for (let i = 0; i < 2 * HASH_WORDS; i++) words[inputs * HASH_WORDS + i] = pairWords[2 * row * HASH_WORDS + i];
    offsets[inputs] = rows.offsets[row];
    links[slot] = inputs;
    depths[slot] = LEAF_DEPTH;
    versions[slot] = this.#version;
    sequences[inputs] = this.#commit;
    flags[slot] = IS_READ | IS_UNHASHED | IS_CHANGED | (rows.lengthOf(row) > BULKY_ROW_BYTES ? IS_BULKY : 0);
  }

  #move(to: number, from: number): void {
    const { words, flags, links, versions, depths, sequences, streams, offsets } = this.#nodes;
    for (let i = 0; i < HASH_WORDS; i++) words[to * HASH_WORDS + i] = words[from * HASH_WORDS + i];
    flags[to] = flags[from] | IS_MOVED;
    links[to] = links[from];
    versions[to] = versions[from];
    depths[to] = depths[from];
    sequences[to] = sequences[from];
    streams[to] = streams[from];
    offsets[to] = offsets[from];
  }

  rehash(): void {
    const nodes = this.#nodes;
    if (nodes.root === NONE) return;
    this.#listUnhashed(nodes.root);
    this.#waves.hash(batchHasherOf(nodes.chain.suite), nodes);
  }

  /** Returns how many waves the subtree needs. */
  #listUnhashed(slot: number): number {
    const { flags, links, depths, versions } = this.#nodes;
    if (!(flags[slot] & IS_UNHASHED)) return 0;
    flags[slot] &= ~IS_UNHASHED;
    let wave = 0;
    if (depths[slot] !== LEAF_DEPTH) {
      const left = links[slot];
      wave = Math.max(this.#listUnhashed(left), this.#listUnhashed(left + 1));
      versions[slot] = Math.max(versions[left], versions[left + 1]);
    }
    this.#waves.add(wave, slot);
    return wave + 1;
  }

  /** After `rehash`: whether a snapshot has this very partition at `root`, with its new leaves on the rows written here. */
  isSavedAt(snapshot: number, root: Address | undefined): boolean {
    const slot = this.#nodes.root;
    if (!root || slot === NONE) return !root && slot === NONE;
    const isSaved = this.#isSaved(snapshot, slot, root.sequence, root.stream, root.offset);
    this.#savedAt = isSaved ? root : undefined;
    return isSaved;
  }

  #isSaved(snapshot: number, slot: number, sequence: number, stream: number, offset: number): boolean {
    const nodes = this.#nodes;
    const isChanged = (nodes.flags[slot] & IS_CHANGED) !== 0;
    if (!isChanged && nodes.sequences[slot] === sequence && nodes.offsets[slot] === offset) return true;
    const entry = this.#entry;
    entry.read(sequence, stream, offset);
    const { view, hashesAt, depth, children } = entry;
    const isLeaf = depth === LEAF_DEPTH;
    if (depth !== nodes.depths[slot] || entry.version !== nodes.versions[slot]) return false;
    const { words } = nodes;
    const first = (isLeaf ? nodes.links[slot] : slot) * HASH_WORDS;
    if (!isHashAt(words, first, view, hashesAt)) return false;
    if (isLeaf && !isHashAt(words, first + HASH_WORDS, view, hashesAt + HASH_BYTES)) return false;
    nodes.flags[slot] &= ~IS_CHANGED;
    nodes.sequences[slot] = sequence;
    nodes.offsets[slot] = offset;
    if (isLeaf) return isChanged && sequence === snapshot && entry.rowOffset === nodes.offsets[nodes.links[slot]];
    const leftSequence = children[0];
    const leftOffset = children[2];
    const left = nodes.open(slot);
    return (
      this.#isSaved(snapshot, left + 1, children[3], stream, children[5]) &&
      this.#isSaved(snapshot, left, leftSequence, stream, leftOffset)
    );
  }

  /** After `rehash`. `older` is the sketch that it started from. */
  sketch(stretch: Stretch, older?: Sketch): Sketch {
    return this.#sketches.write(this.#nodes, this.hash.slice(), stretch, older);
  }
}
