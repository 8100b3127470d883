// The main tree is in the order of key hashes, so it cannot say which key comes next. A table can. Each of its rows is an
// ordinary row of the store, and its keys are listed once more in a B+ tree, the index, whose pages are ordinary rows
// too. The one root therefore covers the order, and history, rollback, sync, replicas and witnesses need nothing new.
// An overwrite touches no page. The pages are updated once for each block, from its net inserts and deletes (block.ts).
import { checkNoOptions } from '../commitment/extras.js';
import { describe } from '../commitment/guards.js';
import type { ReadOptions } from '../commitment/reads.js';
import { checkTableKey, joinBytes } from '../commitment/table-keys.js';
import { typeError } from '../errors.js';
import { resolveInterval, type ScanRange } from '../proof/table-range.js';
import { beginScanProof, type TableEntry } from '../proof/table-scan.js';
import type { Bytes, Owned, Proved, VersionOption } from '../results.js';
import type { TableState } from './committed.js';
import { TableName } from './names.js';
import { type Call, storeKey, type SyncReads, TableRows, type Writes } from './rows.js';
import { rowKeysIn, scanRows } from './scan.js';

export interface Reads<KeyProof> extends SyncReads {
  get: Call<Uint8Array, Promise<Bytes | undefined>>;
  has: Call<Uint8Array, Promise<boolean>>;
  getMany: Call<readonly Uint8Array[], Promise<(Bytes | undefined)[]>>;
  prove: Call<Uint8Array, Promise<Owned<KeyProof>>>;
  proveMany: Call<readonly Uint8Array[], Promise<Owned<Proved>>>;
}

/** A state's tables. Each call throws if the state has ended. */
export interface TableHost {
  /** As the state's reads see them. */
  read(): TableState;
  /** With the writes of its own block. The store's reads do not see those. */
  written(): TableState;
  /** Puts the pages of the index among the rows that the state's reads see. */
  complete(): void;
}

/**
 * A named set of keys in byte order, in one state. It needs no declaration: one that was never written to is empty.
 *
 * @example
 * for (const { key, value } of state.table('bank').scan({ prefix: account })) console.log(key, value);
 */
export class Table<KeyProof extends Proved = Proved> extends TableRows {
  readonly #table: TableName;
  readonly #state: Reads<KeyProof>;
  readonly #host: TableHost;

  /** Made by `table()`. */
  constructor(name: string, state: unknown, host: unknown) {
    super(name, state as SyncReads);
    this.#table = TableName.of(name);
    this.#state = state as Reads<KeyProof>;
    this.#host = host as TableHost;
  }

  /** The row's value, or `undefined` if there is none. */
  get(key: Uint8Array): Promise<Bytes | undefined>;
  get(key: Uint8Array, options?: ReadOptions): Promise<Bytes | undefined>;
  async get(key: Uint8Array, options?: unknown, next?: unknown): Promise<Bytes | undefined> {
    return this.#state.get(storeKey(this.#table, key), options as never, next as never);
  }

  /** Whether the table has the key. */
  has(key: Uint8Array): Promise<boolean>;
  has(key: Uint8Array, options?: ReadOptions): Promise<boolean>;
  async has(key: Uint8Array, options?: unknown, next?: unknown): Promise<boolean> {
    return this.#state.has(storeKey(this.#table, key), options as never, next as never);
  }

  /** The values in the order asked, all from one state. */
  getMany(keys: readonly Uint8Array[]): Promise<(Bytes | undefined)[]>;
  getMany(keys: readonly Uint8Array[], options?: ReadOptions): Promise<(Bytes | undefined)[]>;
  async getMany(keys: readonly Uint8Array[], options?: unknown, next?: unknown): Promise<(Bytes | undefined)[]> {
    return this.#state.getMany(this.#storeKeys(keys), options as never, next as never);
  }

  /** Proves the row present or absent. The verifier's key is `tableKey(name, key)`. */
  prove(key: Uint8Array): Promise<Owned<KeyProof>>;
  prove(key: Uint8Array, options?: ReadOptions): Promise<Owned<KeyProof>>;
  async prove(key: Uint8Array, options?: unknown, next?: unknown): Promise<unknown> {
    return this.#state.prove(storeKey(this.#table, key), options as never, next as never);
  }

  /** One proof for all the rows, for `verifyMany` with each `tableKey(name, key)`. */
  proveMany(keys: readonly Uint8Array[]): Promise<Owned<Proved>>;
  proveMany(keys: readonly Uint8Array[], options?: ReadOptions): Promise<Owned<Proved>>;
  async proveMany(keys: readonly Uint8Array[], options?: unknown, next?: unknown): Promise<Owned<Proved>> {
    return this.#state.proveMany(this.#storeKeys(keys), options as never, next as never);
  }

  /**
   * The rows of a range, read as they are asked for. The table may be written to meanwhile: the scan then goes on after
   * the last key that it gave, in the table as it is now.
   */
  scan(range?: ScanRange, ...extra: []): Generator<Owned<TableEntry>, void, undefined> {
    checkNoOptions('scan', extra, 'it takes one range');
    const interval = resolveInterval(range);
    this.#host.read();
    return scanRows(this.#host.read, this.#table, interval) as Generator<Owned<TableEntry>, void, undefined>;
  }

  /** Proves what `scan(range)` gives, for `verifyScan`. The proof holds the rows. */
  proveScan(range?: ScanRange): Promise<Owned<Proved>>;
  proveScan(range?: ScanRange, options?: ReadOptions): Promise<Owned<Proved>>;
  async proveScan(range?: ScanRange, options?: unknown, next?: unknown): Promise<Proved> {
    const interval = resolveInterval(range);
    const table = this.#table;
    this.#host.complete();
    const read = (key: Uint8Array): Uint8Array | undefined => this.#state.getSync(key);
    const { keys, finish } = beginScanProof(table.bytes, interval, read, (problem) => table.mismatch(problem));
    const { version, root, proof } = await this.#state.proveMany(keys, options as never, next as never);
    return { version, root, proof: finish(proof) };
  }

  #storeKeys(keys: readonly Uint8Array[]): Uint8Array[] {
    if (!Array.isArray(keys)) throw typeError(`keys must be an array of Uint8Arrays, got ${describe(keys)}`);
    return Array.from(keys, (key: unknown, i) => {
      checkTableKey(key, `keys[${i}]`);
      return joinBytes(this.#table.rowPrefix, key);
    });
  }
}

/**
 * A table of the store or of a view. Its writes are part of that block, like any other.
 *
 * @example
 * const bank = block.table('bank');
 * bank.put(key, value);
 * bank.clear({ prefix: closedAccount });
 */
export class WritableTable extends Table {
  readonly #table: TableName;
  readonly #block: Writes;
  readonly #host: TableHost;

  /** Made by `table()`. */
  constructor(name: string, state: unknown, host: unknown) {
    super(name, state, host);
    this.#table = TableName.of(name);
    this.#block = state as Writes;
    this.#host = host as TableHost;
  }

  /** Sets the row's value. An empty value is a value. */
  put(key: Uint8Array, value: Uint8Array): void;
  put(key: Uint8Array, value: Uint8Array, options?: VersionOption): void;
  put(key: Uint8Array, value: Uint8Array, options?: unknown, next?: unknown): void {
    this.#block.put(storeKey(this.#table, key), value, options as never, next as never);
  }

  /** Removes the row, if there is one. */
  delete(key: Uint8Array): void;
  delete(key: Uint8Array, options?: VersionOption): void;
  delete(key: Uint8Array, options?: unknown, next?: unknown): void {
    this.#block.delete(storeKey(this.#table, key), options as never, next as never);
  }

  /** Removes the rows of a range, by default all, those that this block has put included. Each costs a `delete`. */
  clear(range?: ScanRange, ...extra: []): void {
    checkNoOptions('clear', extra, 'it takes one range');
    const keys = rowKeysIn(this.#host.written(), this.#table, resolveInterval(range));
    for (let i = 0; i < keys.count; i++) this.#block.delete(keys.at(i));
  }
}
