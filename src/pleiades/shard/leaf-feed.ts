// What a shard of the JS back end tells the calling thread of its leaves; see reading/js-leaves.ts.
import { HASH_BYTES } from '../../commitment/constants.js';
import { RowCursor } from '../../writes/row-cursor.js';
import { WriteLog } from '../../writes/write-log.js';
import { PAIR_BYTES } from '../staging/chunk.js';
import type { ShardConfig } from './config.js';
import { ABSENT, type LeafChange, type LeafList, type LeafNews, type Run } from './tree.js';

const NO_BYTES = new Uint8Array(0);

function keyHashAt(pairs: Uint8Array, index: number): Uint8Array {
  return pairs.subarray(index * PAIR_BYTES, index * PAIR_BYTES + HASH_BYTES);
}

export class LeafFeed {
  readonly #config: ShardConfig;
  readonly #changes: LeafChange[] = [];

  constructor(config: ShardConfig) {
    this.#config = config;
  }

  add(change: LeafChange): void {
    this.#changes.push(change);
  }

  addWritten(runs: readonly Run[], isUndoable: boolean): void {
    const { range, keepValues } = this.#config;
    const log = new WriteLog();
    const row = new RowCursor();
    for (const { chunk } of runs) {
      for (let i = chunk.starts[range.first]; i < chunk.starts[range.end]; i++) {
        const { valueLength, valueStart, end } = row.moveTo(chunk.rows, chunk.tags[2 * i] >>> 1);
        const payload = keepValues ? chunk.rows.subarray(valueStart, end) : NO_BYTES;
        log.write(keyHashAt(chunk.pairs, i), valueLength < 0 ? undefined : payload);
      }
    }
    this.add({ pages: log.usedPages(), isUndoable });
  }

  addRestored({ pairs, versions }: LeafList): void {
    const log = new WriteLog();
    versions.forEach((version, i) => log.write(keyHashAt(pairs, i), version === ABSENT ? undefined : NO_BYTES));
    this.add({ pages: log.usedPages(), isUndoable: false });
  }

  take(): LeafNews {
    return { shard: this.#config.range.first, changes: this.#changes.splice(0) };
  }
}
