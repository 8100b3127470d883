// The levels above the partitions, folded along changed paths only.
import type { LinkedHasher } from '../commitment/batch.js';
import { bitAt } from '../commitment/bits.js';
import { HASH_BYTES } from '../commitment/constants.js';
import { type LinkedNodes, Waves } from '../commitment/waves.js';
import type { Subtree, Tree, TreeNode } from './tree.js';
import { PARTITION_BITS, PARTITION_COUNT } from '../commitment/partitions.js';

/** In the place of a version. */
export const ABSENT = -1;

/** New roots of partitions. An empty partition has the version ABSENT. */
export interface RootList {
  partitions: Uint16Array;
  hashes: Uint8Array;
  versions: Float64Array;
}

const HASH_WORDS = HASH_BYTES / 4;
const POSITIONS = { length: 2 * PARTITION_COUNT };
const LINKS = Uint32Array.from(POSITIONS, (_, position) => 2 * position);
const DEPTHS = Uint16Array.from(POSITIONS, (_, position) => depthOfPosition(position));
/** Every use is synchronous. */
const waves = new Waves();

function copyWords(target: Int32Array, to: number, source: Int32Array, from: number, count: number): void {
  for (let i = 0; i < count; i++) target[to + i] = source[from + i];
}

export function depthOfPosition(position: number): number {
  return 31 - Math.clz32(position);
}

/**
 * Positions are numbered breadth first: the root is 1, the children of n are 2n and 2n + 1, and partition p is
 * PARTITION_COUNT + p. A position with one empty side holds a copy of the other.
 */
export class Top {
  readonly #words: Int32Array;
  readonly #versions: Float64Array;
  readonly #nodes: LinkedNodes;

  constructor(original?: Top) {
    this.#words = original ? original.#words.slice() : new Int32Array(2 * PARTITION_COUNT * HASH_WORDS);
    this.#versions = original ? original.#versions.slice() : new Float64Array(2 * PARTITION_COUNT).fill(ABSENT);
    this.#nodes = { hashes: this.hashes, links: LINKS, versions: this.#versions, depths: DEPTHS };
  }

  /** This and `versions` are for the native prover, by position. */
  get hashes(): Uint8Array {
    return new Uint8Array(this.#words.buffer);
  }

  get versions(): Float64Array {
    return this.#versions;
  }

  root(): Uint8Array {
    return this.isEmpty(1) ? new Uint8Array(HASH_BYTES) : this.hashAt(1).slice();
  }

  /** A view, good until the next update. */
  hashAt(position: number): Uint8Array {
    return new Uint8Array(this.#words.buffer, position * HASH_BYTES, HASH_BYTES);
  }

  versionAt(position: number): number {
    return this.#versions[position];
  }

  /** Later lists win. */
  update(lists: readonly RootList[], hasher: LinkedHasher): void {
    const changed: number[] = [];
    for (const { partitions, hashes, versions } of lists) {
      const words = new Int32Array(hashes.buffer, hashes.byteOffset, partitions.length * HASH_WORDS);
      for (let i = 0; i < partitions.length; i++) {
        const position = PARTITION_COUNT + partitions[i];
        copyWords(this.#words, position * HASH_WORDS, words, i * HASH_WORDS, HASH_WORDS);
        this.#versions[position] = versions[i];
        changed.push(position);
      }
    }
    let level: Iterable<number> = Uint16Array.from(changed).sort();
    for (let depth = PARTITION_BITS - 1; depth >= 0; depth--) level = this.#foldParents(level, hasher);
  }

  /** The partition that a key's path goes through, and those beside that path. Undefined in the empty tree. */
  follow(keyHash: Uint8Array, onSibling?: (partition: number) => void): number | undefined {
    if (this.isEmpty(1)) return undefined;
    let position = this.resolve(1);
    while (position < PARTITION_COUNT) {
      const child = 2 * position + bitAt(keyHash, depthOfPosition(position));
      const sibling = this.resolve(child ^ 1);
      if (sibling >= PARTITION_COUNT) onSibling?.(sibling - PARTITION_COUNT);
      position = this.resolve(child);
    }
    return position - PARTITION_COUNT;
  }

  /** The whole tree, good until the next update. */
  tree(openPartition: (partition: number) => TreeNode): Tree {
    const subtreeAt = (start: number): Subtree => {
      const position = this.resolve(start);
      const open = (): TreeNode => {
        if (position >= PARTITION_COUNT) return openPartition(position - PARTITION_COUNT);
        const children = [subtreeAt(2 * position), subtreeAt(2 * position + 1)] as const;
        return { kind: 'inner', version: this.#versions[position], depth: depthOfPosition(position), children };
      };
      return { hash: this.hashAt(position), open };
    };
    return this.isEmpty(1) ? undefined : subtreeAt(1);
  }

  isEmpty(position: number): boolean {
    return this.#versions[position] === ABSENT;
  }

  /** Goes down to the node or the partition that a filled position stands for. */
  resolve(position: number): number {
    while (position < PARTITION_COUNT && (this.isEmpty(2 * position) || this.isEmpty(2 * position + 1))) {
      position = 2 * position + Number(this.isEmpty(2 * position));
    }
    return position;
  }

  #foldParents(children: Iterable<number>, hasher: LinkedHasher): number[] {
    const words = this.#words;
    const parents: number[] = [];
    for (const child of children) {
      const parent = child >> 1;
      if (parent === parents.at(-1)) continue;
      parents.push(parent);
      const left = 2 * parent;
      this.#versions[parent] = Math.max(this.#versions[left], this.#versions[left + 1]);
      if (this.isEmpty(left) || this.isEmpty(left + 1)) {
        copyWords(words, parent * HASH_WORDS, words, (left + Number(this.isEmpty(left))) * HASH_WORDS, HASH_WORDS);
      } else waves.add(0, parent);
    }
    // A level at a time, as the next may copy from it.
    waves.hash(hasher, this.#nodes);
    return parents;
  }
}
