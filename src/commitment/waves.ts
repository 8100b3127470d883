// A hasher with lanes wants many nodes at once, but a parent needs its children's hashes. So nodes are sorted into waves:
// a node's wave comes after those of its children, and all the nodes of one wave are hashed together.
import type { LinkedHasher } from './batch.js';

/** A tree in flat memory, as `LinkedHasher.hashLinked` takes it. */
export interface LinkedNodes {
  readonly hashes: Uint8Array;
  readonly links: Uint32Array;
  readonly versions: Float64Array;
  readonly depths: Uint16Array;
}

const FIRST_NODES = 64;

/** It keeps its memory from one use to the next. */
export class Waves {
  readonly #lists: Uint32Array[] = [];
  readonly #sizes: number[] = [];
  #count = 0;

  add(wave: number, node: number): void {
    const lists = this.#lists;
    while (this.#count <= wave) {
      lists[this.#count] ??= new Uint32Array(FIRST_NODES);
      this.#sizes[this.#count++] = 0;
    }
    const size = this.#sizes[wave]++;
    if (size === lists[wave].length) {
      const grown = new Uint32Array(2 * size);
      grown.set(lists[wave]);
      lists[wave] = grown;
    }
    lists[wave][size] = node;
  }

  /** Hands over each wave in turn, as the first `count` nodes of a list. None is left, even if that throws. */
  drain(hashWave: (count: number, list: Uint32Array) => void): void {
    const waves = this.#count;
    this.#count = 0;
    for (let wave = 0; wave < waves; wave++) if (this.#sizes[wave] > 0) hashWave(this.#sizes[wave], this.#lists[wave]);
  }

  /** Hashes the nodes where they are. */
  hash(hasher: LinkedHasher, { hashes, links, versions, depths }: LinkedNodes): void {
    this.drain((count, list) => hasher.hashLinked(count, list, hashes, links, versions, depths, false));
  }
}
