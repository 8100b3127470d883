// The JS back end's trees are objects on other threads' heaps, so this thread keeps a flat copy of their leaves.
import { equalHashes } from '../../commitment/bits.js';
import { HASH_BYTES } from '../../commitment/constants.js';
import { PARTITION_COUNT, partitionOf } from '../../commitment/partitions.js';
import { AldbaranError } from '../../errors.js';
import { type RowCursor, rowsOf } from '../../snapshot/format/rows.js';
import { WriteLog } from '../../writes/write-log.js';
import type { Settings } from '../options.js';
import { PLACE_BYTES, ROW_OFFSET, SEQUENCE, VERSION } from '../shard/leaf-feed.js';
import type { LeafNews } from '../shard/tree.js';
import { LeafTable } from './leaf-table.js';
import type { LeafPlace, Leaves } from './leaves.js';

export class JsLeaves implements Leaves {
  bytes = 0;
  readonly #settings: Settings;
  readonly #tables = Array.from<LeafTable | undefined>({ length: PARTITION_COUNT });
  /** For each shard, what its undoable commits replaced, oldest first. */
  readonly #replaced = new Map<number, WriteLog[]>();
  /** Of the leaf last found. */
  readonly #place = new Uint8Array(PLACE_BYTES);
  readonly #fields = new Float64Array(this.#place.buffer, HASH_BYTES);

  constructor(settings: Settings) {
    this.#settings = settings;
  }

  learn(news: LeafNews): void {
    if (typeof news === 'number') return;
    const logs = this.#replaced.get(news.shard) ?? [];
    this.#replaced.set(news.shard, logs);
    for (const change of news.changes) {
      if (change === 'forget') this.#drop(logs.shift());
      else if (change === 'undo') this.#undo(logs.pop());
      else {
        const log = change.isUndoable ? new WriteLog() : undefined;
        for (const { key, value } of rowsOf(change.pages)) {
          log?.write(key, this.#find(key)?.value());
          this.#set(key, value);
        }
        if (log) logs.push(log);
        this.bytes += log?.bytes ?? 0;
      }
    }
    const { keepValues, maxMemoryBytes } = this.#settings;
    if (keepValues && this.bytes > maxMemoryBytes) {
      throw new AldbaranError('OUT_OF_MEMORY', `the kept values pass maxMemoryBytes, which is ${maxMemoryBytes}`);
    }
  }

  has(key: Uint8Array): boolean {
    return this.#find(this.#settings.suite.digest(key)) !== undefined;
  }

  get(key: Uint8Array): Uint8Array | undefined {
    return this.#find(this.#settings.suite.digest(key))?.value();
  }

  getMany(keys: readonly Uint8Array[]): (Uint8Array | undefined)[] {
    return keys.map((key) => this.get(key));
  }

  find(key: Uint8Array): LeafPlace | undefined {
    const keyHash = this.#settings.suite.digest(key);
    const row = this.#find(keyHash);
    if (!row) return undefined;
    this.#place.set(row.bytes.subarray(row.valueStart, row.end));
    const fields = this.#fields;
    return {
      partition: partitionOf(keyHash),
      version: fields[VERSION],
      sequence: fields[SEQUENCE],
      rowOffset: fields[ROW_OFFSET],
    };
  }

  isValue(bytes: Uint8Array, start: number, length: number): boolean {
    const valueHash = this.#settings.suite.digest(bytes.subarray(start, start + length));
    return equalHashes(valueHash, this.#place.subarray(0, HASH_BYTES));
  }

  close(): void {
    this.#tables.fill(undefined);
    this.#replaced.clear();
  }

  #find(keyHash: Uint8Array): RowCursor | undefined {
    return this.#tables[partitionOf(keyHash)]?.find(keyHash);
  }

  #set(keyHash: Uint8Array, payload: Uint8Array | undefined): void {
    const partition = partitionOf(keyHash);
    const bytesBefore = this.#tables[partition]?.bytes ?? 0;
    const table = (this.#tables[partition] ??= new LeafTable());
    table.set(keyHash, payload);
    this.bytes += table.bytes - bytesBefore;
  }

  #undo(log: WriteLog | undefined): void {
    for (const { key, value } of [...rowsOf(log?.usedPages() ?? [])].reverse()) this.#set(key, value);
    this.#drop(log);
  }

  #drop(log: WriteLog | undefined): void {
    this.bytes -= log?.bytes ?? 0;
  }
}
