// A Level database is one table of a store. Each write is a commit, so every state of the database has a root, and its
// snapshots and iterators read a state that later commits leave alone (moment.ts).
import { existsSync } from 'node:fs';
import { join } from 'node:path';
import {
  type AbstractDatabaseOptions,
  AbstractLevel,
  type AbstractOpenOptions,
  type AbstractReadOptions,
} from 'abstract-level';
import { checkNoArguments, checkNoOptions } from '../../commitment/extras.js';
import { checkOptions, describe } from '../../commitment/guards.js';
import { encodeTableName } from '../../commitment/table-keys.js';
import { AldbaranError, typeError } from '../../errors.js';
import { OPTION_NAMES } from '../../pleiades/options.js';
import { Pleiades } from '../../pleiades/pleiades.js';
import type { PleiadesOptions } from '../../pleiades/types.js';
import type { Commit, Owned, Proved } from '../../results.js';
import { resolveDirectory, SNAPSHOTS } from '../../snapshot/directory/names.js';
import type { Table } from '../../tables/table.js';
import { Iterator, rangeOf, type RangeOptions, Snapshot } from './iterator.js';
import type { Moment } from './moment.js';
import { Session } from './session.js';
import type { Batch, Clear, Del, Put, WriteOptions } from './write-calls.js';

/** Level's options for a database, those of `Pleiades.open`, and two more. */
export interface AldbaranLevelOptions<Key = string, Value = string>
  extends AbstractDatabaseOptions<Key, Value>, Omit<PleiadesOptions, 'directory'> {
  /** The table that holds the entries; `'level'` by default. */
  table?: string;
  /** Whether a write resolves only once it would survive a crash, unless the write says otherwise. True by default. */
  sync?: boolean;
}

interface Operation {
  key: Uint8Array;
  type?: 'put' | 'del';
  value?: Uint8Array;
}

const MANIFEST = {
  encodings: { view: true },
  createIfMissing: true,
  errorIfExists: true,
  explicitSnapshots: true,
  getSync: true,
  has: true,
};
/** A file with a tree for each `put` would cost far more than its row. */
const STORE_DEFAULTS: PleiadesOptions = { keepValues: true, journalEvery: { ms: 100 } };

const levelError = (code: string, message: string, cause?: unknown): Error =>
  Object.assign(new Error(message, { cause }), { code });

/**
 * An `abstract-level` database whose every state has a root. Each `put`, `del`, `batch` or `clear` is one commit.
 *
 * @example
 * const db = new AldbaranLevel('data', { valueEncoding: 'json' });
 * await db.put('alice', { balance: 10 });
 * const { version, root } = db.latest!;
 */
export class AldbaranLevel<Key = string, Value = string> extends AbstractLevel<Uint8Array, Key, Value> {
  declare put: Put<Key, Value>;
  declare del: Del<Key>;
  declare clear: Clear<Key>;
  declare batch: Batch<this, Key, Value>;

  /** The directory, as it was given. */
  readonly location: string;
  readonly #directory: string;
  /** It stays after `close`, for `latest`. */
  #session: Session | undefined;
  #isSync = true;

  constructor(directory: string, options?: AldbaranLevelOptions<Key, Value>, ...extra: []) {
    checkNoOptions('AldbaranLevel', extra);
    const resolved = resolveDirectory(directory);
    super(MANIFEST, options);
    this.location = directory;
    this.#directory = resolved;
  }

  /** The last write that was committed. Undefined before the first, and until the database has opened. */
  get latest(): Owned<Commit> | undefined {
    return this.#session?.store.latest;
  }

  /** Proves the entry present or absent. The verifier's key is `tableKey('level', encodedKey)`. */
  async prove<K = Key>(
    key: K,
    options: Pick<AbstractDatabaseOptions<K, Value>, 'keyEncoding'> = {},
  ): Promise<Owned<Proved>> {
    checkOptions('options', options, ['keyEncoding']);
    if (key === undefined || key === null) throw levelError('LEVEL_INVALID_KEY', 'Key cannot be null or undefined');
    // Level's declarations want a literal name here, though it takes any name or encoding.
    const encoding = this.keyEncoding(options.keyEncoding as never) as unknown as { encode(key: K): Uint8Array };
    const bytes = new Uint8Array(encoding.encode(key));
    if (this.status !== 'open') await this.open({ passive: true });
    return this.#tableFor({}).prove(bytes);
  }

  /** Resolves once the writes that were made with `sync: false` would survive a crash. */
  async flush(...extra: []): Promise<void> {
    checkNoArguments('flush', extra, 'it makes every write so far durable');
    if (this.status !== 'open') await this.open({ passive: true });
    return this.#session!.flush();
  }

  protected async _open(options: AldbaranLevelOptions<Key, Value> & AbstractOpenOptions): Promise<void> {
    const { createIfMissing, errorIfExists, table = 'level', sync = true } = options;
    encodeTableName(table);
    if (typeof sync !== 'boolean') throw typeError(`sync must be true or false, got ${describe(sync)}`);
    const directory = this.#directory;
    const exists = existsSync(join(directory, SNAPSHOTS));
    if (!exists && !createIfMissing)
      throw new AldbaranError('NOT_A_STORE', `a database does not exist in ${directory}`);
    if (exists && errorIfExists) throw typeError(`a database exists in ${directory}, and errorIfExists is set`);
    // Level passes the options of plugins and of other databases through, so the unknown ones are no fault.
    const given = Object.entries(options).filter(
      ([name, value]) => value !== undefined && OPTION_NAMES.includes(name as keyof PleiadesOptions),
    );
    const store = await Pleiades.open({ ...STORE_DEFAULTS, ...Object.fromEntries(given), directory }).catch(
      (error: AldbaranError) => {
        throw error.code === 'LOCKED' ? levelError('LEVEL_LOCKED', error.message, error) : error;
      },
    );
    this.#session = new Session(store, table);
    this.#isSync = sync;
  }

  protected _close(): Promise<void> {
    return this.#session!.close();
  }

  protected async _get(key: Uint8Array, options: AbstractReadOptions): Promise<Uint8Array | undefined> {
    return this._getSync(key, options);
  }

  protected _getSync(key: Uint8Array, options: AbstractReadOptions): Uint8Array | undefined {
    return this.#tableFor(options).getSync(key);
  }

  protected async _getMany(keys: Uint8Array[], options: AbstractReadOptions): Promise<(Uint8Array | undefined)[]> {
    return this.#tableFor(options).getMany(keys);
  }

  protected async _has(key: Uint8Array, options: AbstractReadOptions): Promise<boolean> {
    return this.#tableFor(options).hasSync(key);
  }

  protected async _hasMany(keys: Uint8Array[], options: AbstractReadOptions): Promise<boolean[]> {
    const table = this.#tableFor(options);
    return keys.map((key) => table.hasSync(key));
  }

  protected _put(key: Uint8Array, value: Uint8Array, options: WriteOptions): Promise<void> {
    return this._batch([{ type: 'put', key, value }], options);
  }

  protected _del(key: Uint8Array, options: WriteOptions): Promise<void> {
    return this._batch([{ key }], options);
  }

  protected _batch(operations: Operation[], { sync }: WriteOptions): Promise<void> {
    const session = this.#session!;
    const copy = ({ type, key, value }: Operation): Operation =>
      type === 'put' ? { type, key: new Uint8Array(key), value: new Uint8Array(value!) } : { key: new Uint8Array(key) };
    const own = session.mustWait ? operations.map(copy) : operations;
    return session.write((table) => {
      for (const { type, key, value } of own) {
        if (type === 'put') table.put(key, value!);
        else table.delete(key);
      }
    }, sync ?? this.#isSync);
  }

  protected async _clear(options: RangeOptions & WriteOptions): Promise<void> {
    const range = { ...rangeOf(options), limit: options.limit! < 0 ? undefined : options.limit };
    if (!options.snapshot) return this.#session!.write((table) => table.clear(range), options.sync ?? this.#isSync);
    const deletes = Array.from(this.#tableFor(options).scan(range), ({ key }) => ({ key }));
    return this._batch(deletes, options);
  }

  protected _iterator(options: RangeOptions): unknown {
    return new Iterator(this, options, this.#momentFor(options));
  }

  protected _snapshot(options: object): unknown {
    return new Snapshot(options, this, this.#session!.now);
  }

  #momentFor({ snapshot }: AbstractReadOptions): Moment {
    if (snapshot === undefined || snapshot === null) return this.#session!.now;
    if (snapshot instanceof Snapshot && snapshot.database === this) return snapshot.moment;
    throw typeError("snapshot must come from this database's snapshot()");
  }

  #tableFor(options: AbstractReadOptions): Table {
    return this.#momentFor(options).table;
  }
}
