// A proof's partial tree in flat arrays, checked against the root. A node is an index into them.
import type { NodeHasher } from '../commitment/batch.js';
import { bitAt } from '../commitment/bits.js';
import { HASH_BYTES, LEAF_DEPTH } from '../commitment/constants.js';
import type { ByteReader } from '../commitment/varint.js';
import { requireRoot } from './encoding.js';
import { HashQueue } from './hash-queue.js';
import { countNodes, scanTree, type Visitor } from './scan.js';
import type { Leaf, Subtree, Tree, TreeNode } from './tree.js';

/** No node: the top of the empty tree. */
export const EMPTY = -1;
/** In place of a depth, for a hash alone: a closed subtree, or one of the two that a leaf has as its children. */
export const CLOSED = 0xffff;

const HASH_WORDS = HASH_BYTES / 4;
const IS_LITTLE_ENDIAN = new Uint8Array(Uint16Array.of(1).buffer)[0] === 1;

export interface PartialOptions {
  maxOpened?: number;
  /** Room for this many nodes besides the proof's. */
  spare?: number;
}

export class PartialTree implements Visitor<number> {
  readonly top: number;
  readonly depths: Uint16Array;
  readonly versions: Float64Array;
  /** Left and right for each node. */
  readonly children: Int32Array;
  readonly hashes: Uint8Array;
  readonly words: Int32Array;
  readonly queue: HashQueue;
  readonly #isUsed: Uint8Array;
  readonly #reader: ByteReader;
  readonly #source: DataView;
  #count = 0;
  #unusedCount: number;

  /** Checks the shape of all of it before any is hashed or stored. */
  constructor(reader: ByteReader, root: Uint8Array, hasher: NodeHasher, { maxOpened, spare = 0 }: PartialOptions = {}) {
    const { closed, leaves, inners } = countNodes(reader, { maxOpened });
    const size = closed + 3 * leaves + inners + spare;
    // One allocation, which is most of what a small proof costs.
    const memory = new ArrayBuffer(size * (HASH_BYTES + 21));
    this.versions = new Float64Array(memory, 0, size);
    this.hashes = new Uint8Array(memory, 8 * size, size * HASH_BYTES);
    this.words = new Int32Array(memory, 8 * size, size * HASH_WORDS);
    this.children = new Int32Array(memory, 40 * size, 2 * size);
    this.depths = new Uint16Array(memory, 48 * size, size);
    this.queue = new HashQueue(this, new Uint16Array(memory, 50 * size, size), hasher);
    this.#isUsed = new Uint8Array(memory, 52 * size, size);
    this.#reader = reader;
    this.#source = new DataView(reader.source.buffer, reader.source.byteOffset, reader.source.length);
    this.#unusedCount = leaves + inners;
    this.top = scanTree(reader, this) ?? EMPTY;
    this.queue.flush();
    requireRoot(reader, this.top === EMPTY ? undefined : this.hashOf(this.top), root);
  }

  closed(at: number): number {
    const node = this.#count++;
    this.depths[node] = CLOSED;
    for (let i = 0; i < HASH_WORDS; i++)
      this.words[node * HASH_WORDS + i] = this.#source.getInt32(at + 4 * i, IS_LITTLE_ENDIAN);
    return node;
  }

  leaf(version: number, at: number): number {
    return this.inner(version, LEAF_DEPTH, this.closed(at), this.closed(at + HASH_BYTES));
  }

  inner(version: number, depth: number, left: number, right: number): number {
    const node = this.#add(version, depth, left, right);
    this.queue.add(node);
    return node;
  }

  /** A node for a hash that is not the proof's. */
  addHash(bytes: Uint8Array, at: number): number {
    this.setHash(this.#count, bytes, at);
    this.depths[this.#count] = CLOSED;
    return this.#count++;
  }

  setHash(node: number, bytes: Uint8Array, at: number): void {
    for (let i = 0; i < HASH_BYTES; i++) this.hashes[node * HASH_BYTES + i] = bytes[at + i];
  }

  /** A node that is not the proof's, so it needs no use. It has no hash until its caller queues it. */
  addNode(version: number, depth: number, left: number, right: number): number {
    const node = this.#add(version, depth, left, right);
    this.#isUsed[node] = 1;
    return node;
  }

  #add(version: number, depth: number, left: number, right: number): number {
    const node = this.#count++;
    this.depths[node] = depth;
    this.versions[node] = version;
    this.children[2 * node] = left;
    this.children[2 * node + 1] = right;
    return node;
  }

  /** A view. */
  hashOf(node: number): Uint8Array {
    return this.hashes.subarray(node * HASH_BYTES, (node + 1) * HASH_BYTES);
  }

  /** Notes that the question needs the node open. */
  use(node: number): void {
    if (this.#isUsed[node]) return;
    if (this.depths[node] === CLOSED) throw this.#reader.fail('it leaves closed a subtree that is needed');
    this.#isUsed[node] = 1;
    this.#unusedCount--;
  }

  /** A statement has one proof only, so a node that its question never opened is a fault. */
  requireAllUsed(): void {
    if (this.#unusedCount > 0) throw this.#reader.fail('it opens a node that is not needed');
  }

  /** Uses the path that the hash's bits select from `node`, and returns its leaf, which may be another key's. */
  follow(node: number, keyHash: Uint8Array, at = 0): number {
    for (;;) {
      this.use(node);
      const depth = this.depths[node];
      if (depth === LEAF_DEPTH) return node;
      node = this.children[2 * node + bitAt(keyHash, depth, at)];
    }
  }

  /** The depth at which a leaf's key hash parts from another, or 256 if they are equal. */
  departure(leaf: number, keyHash: Uint8Array, at = 0): number {
    const own = this.children[2 * leaf] * HASH_BYTES;
    for (let i = 0; i < HASH_BYTES; i++) {
      const difference = this.hashes[own + i] ^ keyHash[at + i];
      if (difference !== 0) return i * 8 + Math.clz32(difference) - 24;
    }
    return 8 * HASH_BYTES;
  }

  /** A copy. */
  leafAt(node: number): Leaf {
    const [keyHash, valueHash] = [0, 1].map((side) => this.hashOf(this.children[2 * node + side]).slice());
    return { keyHash, valueHash, version: this.versions[node] };
  }

  /** The leaves and the closed subtrees in key order, which together hold the whole state. */
  visitFringe(action: (node: number, isLeaf: boolean) => void, node = this.top): void {
    if (node === EMPTY) return;
    if (this.depths[node] >= LEAF_DEPTH) return action(node, this.depths[node] === LEAF_DEPTH);
    this.visitFringe(action, this.children[2 * node]);
    this.visitFringe(action, this.children[2 * node + 1]);
  }

  /** For the walks that builders and verifiers share. Opening a node uses it. */
  asTree(): Tree {
    const subtreeAt = (node: number): Subtree => {
      const open = (): TreeNode => {
        this.use(node);
        if (this.depths[node] === LEAF_DEPTH) return { kind: 'leaf', ...this.leafAt(node) };
        const children = [subtreeAt(this.children[2 * node]), subtreeAt(this.children[2 * node + 1])] as const;
        return { kind: 'inner', version: this.versions[node], depth: this.depths[node], children };
      };
      return { hash: this.hashOf(node), open };
    };
    return this.top === EMPTY ? undefined : subtreeAt(this.top);
  }
}
