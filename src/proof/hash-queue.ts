// Hashes the nodes of a flat tree many at once, so that a hasher with lanes can fill them.
import type { NodeHasher } from '../commitment/batch.js';
import { HASH_BYTES } from '../commitment/constants.js';

const HASH_WORDS = HASH_BYTES / 4;
/** So few that they are still in the processor's cache when they are hashed. */
const QUEUE_NODES = 2048;

interface FlatTree {
  readonly words: Int32Array;
  readonly versions: Float64Array;
  readonly depths: Uint16Array;
  readonly children: Int32Array;
}

class Batch {
  readonly pairWords = new Int32Array(QUEUE_NODES * 2 * HASH_WORDS);
  readonly outputWords = new Int32Array(QUEUE_NODES * HASH_WORDS);
  readonly pairs = new Uint8Array(this.pairWords.buffer);
  readonly output = new Uint8Array(this.outputWords.buffer);
  readonly versions = new Float64Array(QUEUE_NODES);
  readonly depths = new Uint16Array(QUEUE_NODES);
}

/** Taken while in use, as a custom hash may itself verify something. */
let spareBatch: Batch | undefined;

function copyHash(target: Int32Array, to: number, source: Int32Array, from: number): void {
  const i = to * HASH_WORDS;
  const j = from * HASH_WORDS;
  target[i] = source[j];
  target[i + 1] = source[j + 1];
  target[i + 2] = source[j + 2];
  target[i + 3] = source[j + 3];
  target[i + 4] = source[j + 4];
  target[i + 5] = source[j + 5];
  target[i + 6] = source[j + 6];
  target[i + 7] = source[j + 7];
}

export class HashQueue {
  readonly #tree: FlatTree;
  readonly #hasher: NodeHasher;
  /** For each node, one more than the round in which it is hashed; 0 unless it is waiting. */
  readonly #turns: Uint16Array;
  readonly #rounds: number[][] = [];
  #count = 0;

  constructor(tree: FlatTree, turns: Uint16Array, hasher: NodeHasher) {
    this.#tree = tree;
    this.#turns = turns;
    this.#hasher = hasher;
  }

  /** Its children have their hashes, or were added before it. */
  add(node: number): void {
    const { children } = this.#tree;
    const round = Math.max(this.#turns[children[2 * node]], this.#turns[children[2 * node + 1]]);
    this.#turns[node] = round + 1;
    (this.#rounds[round] ??= []).push(node);
    if (++this.#count === QUEUE_NODES) this.flush();
  }

  flush(): void {
    const batch = spareBatch ?? new Batch();
    spareBatch = undefined;
    for (const nodes of this.#rounds.splice(0)) this.#hash(nodes, batch);
    spareBatch = batch;
    this.#count = 0;
  }

  #hash(nodes: readonly number[], batch: Batch): void {
    const { words, versions, depths, children } = this.#tree;
    for (let i = 0; i < nodes.length; i++) {
      const node = nodes[i];
      batch.versions[i] = versions[node];
      batch.depths[i] = depths[node];
      copyHash(batch.pairWords, 2 * i, words, children[2 * node]);
      copyHash(batch.pairWords, 2 * i + 1, words, children[2 * node + 1]);
      this.#turns[node] = 0;
    }
    this.#hasher.hashNodes(nodes.length, batch.pairs, batch.versions, batch.depths, batch.output);
    for (let i = 0; i < nodes.length; i++) copyHash(words, nodes[i], batch.outputWords, i);
  }
}
