// Makes a block's writes in a witness's tree, in place, by the steps of docs/proofs.md.
import { bitAt } from '../commitment/bits.js';
import { HASH_BITS, HASH_BYTES, LEAF_DEPTH } from '../commitment/constants.js';
import { CLOSED, EMPTY, type PartialTree } from './partial.js';
import type { HashedWrites } from './writes.js';

/** A put may add its two hashes, a leaf and a parent. */
export const NODES_PER_WRITE = 4;

const ON_PATH = 1;
/** Beside the paths, with a sibling that has their parent's version. If that one loses it, this one must be open. */
const IN_RESERVE = 2;
const DELETED = 4;

/** Neighbours then find their paths in the processor's cache. The writes to one key keep their order. */
function orderByFirstByte({ hashes, starts }: HashedWrites): Uint32Array {
  const order = new Uint32Array(starts.length - 1);
  const next = new Uint32Array(257);
  for (let write = 0; write < order.length; write++) next[hashes[starts[write]] + 1]++;
  for (let byte = 1; byte < next.length; byte++) next[byte] += next[byte - 1];
  for (let write = 0; write < order.length; write++) order[next[hashes[starts[write]]]++] = write;
  return order;
}

/** A key is where its hash begins among the writes' hashes. */
export class Replay {
  readonly #tree: PartialTree;
  readonly #marks: Uint8Array;
  readonly #version: number;
  readonly #writes: HashedWrites;
  #top: number;

  constructor(tree: PartialTree, version: number, writes: HashedWrites) {
    this.#tree = tree;
    this.#marks = new Uint8Array(tree.depths.length);
    this.#version = version;
    this.#writes = writes;
    this.#top = tree.top;
  }

  /** The new root. Afterwards the tree has used exactly the nodes that a witness of these writes opens. */
  run(): Uint8Array {
    const tree = this.#tree;
    const { starts } = this.#writes;
    const order = orderByFirstByte(this.#writes);
    // The paths are those of the old tree, so they are all taken before it changes.
    const leaves = new Int32Array(order.length).fill(EMPTY);
    if (this.#top !== EMPTY) {
      order.forEach((write, i) => (leaves[i] = this.#markPath(starts[write])));
      this.#markReserves(this.#top);
    }
    order.forEach((write, i) => this.#write(starts[write], starts[write + 1] > starts[write] + HASH_BYTES, leaves[i]));
    const top = this.#top === EMPTY ? EMPTY : this.#settle(this.#top);
    tree.requireAllUsed();
    tree.queue.flush();
    return top === EMPTY ? new Uint8Array(HASH_BYTES) : tree.hashOf(top).slice();
  }

  #markPath(key: number): number {
    const tree = this.#tree;
    const { depths, children } = tree;
    const { hashes } = this.#writes;
    const marks = this.#marks;
    for (let node = this.#top; ; node = children[2 * node + bitAt(hashes, depths[node], key)]) {
      if (marks[node] === 0) tree.use(node);
      marks[node] = ON_PATH;
      if (depths[node] === LEAF_DEPTH) return node;
    }
  }

  /** A closed subtree's version is known if its sibling's is lower than their parent's. Otherwise it counts as 0. */
  #markReserves(node: number): void {
    const { depths, versions, children } = this.#tree;
    if (this.#marks[node] !== ON_PATH || depths[node] === LEAF_DEPTH) return;
    for (let slot = 2 * node; slot < 2 * node + 2; slot++) {
      const child = children[slot];
      if (this.#marks[child] === ON_PATH) this.#markReserves(child);
      else if (versions[children[slot ^ 1]] === versions[node]) this.#marks[child] = IN_RESERVE;
      else if (depths[child] === CLOSED) versions[child] = versions[node];
    }
  }

  /** `oldLeaf` ended the key's path in the old tree. A deleted leaf stays for now, as a later put may need it. */
  #write(key: number, isPut: boolean, oldLeaf: number): void {
    const { hashes } = this.#writes;
    const tree = this.#tree;
    let leaf = oldLeaf;
    let departure = leaf === EMPTY ? 0 : tree.departure(leaf, hashes, key);
    if (departure < HASH_BITS && this.#top !== EMPTY) {
      leaf = tree.follow(this.#top, hashes, key);
      departure = tree.departure(leaf, hashes, key);
    }
    if (departure < HASH_BITS) {
      if (isPut) this.#insert(key, departure);
    } else if (isPut) {
      tree.setHash(tree.children[2 * leaf + 1], hashes, key + HASH_BYTES);
      tree.versions[leaf] = this.#version;
      this.#marks[leaf] = ON_PATH;
    } else this.#marks[leaf] = ON_PATH | DELETED;
  }

  #insert(key: number, departure: number): void {
    const { hashes } = this.#writes;
    const tree = this.#tree;
    const { depths, children } = tree;
    let added = this.#add(LEAF_DEPTH, tree.addHash(hashes, key), tree.addHash(hashes, key + HASH_BYTES));
    let slot = EMPTY;
    let node = this.#top;
    if (node !== EMPTY) {
      for (; depths[node] < departure; node = children[slot]) slot = 2 * node + bitAt(hashes, depths[node], key);
      added = bitAt(hashes, departure, key) ? this.#add(departure, node, added) : this.#add(departure, added, node);
    }
    if (slot === EMPTY) this.#top = added;
    else children[slot] = added;
  }

  #add(depth: number, left: number, right: number): number {
    const node = this.#tree.addNode(this.#version, depth, left, right);
    this.#marks[node] = ON_PATH;
    return node;
  }

  /** Removes the deleted leaves below a node, and gives what is left its version and its hash. */
  #settle(node: number): number {
    const tree = this.#tree;
    const { depths, versions, children } = tree;
    const marks = this.#marks;
    if (!(marks[node] & ON_PATH)) return node;
    if (depths[node] === LEAF_DEPTH) {
      if (marks[node] & DELETED) return EMPTY;
      tree.queue.add(node);
      return node;
    }
    const isLeftReserve = marks[children[2 * node]] === IN_RESERVE;
    const isRightReserve = marks[children[2 * node + 1]] === IN_RESERVE;
    const left = this.#settle(children[2 * node]);
    const right = this.#settle(children[2 * node + 1]);
    if (isLeftReserve && (right === EMPTY || versions[right] < versions[node])) tree.use(left);
    if (isRightReserve && (left === EMPTY || versions[left] < versions[node])) tree.use(right);
    if (left === EMPTY || right === EMPTY) return left === EMPTY ? right : left;
    children[2 * node] = left;
    children[2 * node + 1] = right;
    versions[node] = Math.max(versions[left], versions[right]);
    tree.queue.add(node);
    return node;
  }
}
