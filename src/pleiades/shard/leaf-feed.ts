// What a shard of the JS back end tells the calling thread of its leaves; see reading/js-leaves.ts.
import { HASH_BYTES } from '../../commitment/constants.js';
import { RowCursor } from '../../snapshot/format/rows.js';
import { WriteLog } from '../../writes/write-log.js';
import type { Restore } from '../../snapshot/reader/restore.js';
import { type Tray, PAIR_BYTES } from '../staging/tray.js';
import type { ShardConfig } from './config.js';
import type { JournalledLeaf } from './js-writes.js';
import { ABSENT, type Block, type LeafNews, type PartitionRange } from './tree.js';

/** Where values are in files, what is sent of a leaf is its value hash and these three numbers. */
export const PLACE_BYTES = HASH_BYTES + 3 * 8;
export const [VERSION, SEQUENCE, ROW_OFFSET] = [0, 1, 2];

const NO_BYTES = new Uint8Array(0);
const place = new Uint8Array(PLACE_BYTES);
const placeFields = new Float64Array(place.buffer, HASH_BYTES);

function hashAt(pairs: Uint8Array, index: number, half: 0 | 1): Uint8Array {
  const start = index * PAIR_BYTES + half * HASH_BYTES;
  return pairs.subarray(start, start + HASH_BYTES);
}

export class LeafFeed {
  readonly #config: ShardConfig;
  readonly #sendsPlaces: boolean;
  #log = new WriteLog();

  constructor(config: ShardConfig) {
    this.#config = config;
    this.#sendsPlaces = config.directory !== undefined && !config.keepValues;
  }

  addWritten(trays: readonly Tray[], { version, journal }: Block, range: PartitionRange): void {
    const { keepValues } = this.#config;
    const journalOffset = journal?.start ?? 0;
    const row = new RowCursor();
    for (const tray of trays) {
      const { pairs, places } = tray;
      for (let i = tray.starts[range.first]; i < tray.starts[range.end]; i++) {
        const { valueLength, valueStart, end } = row.moveTo(tray.rows, tray.tags[2 * i] >>> 1);
        const payload = keepValues
          ? tray.rows.subarray(valueStart, end)
          : this.#place(hashAt(pairs, i, 1), version, 0, journalOffset + places[i]);
        this.#log.write(hashAt(pairs, i, 0), valueLength < 0 ? undefined : payload);
      }
    }
  }

  addSaved({ keyHash, valueHash, version, journalOffset }: JournalledLeaf, sequence: number): void {
    if (this.#sendsPlaces) this.#log.write(keyHash, this.#place(valueHash, version, sequence, journalOffset));
  }

  addRestored({ pairs, versions, rows }: Restore): void {
    versions.forEach((version, i) => {
      const payload = this.#place(hashAt(pairs, i, 1), version, rows[2 * i], rows[2 * i + 1]);
      this.#log.write(hashAt(pairs, i, 0), version === ABSENT ? undefined : payload);
    });
  }

  addValues(pairs: Uint8Array, rows: Uint8Array): void {
    const row = new RowCursor();
    for (let i = 0, offset = 0; offset < rows.length; i++, offset = row.end) {
      this.#log.write(hashAt(pairs, i, 0), rows.subarray(row.moveTo(rows, offset).valueStart, row.end));
    }
  }

  take(): LeafNews {
    const pages = this.#log.usedPages();
    this.#log = new WriteLog();
    return pages;
  }

  #place(valueHash: Uint8Array, version: number, sequence: number, rowOffset: number): Uint8Array {
    if (!this.#sendsPlaces) return NO_BYTES;
    place.set(valueHash);
    placeFields[VERSION] = version;
    placeFields[SEQUENCE] = sequence;
    placeFields[ROW_OFFSET] = rowOffset;
    return place;
  }
}
