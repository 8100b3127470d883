// Turns stored trees back into the writes and addresses that a live tree needs, to resume or to roll back.
import { HASH_BYTES, LEAF_DEPTH } from '../../commitment/constants.js';
import { ABSENT } from '../../proof/top.js';
import { withRoom } from '../../runtime/flat.js';
import type { Address } from '../format/address.js';
import type { Chain } from './chain.js';
import { copyHash, EntryReader } from './streams.js';

export interface Restore {
  /** Key hash and value hash of each write, in order; the last to a key wins. */
  pairs: Uint8Array;
  /** ABSENT deletes. */
  versions: Float64Array;
  /** Sequence and journal offset of each write's row. Those of a delete mean nothing. */
  rows: Float64Array;
  /** (sequence, offset, descend) for the target's nodes, in the order node, right, left. */
  labels: Uint32Array;
}

const PAIR_BYTES = 2 * HASH_BYTES;

/** Only checksums are checked, as the caller rehashes. */
export class RestoreCollector {
  readonly #chain: Chain;
  readonly #entry: EntryReader;
  #count = 0;
  #pairs = new Uint8Array(1024 * PAIR_BYTES);
  #pairWords = new Int32Array(this.#pairs.buffer);
  #versions = new Float64Array(1024);
  #rows = new Float64Array(2 * 1024);
  #labelCount = 0;
  #labels = new Uint32Array(3 * 1024);

  #stream = 0;
  readonly #vouched = new Set<number>();
  /** By sequence, the offsets of the subtrees that the current tree has from the target. */
  readonly #shared = new Map<number, Set<number>>();
  /** Set while the current tree is walked: nodes up to this sequence are shared. */
  #baseSequence = -1;
  #firstOfWalk = 0;

  constructor(chain: Chain) {
    this.#chain = chain;
    this.#entry = new EntryReader(chain.pages);
  }

  /**
   * For one partition, the writes that turn the tree at `current` into the one at `target`, which is that of snapshot
   * `baseSequence`. The next call reuses the arrays.
   */
  collect(target: Address | undefined, current: Address | undefined, baseSequence: number): Restore {
    const chain = this.#chain;
    if (target || current) chain.refresh();
    chain.attempt(() => {
      this.#shared.clear();
      this.#count = this.#labelCount = 0;
      if (current) this.#walk(current, baseSequence);
      if (target) this.#walk(target, -1);
    });
    return {
      pairs: this.#pairs.subarray(0, this.#count * PAIR_BYTES),
      versions: this.#versions.subarray(0, this.#count),
      rows: this.#rows.subarray(0, 2 * this.#count),
      labels: this.#labels.subarray(0, 3 * this.#labelCount),
    };
  }

  #walk(root: Address, baseSequence: number): void {
    this.#stream = root.stream;
    this.#baseSequence = baseSequence;
    this.#firstOfWalk = this.#count;
    this.#chain.pages.walking(() => this.#visit(root.sequence, root.offset, 0, 0));
  }

  #visit(sequence: number, offset: number, minDepth: number, parentSequence: number): void {
    if (sequence <= this.#baseSequence) {
      this.#shared.set(sequence, (this.#shared.get(sequence) ?? new Set<number>()).add(offset));
      return;
    }
    const isTarget = this.#baseSequence < 0;
    if (isTarget && this.#shared.size > 0 && this.#shared.get(sequence)?.has(offset)) {
      return this.#label(sequence, offset, 0);
    }
    if (sequence !== parentSequence && !this.#vouched.has(sequence)) {
      this.#chain.catalog.vouch(sequence);
      this.#vouched.add(sequence);
    }
    const entry = this.#entry;
    entry.read(sequence, this.#stream, offset);
    const { depth, children } = entry;
    if (isTarget) this.#label(sequence, offset, depth === LEAF_DEPTH ? 0 : 1);
    if (depth === LEAF_DEPTH) return this.#leaf(sequence, isTarget);
    if (depth < minDepth) throw this.#chain.blame([sequence], 'an inner node is out of place');
    const leftSequence = children[0];
    const leftOffset = children[2];
    this.#visit(children[3], children[5], depth + 1, sequence);
    this.#visit(leftSequence, leftOffset, depth + 1, sequence);
  }

  #leaf(sequence: number, isTarget: boolean): void {
    const { view, hashesAt, version, rowOffset } = this.#entry;
    const index = this.#count++;
    if (index === this.#versions.length) this.#growWrites();
    const to = index * PAIR_BYTES;
    copyHash(this.#pairWords, to / 4, view, hashesAt);
    copyHash(this.#pairWords, (to + HASH_BYTES) / 4, view, hashesAt + HASH_BYTES);
    // Falling key hashes also rule out a subtree that a hostile file refers to twice, level after level.
    if (index > this.#firstOfWalk && !this.#isBelowPrevious(to))
      throw this.#chain.blame([sequence], 'a leaf is out of place');
    this.#versions[index] = isTarget ? version : ABSENT;
    this.#rows[2 * index] = sequence;
    this.#rows[2 * index + 1] = rowOffset;
  }

  #isBelowPrevious(at: number): boolean {
    for (let i = at; i < at + HASH_BYTES; i++) {
      const difference = this.#pairs[i] - this.#pairs[i - PAIR_BYTES];
      if (difference !== 0) return difference < 0;
    }
    return false;
  }

  #growWrites(): void {
    const { length } = (this.#versions = withRoom(this.#versions, this.#count));
    this.#pairWords = new Int32Array((this.#pairs = withRoom(this.#pairs, length * PAIR_BYTES)).buffer);
    this.#rows = withRoom(this.#rows, 2 * length);
  }

  #label(sequence: number, offset: number, descend: number): void {
    const at = 3 * this.#labelCount++;
    if (at === this.#labels.length) this.#labels = withRoom(this.#labels, at + 3);
    this.#labels[at] = sequence;
    this.#labels[at + 1] = offset;
    this.#labels[at + 2] = descend;
  }
}
