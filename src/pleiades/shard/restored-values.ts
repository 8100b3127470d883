import { batchHasherOf } from '../../addon/batch-hasher.js';
import { ABSENT } from '../../proof/top.js';
import { rowStream } from '../../snapshot/format/address.js';
import type { Chain } from '../../snapshot/reader/chain.js';
import type { Restore } from '../../snapshot/reader/restore.js';
import { RowBatch } from '../../snapshot/reader/row-batch.js';
import { PAIR_BYTES } from '../staging/tray.js';
import type { ShardTree } from './tree.js';

/** Reads the values of restored leaves from the files, holds them against the leaves' hashes, and keeps them. */
export class RestoredValues {
  readonly #chain: Chain;
  readonly #tree: ShardTree;
  readonly #batch: RowBatch;

  constructor(chain: Chain, tree: ShardTree) {
    this.#chain = chain;
    this.#tree = tree;
    this.#batch = new RowBatch(chain.pages);
  }

  load(partition: number, restore: Restore): void {
    const [chain, batch] = [this.#chain, this.#batch];
    // The deletes come first.
    let next = restore.versions.lastIndexOf(ABSENT) + 1;
    for (; next < restore.versions.length; next += batch.count) {
      chain.attempt(() => chain.pages.walking(() => this.#readBatch(partition, restore, next)));
      this.#tree.loadValues(
        batch.pairs.subarray(0, batch.count * PAIR_BYTES),
        batch.bytes.subarray(0, batch.byteLength),
      );
    }
  }

  #readBatch(partition: number, { pairs, versions, rows }: Restore, first: number): void {
    const batch = this.#batch;
    batch.clear();
    for (let i = first; i < versions.length && !batch.isFull; i++) {
      batch.add(rows[2 * i], rowStream(partition), rows[2 * i + 1]);
    }
    batch.hash(batchHasherOf(this.#chain.suite));
    const words = new Int32Array(pairs.buffer, pairs.byteOffset + first * PAIR_BYTES, (batch.count * PAIR_BYTES) / 4);
    for (let row = 0; row < batch.count; row++)
      batch.checkRow(row, words, (row * PAIR_BYTES) / 4, rows[2 * (first + row)]);
  }
}
