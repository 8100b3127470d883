// The part of one stored tree that a job has opened, in flat memory. Nodes are decoded first and verified afterwards,
// many at a time, so nothing read here may be given out before `settle`.
import { batchHasherOf } from '../../addon/batch-hasher.js';
import { HASH_BYTES, LEAF_DEPTH } from '../../commitment/constants.js';
import type { LeafNode } from '../../proof/tree.js';
import { sliceBytes, withRoom } from '../../runtime/flat.js';
import { rowStream, type Address } from '../format/address.js';
import { lastCommit, type SnapshotRecord } from '../format/record.js';
import type { Chain } from './chain.js';
import { copyHash, EntryReader } from './streams.js';

export const HASH_WORDS = HASH_BYTES / 4;
/** In the place of a slot. */
export const NONE = -1;

/** In the place of a sequence, for a node that no file has. */
export const REPLAYED = 0;

/** The nodes that a version between two trees would have had in a snapshot. */
export interface Replayed {
  /** The file that is blamed for them. */
  readonly sequence: number;
  /** Whether it has replayed so much that a walk should end its batch. */
  readonly isSpent?: boolean;
  /** As `Nodes.read`. The slot has its hash. */
  read(nodes: Nodes, slot: number): void;
}

export interface StoredTree {
  readonly root: Uint8Array;
  /** `undefined` for the empty tree. */
  readonly address: Address | undefined;
  readonly replayed?: Replayed;
}

/** Every leaf of a stored tree knows where its key and value are. */
export interface StoredLeaf extends LeafNode {
  readonly row: Address;
}

export const EMPTY_TREE: StoredTree = { root: new Uint8Array(HASH_BYTES), address: undefined };

/** The tree of a file's last commit; without a file, the empty one. */
export function treeOfRecord(record: SnapshotRecord | undefined): StoredTree {
  return record ? { root: lastCommit(record).root, address: record.rootAddress } : EMPTY_TREE;
}

// The flags of a slot. Without any, only its address is known.
/** Its hash is known, and its entry, not yet read, must agree. */
export const IS_PROMISED = 1;
export const IS_READ = 2;
/** Its children have their hashes. */
export const IS_OPEN = 4;
export const IS_UNHASHED = 8;

const FIRST_SLOTS = 256;
/** In all the columns together. */
export const SLOT_BYTES = 71;

/**
 * A node's two inputs stand in the slots `links[node]` and the next: an inner node's children, or a leaf's key hash
 * and value hash. So they are side by side in `hashes`, and are hashed where they are.
 */
export class Nodes {
  count = 0;
  root = NONE;
  words = new Int32Array(FIRST_SLOTS * HASH_WORDS);
  hashes = new Uint8Array(this.words.buffer);
  flags = new Uint8Array(FIRST_SLOTS);
  links = new Uint32Array(FIRST_SLOTS);
  versions = new Float64Array(FIRST_SLOTS);
  depths = new Uint16Array(FIRST_SLOTS);
  /** One more than the depth at which the node's first leaf parts from the leaf before it; 0 if there is none. */
  partings = new Uint16Array(FIRST_SLOTS);
  /** The address. In a leaf's first input, `offsets` has that of its row, and `sequences` a replayed leaf's commit. */
  sequences = new Uint32Array(FIRST_SLOTS);
  streams = new Uint16Array(FIRST_SLOTS);
  offsets = new Float64Array(FIRST_SLOTS);
  readonly chain: Chain;

  readonly #entries: EntryReader;
  #replayed: Replayed | undefined;
  #unhashed = new Uint32Array(FIRST_SLOTS);
  #unhashedCount = 0;
  #unchecked = new Uint32Array(FIRST_SLOTS);
  #uncheckedCount = 0;

  constructor(chain: Chain) {
    this.chain = chain;
    this.#entries = new EntryReader(chain.pages);
  }

  /** Starts over with a tree's root. */
  reset({ root, address, replayed }: StoredTree): void {
    this.resetAt(address, replayed);
    if (!address) return;
    this.hashes.set(root, this.root * HASH_BYTES);
    this.flags[this.root] = IS_PROMISED;
  }

  /** Starts over with a node whose hash the caller does not know. */
  resetAt(address: Address | undefined, replayed?: Replayed): void {
    this.count = this.#unhashedCount = this.#uncheckedCount = 0;
    this.#replayed = replayed;
    this.root = address ? this.addPair() : NONE;
    if (!address) return;
    this.setAddress(this.root, address.sequence, address.stream, address.offset);
    this.partings[this.root] = 0;
  }

  addPair(): number {
    const first = this.count;
    if ((this.count += 2) > this.flags.length) this.#grow();
    return first;
  }

  #grow(): void {
    const { length } = (this.flags = withRoom(this.flags, this.count));
    this.hashes = new Uint8Array((this.words = withRoom(this.words, length * HASH_WORDS)).buffer);
    this.links = withRoom(this.links, length);
    this.versions = withRoom(this.versions, length);
    this.depths = withRoom(this.depths, length);
    this.partings = withRoom(this.partings, length);
    this.sequences = withRoom(this.sequences, length);
    this.streams = withRoom(this.streams, length);
    this.offsets = withRoom(this.offsets, length);
    this.#unhashed = withRoom(this.#unhashed, length);
    this.#unchecked = withRoom(this.#unchecked, length);
  }

  setAddress(slot: number, sequence: number, stream: number, offset: number): void {
    this.flags[slot] = 0;
    this.sequences[slot] = sequence;
    this.streams[slot] = stream;
    this.offsets[slot] = offset;
  }

  addressOf(slot: number): Address {
    return { sequence: this.sequences[slot], stream: this.streams[slot], offset: this.offsets[slot] };
  }

  isLeaf(slot: number): boolean {
    return this.depths[slot] === LEAF_DEPTH;
  }

  /** Where a leaf's key hash starts in `hashes`. Its value hash follows. */
  keyAt(leaf: number): number {
    return this.links[leaf] * HASH_BYTES;
  }

  leafAt(slot: number): StoredLeaf {
    const { hashes, versions, sequences, streams, offsets, links } = this;
    return {
      kind: 'leaf',
      keyHash: sliceBytes(hashes, this.keyAt(slot), HASH_BYTES),
      valueHash: sliceBytes(hashes, this.keyAt(slot) + HASH_BYTES, HASH_BYTES),
      version: versions[slot],
      row: { sequence: sequences[slot], stream: rowStream(streams[slot]), offset: offsets[links[slot]] },
    };
  }

  /** Makes the slot's depth and version known. */
  read(slot: number): void {
    if (this.flags[slot] & IS_READ) return;
    if (this.sequences[slot] === REPLAYED) this.#replayed!.read(this, slot);
    else this.readEntry(slot);
  }

  addInputs(slot: number, depth: number, version: number): number {
    const first = this.addPair();
    this.links[slot] = first;
    this.depths[slot] = depth;
    this.versions[slot] = version;
    this.partings[first] = this.partings[slot];
    this.partings[first + 1] = depth + 1;
    return first;
  }

  /** Takes an entry's depth, its version and the addresses below it, but none of its hashes. */
  readShape(slot: number): number {
    const entry = this.#entries;
    entry.read(this.sequences[slot], this.streams[slot], this.offsets[slot]);
    const first = this.addInputs(slot, entry.depth, entry.version);
    const { children } = entry;
    if (entry.depth === LEAF_DEPTH) this.offsets[first] = entry.rowOffset;
    else {
      this.setAddress(first, children[0], children[1], children[2]);
      this.setAddress(first + 1, children[3], children[4], children[5]);
    }
    return first;
  }

  readEntry(slot: number): void {
    const first = this.readShape(slot);
    const { view, hashesAt, depth } = this.#entries;
    const isPromised = this.flags[slot] === IS_PROMISED;
    if (depth === LEAF_DEPTH) {
      this.setHashes(first, 2, view, hashesAt);
      if (isPromised) this.expectHash(slot);
      else this.#unhashed[this.#unhashedCount++] = slot;
      this.flags[slot] = isPromised ? IS_READ : IS_READ | IS_UNHASHED;
      return;
    }
    // A promised hash stays, and the children are held against it.
    if (!isPromised) this.setHashes(slot, 1, view, hashesAt);
    else if (!this.#hasHash(slot, view, hashesAt)) throw this.#mismatch(slot, false);
    this.flags[slot] = IS_READ;
  }

  setHashes(slot: number, count: 1 | 2, view: DataView, at: number): void {
    const { words } = this;
    copyHash(words, slot * HASH_WORDS, view, at);
    if (count > 1) copyHash(words, (slot + 1) * HASH_WORDS, view, at + HASH_BYTES);
  }

  /** Has `settle` hold the node's inputs against its hash. */
  expectHash(slot: number): void {
    this.#unchecked[this.#uncheckedCount++] = slot;
  }

  #hasHash(slot: number, view: DataView, at: number): boolean {
    for (let i = 0; i < HASH_WORDS; i++)
      if (this.words[slot * HASH_WORDS + i] !== view.getInt32(at + 4 * i, true)) return false;
    return true;
  }

  /** Gets the hashes of a read inner node's children, and returns the left one's slot. */
  open(slot: number): number {
    const first = this.links[slot];
    if (this.flags[slot] & IS_OPEN) return first;
    for (let child = first; child <= first + 1; child++) {
      if (this.flags[child] !== 0) continue;
      this.readEntry(child);
      if (this.depths[child] > this.depths[slot]) continue;
      throw this.chain.blame([this.sequences[child]], 'a node is no deeper than its parent');
    }
    this.flags[slot] |= IS_OPEN;
    this.expectHash(slot);
    return first;
  }

  /** Takes back the opening of a node, made when the table had `count` slots, and all below it that were opened since. */
  close(slot: number, count: number): void {
    this.flags[slot] &= ~IS_OPEN;
    this.flags[this.links[slot]] = this.flags[this.links[slot] + 1] = 0;
    this.count = count;
  }

  /** The leaf at the end of the path that the bits at `keyHash[at]` select, which may be another key's. */
  follow(keyHash: Uint8Array, at = 0): number {
    let slot = this.root;
    for (this.read(slot); !this.isLeaf(slot); this.read(slot)) {
      const depth = this.depths[slot];
      slot = this.open(slot) + ((keyHash[at + (depth >> 3)] >> (7 - (depth & 7))) & 1);
    }
    return slot;
  }

  /** The depth at which a leaf's key hash parts from another, or 256 if they are equal. */
  departure(leaf: number, keyHash: Uint8Array, at = 0): number {
    const { hashes } = this;
    for (let i = 0, own = this.keyAt(leaf); i < HASH_BYTES; i++) {
      const difference = hashes[own + i] ^ keyHash[at + i];
      if (difference !== 0) return i * 8 + Math.clz32(difference) - 24;
    }
    return 8 * HASH_BYTES;
  }

  /** Holds every opened node against its parent's hash, and so against the root. What fails stays unsettled. */
  settle(): void {
    const [unhashedCount, uncheckedCount] = [this.#unhashedCount, this.#uncheckedCount];
    this.hash(unhashedCount, this.#unhashed);
    for (let i = 0; i < unhashedCount; i++) this.flags[this.#unhashed[i]] = IS_READ;
    const wrong = this.hash(uncheckedCount, this.#unchecked, true);
    if (wrong !== NONE) throw this.#mismatch(wrong, !this.isLeaf(wrong));
    this.forgetUnsettled();
  }

  /** For a caller that verifies by other means. */
  forgetUnsettled(): void {
    this.#unhashedCount = this.#uncheckedCount = 0;
  }

  /** See `BatchHasher.hashLinked`. */
  hash(count: number, list: Uint32Array, isCheck = false): number {
    if (count === 0) return NONE;
    const { hashes, links, versions, depths } = this;
    return batchHasherOf(this.chain.suite).hashLinked(count, list, hashes, links, versions, depths, isCheck);
  }

  #mismatch(slot: number, isOpen: boolean): Error {
    const { streams, offsets, links } = this;
    const fileOf = (each: number): number => this.sequences[each] || this.#replayed!.sequence;
    const suspects = isOpen ? [slot, links[slot], links[slot] + 1] : [slot];
    const problem = `the node at ${offsets[slot]} in stream ${streams[slot]} of snapshot ${fileOf(slot)} fails its hash`;
    return this.chain.blame(suspects.map(fileOf), problem);
  }
}
