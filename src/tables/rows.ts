// A table's rows are ordinary rows of the store, under a prefix. So its point reads and writes are the state's own.
import { checkBytes, checkOptions, checkSize } from '../commitment/guards.js';
import type { PackedReads, PackedValues, ReadOptions } from '../commitment/reads.js';
import { checkTableKey, MAX_TABLE_KEY_BYTES } from '../commitment/table-keys.js';
import { rangeError } from '../errors.js';
import type { Bytes, Owned } from '../results.js';
import { copyBytesAt } from '../writes/key-list.js';
import { TableName } from './names.js';

/** A call of the state's, with a key of the store. It checks what follows the key. */
export type Call<Argument, Result> = (argument: Argument, options?: never, next?: never) => Result;

export interface SyncReads {
  getSync: Call<Uint8Array, Bytes | undefined>;
  hasSync: Call<Uint8Array, boolean>;
  getPacked: Call<PackedReads, Owned<PackedValues>>;
}

export interface Writes {
  put(key: Uint8Array, value: Uint8Array, options?: never, next?: never): void;
  delete: Call<Uint8Array, void>;
}

const keyBytes = new Uint8Array(2048);
/** Views of `keyBytes`, by length. */
const keyViews: Uint8Array[] = [];
let prefixedFor: TableName | undefined;

/** A row's key in the store, good until the next call. */
export function storeKey(table: TableName, key: Uint8Array): Uint8Array {
  checkTableKey(key);
  const { rowPrefix } = table;
  if (prefixedFor !== table) keyBytes.set(rowPrefix);
  prefixedFor = table;
  keyBytes.set(key, rowPrefix.length);
  const length = rowPrefix.length + key.length;
  return (keyViews[length] ??= keyBytes.subarray(0, length));
}

/** The reads of a table that answer at once. */
export class TableRows {
  /** The name that `table()` was given. */
  readonly name: string;
  readonly #table: TableName;
  readonly #state: SyncReads;

  constructor(name: string, state: SyncReads) {
    this.#table = TableName.of(name);
    this.name = name;
    this.#state = state;
  }

  /** The row's value, or `undefined` if there is none. */
  getSync(key: Uint8Array): Bytes | undefined;
  getSync(key: Uint8Array, options?: ReadOptions): Bytes | undefined;
  getSync(key: Uint8Array, options?: unknown, next?: unknown): Bytes | undefined {
    return this.#state.getSync(storeKey(this.#table, key), options as never, next as never);
  }

  /** Whether the table has the key. */
  hasSync(key: Uint8Array): boolean;
  hasSync(key: Uint8Array, options?: ReadOptions): boolean;
  hasSync(key: Uint8Array, options?: unknown, next?: unknown): boolean {
    return this.#state.hasSync(storeKey(this.#table, key), options as never, next as never);
  }

  /** The values of many keys in one array. A value whose length is not `valueSize` is refused. */
  getPacked(reads: PackedReads): Owned<PackedValues>;
  getPacked(reads: PackedReads, options?: ReadOptions): Owned<PackedValues>;
  getPacked(reads: PackedReads, options?: unknown, next?: unknown): Owned<PackedValues> {
    checkOptions('getPacked', reads, ['keys', 'keySize', 'valueSize']);
    const { keys, keySize, valueSize } = reads;
    checkBytes('keys', keys);
    checkSize('keySize', keySize, 1, MAX_TABLE_KEY_BYTES);
    if (keys.length % keySize !== 0)
      throw rangeError(`keys has ${keys.length} bytes, which is no multiple of keySize ${keySize}`);
    const { rowPrefix } = this.#table;
    const storeSize = rowPrefix.length + keySize;
    const storeKeys = new Uint8Array((keys.length / keySize) * storeSize);
    for (let from = 0, to = 0; from < keys.length; from += keySize, to += storeSize) {
      storeKeys.set(rowPrefix, to);
      copyBytesAt(storeKeys, to + rowPrefix.length, keys, from, keySize);
    }
    return this.#state.getPacked({ keys: storeKeys, keySize: storeSize, valueSize }, options as never, next as never);
  }
}

/** A table on a `Producer`. The store that takes the batch keeps the index. */
export class ProducerTable extends TableRows {
  readonly #table: TableName;
  readonly #producer: Writes;

  constructor(name: string, producer: SyncReads & Writes) {
    super(name, producer);
    this.#table = TableName.of(name);
    this.#producer = producer;
  }

  /** Sets the row's value. */
  put(key: Uint8Array, value: Uint8Array): void;
  put(key: Uint8Array, value: Uint8Array, options?: unknown, next?: unknown): void {
    this.#producer.put(storeKey(this.#table, key), value, options as never, next as never);
  }

  /** Removes the row, if there is one. */
  delete(key: Uint8Array): void;
  delete(key: Uint8Array, options?: unknown, next?: unknown): void {
    this.#producer.delete(storeKey(this.#table, key), options as never, next as never);
  }
}
