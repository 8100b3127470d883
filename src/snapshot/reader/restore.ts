// Turns stored trees back into the writes and addresses that a live tree needs, to resume or to roll back.
import { HASH_BYTES } from '../../commitment/constants.js';
import { PARTITION_BITS, PARTITION_COUNT } from '../../commitment/partitions.js';
import { TOP_STREAM, type Address } from '../format/address.js';
import type { Chain } from './chain.js';
import { EXTERNAL, INNER_TAG, INTERNAL, LEAF_TAG } from '../format/entries.js';
import { viewOf } from '../format/pages.js';
import { Windows, type Window } from './windows.js';

export interface Top {
  /** The root of each partition that has keys. */
  partitions: (Address | undefined)[];
  /** The inner nodes above them, children first. `partition` is any one below the node. */
  nodes: { depth: number; partition: number; address: Address }[];
}

export function readTop(chain: Chain, rootAddress: Address | undefined): Top {
  chain.refresh();
  return chain.attempt(() => {
    const top: Top = { partitions: Array.from({ length: PARTITION_COUNT }), nodes: [] };
    let partition = -1;
    const visit = (address: Address, minDepth: number): void => {
      chain.vouch(address.sequence);
      if (address.stream !== TOP_STREAM) {
        if (address.stream <= partition) throw chain.blame([rootAddress!.sequence], 'the partitions are out of order');
        partition = address.stream;
        top.partitions[partition] = address;
        return;
      }
      const { entry } = chain.readEntry(address);
      if (entry.kind !== 'inner' || entry.depth < minDepth || entry.depth >= PARTITION_BITS) {
        throw chain.blame([address.sequence], 'a node at the top of the tree is out of place');
      }
      for (const child of entry.children) visit(child, entry.depth + 1);
      top.nodes.push({ depth: entry.depth, partition, address });
    };
    if (rootAddress) visit(rootAddress, 0);
    return top;
  });
}

export interface Restore {
  /** Writes, in order; the last to a key wins. */
  count: number;
  /** Key hash and value hash of each. */
  pairs: Uint8Array;
  /** -1 deletes. */
  versions: Float64Array;
  labelCount: number;
  /** (sequence, offset, descend) for the target's nodes, in the order node, right, left. */
  labels: Uint32Array;
}

const PAIR_BYTES = 2 * HASH_BYTES;

/** Decodes entries itself, as the objects of `readEntry` would cost more than all the rest of resuming. */
class Collector implements Restore {
  count = 0;
  pairs = new Uint8Array(1024 * PAIR_BYTES);
  versions = new Float64Array(1024);
  labelCount = 0;
  labels = new Uint32Array(3 * 1024);
  #pairsView = viewOf(this.pairs);

  readonly #windows: Windows;
  #stream = 0;
  /** By sequence, the offsets of the subtrees that the current tree has from the target. */
  readonly #shared = new Map<number, Set<number>>();
  /** Set while the current tree is walked: nodes up to this sequence are shared. */
  #baseSequence = -1;
  #firstOfWalk = 0;

  constructor(chain: Chain) {
    this.#windows = new Windows(chain);
  }

  collect(target: Address | undefined, current: Address | undefined, baseSequence: number): void {
    this.#shared.clear();
    this.count = this.labelCount = 0;
    if (current) this.#walk(current, baseSequence);
    if (target) this.#walk(target, -1);
  }

  #walk(root: Address, baseSequence: number): void {
    this.#stream = root.stream;
    this.#windows.beginWalk(root.stream);
    this.#baseSequence = baseSequence;
    this.#firstOfWalk = this.count;
    this.#visit(root.sequence, root.offset, PARTITION_BITS);
  }

  #visit(sequence: number, offset: number, minDepth: number): void {
    if (sequence <= this.#baseSequence) {
      this.#shared.set(sequence, (this.#shared.get(sequence) ?? new Set<number>()).add(offset));
      return;
    }
    const isTarget = this.#baseSequence < 0;
    if (isTarget && this.#shared.size > 0 && this.#shared.get(sequence)?.has(offset)) {
      return this.#label(sequence, offset, 0);
    }
    const window = this.#windows.seek(sequence, offset);
    const { input } = window;
    const tag = input.byte();
    if (isTarget) this.#label(sequence, offset, tag === LEAF_TAG ? 0 : 1);
    if (tag === LEAF_TAG) return this.#leaf(window, isTarget);

    const depth = input.byte();
    if ((tag & 0xfa) !== INNER_TAG || depth < minDepth) throw input.fail('an inner node is out of place');
    input.offset += HASH_BYTES;
    input.varint();
    const isLeftExternal = ((tag >> 2) & 3) === EXTERNAL;
    const leftBack = input.varint();
    const leftSequence = isLeftExternal ? sequence - leftBack : sequence;
    const leftOffset = isLeftExternal ? input.varint() : offset - leftBack;
    const isRightInternal = (tag & 3) === INTERNAL;
    const rightBack = input.varint();
    const rightSequence = isRightInternal ? sequence : sequence - rightBack;
    const rightOffset = isRightInternal ? offset - rightBack : input.varint();
    if (leftSequence < 1 || rightSequence < 1 || leftOffset < 0 || rightOffset < 0) {
      throw input.fail('a reference leads nowhere');
    }
    this.#visit(rightSequence, rightOffset, depth + 1);
    this.#visit(leftSequence, leftOffset, depth + 1);
  }

  #leaf({ input, view }: Window, isTarget: boolean): void {
    const from = input.offset;
    input.offset += PAIR_BYTES;
    const version = input.varint();
    if (this.count === this.versions.length) this.#growWrites();
    const pairs = this.#pairsView;
    const to = this.count * PAIR_BYTES;
    for (let i = 0; i < PAIR_BYTES; i += 4) pairs.setInt32(to + i, view.getInt32(from + i, true), true);
    // Falling key hashes also rule out a subtree that a hostile file refers to twice, level after level.
    const isInPartition = pairs.getUint16(to) >> (16 - PARTITION_BITS) === this.#stream;
    if (!isInPartition || (this.count > this.#firstOfWalk && !this.#isBelowPrevious(to))) {
      throw input.fail('a leaf is out of place');
    }
    if (version >= 2 ** 52) throw input.fail('a version is out of range');
    this.versions[this.count++] = isTarget ? version : -1;
  }

  #isBelowPrevious(at: number): boolean {
    for (let i = at; i < at + HASH_BYTES; i += 4) {
      const difference = this.#pairsView.getUint32(i) - this.#pairsView.getUint32(i - PAIR_BYTES);
      if (difference !== 0) return difference < 0;
    }
    return false;
  }

  #growWrites(): void {
    const { pairs, versions } = this;
    (this.pairs = new Uint8Array(2 * pairs.length)).set(pairs);
    (this.versions = new Float64Array(2 * versions.length)).set(versions);
    this.#pairsView = viewOf(this.pairs);
  }

  #label(sequence: number, offset: number, descend: number): void {
    const at = 3 * this.labelCount++;
    if (at === this.labels.length) {
      const { labels } = this;
      (this.labels = new Uint32Array(2 * at)).set(labels);
    }
    this.labels[at] = sequence;
    this.labels[at + 1] = offset;
    this.labels[at + 2] = descend;
  }
}

const collectors = new WeakMap<Chain, Collector>();

/**
 * For one partition, the writes that turn the tree at `current` into the one at `target`, which is that of snapshot
 * `baseSequence`. Only checksums are checked, as the caller rehashes. The next call reuses the arrays.
 */
export function collectRestore(
  chain: Chain,
  target: Address | undefined,
  current: Address | undefined,
  baseSequence: number,
): Restore {
  const collector = collectors.get(chain) ?? new Collector(chain);
  collectors.set(chain, collector);
  if (target || current) chain.refresh();
  chain.attempt(() => collector.collect(target, current, baseSequence));
  const { count, pairs, versions, labelCount, labels } = collector;
  return {
    count,
    pairs: pairs.subarray(0, count * PAIR_BYTES),
    versions: versions.subarray(0, count),
    labelCount,
    labels: labels.subarray(0, 3 * labelCount),
  };
}
