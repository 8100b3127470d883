// Equal hashes let a walk pass over a subtree. One that was written again has entries of its own, which nothing else reads.
import { batchHasherOf } from '../../addon/batch-hasher.js';
import { HASH_BYTES, LEAF_DEPTH } from '../../commitment/constants.js';
import { copyRange, viewOf } from '../../runtime/flat.js';
import { isSameAddress, rowStream, TOP_STREAM, type Address } from '../format/address.js';
import type { Chain } from '../reader/chain.js';
import { RowBatch } from '../reader/row-batch.js';
import { childOf } from '../reader/stored-top.js';
import { EntryReader } from '../reader/streams.js';

export class CopyChecker {
  readonly #chain: Chain;
  readonly #partitions: { first: number; end: number };
  readonly #entry: EntryReader;
  readonly #rows: RowBatch;
  readonly #words = new Int32Array((2 * HASH_BYTES) / 4);
  readonly #hashes = viewOf(new Uint8Array(this.#words.buffer));

  constructor(chain: Chain, partitions: { first: number; end: number }) {
    this.#chain = chain;
    this.#partitions = partitions;
    this.#entry = new EntryReader(chain.pages);
    this.#rows = new RowBatch(chain.pages);
  }

  /** Throws unless, within the partitions, the copy reads as the original does. That one is checked with its own tree. */
  check(original: Address, copy: Address, minDepth = 0): void {
    if (isSameAddress(original, copy)) return;
    const { sequence, stream, offset } = copy;
    if (stream !== original.stream) throw this.#unlike(original, copy);
    if (stream !== TOP_STREAM && (stream < this.#partitions.first || stream >= this.#partitions.end)) return;

    const entry = this.#entry;
    entry.read(original.sequence, stream, original.offset);
    const { depth, version } = entry;
    const children = [childOf(entry, 0), childOf(entry, 1)];
    const hashBytes = depth === LEAF_DEPTH ? 2 * HASH_BYTES : HASH_BYTES;
    copyRange(this.#hashes, 0, entry.view, entry.hashesAt, hashBytes);

    entry.read(sequence, stream, offset);
    let isAlike = depth >= minDepth && entry.depth === depth && entry.version === version;
    for (let at = 0; isAlike && at < hashBytes; at += 4)
      isAlike = this.#hashes.getInt32(at) === entry.view.getInt32(entry.hashesAt + at);
    if (!isAlike) throw this.#unlike(original, copy);
    if (depth === LEAF_DEPTH) return this.#checkRow(copy, entry.rowOffset);
    [childOf(entry, 0), childOf(entry, 1)].forEach((child, side) => this.check(children[side], child, depth + 1));
  }

  #checkRow({ sequence, stream }: Address, rowOffset: number): void {
    const rows = this.#rows;
    rows.clear();
    rows.add(sequence, rowStream(stream), rowOffset);
    rows.hash(batchHasherOf(this.#chain.suite));
    rows.checkRow(0, this.#words, 0, sequence);
  }

  #unlike(original: Address, { sequence, stream, offset }: Address): Error {
    const problem = `the node at ${offset} in stream ${stream} of snapshot ${sequence} is not the one that its hash stands for`;
    return this.#chain.blame([sequence, original.sequence], problem);
  }
}
