// Every state is read in the same way, whether it is the store's newest, a pinned one, a past one or a view of any of
// them. The classes here hold all that those have in common: the public calls, their checks and their types. What
// differs is where the bytes come from, and each kind of state gives that as a small source (source.ts).
//
// Each read has a signature without options, which lets `keys.map(state.get, state)` compile.
import { checkNoOptions } from '../commitment/extras.js';
import { checkKey, checkKeys } from '../commitment/guards.js';
import { typeError } from '../errors.js';
import { type RangeOptions, resolveRange } from '../proof/build.js';
import type { Bytes, Commit, Owned, Proved } from '../results.js';
import { Table, type TableHost } from '../tables/table.js';
import { checkReadOptions, checkState, type Identity } from './options.js';
import { type PackedReads, type PackedValues, readPacked } from './packed-reads.js';
import type { Base, Draft, ProofSource, Source, SyncSource, Value } from './source.js';
import type { ReadOptions } from './types.js';

// What a subclass provides goes under symbols, which keeps it out of the public API.
export const readable = Symbol('readable');
export const provable = Symbol('provable');
export const identity = Symbol('identity');
export const tableHost = Symbol('tableHost');
export const parts = Symbol('parts');

/** What a state is made of. The drafts are those of a view and of the views beneath it. */
export interface StateParts {
  base: Base;
  drafts: Draft[];
}

/** For the parts of the package that build on any state. Throws if the state has ended. */
export let partsOf: (state: StateReader) => StateParts;

/** The reads that answer at once. On the live store they throw BUSY while a rollback is under way. */
export abstract class SyncReader {
  /** Throws if the state has ended. It runs for each read. */
  protected abstract [readable](): SyncSource;
  /** Asked only of a call with options. */
  protected abstract [identity](): Identity;

  /** The key's value, or `undefined` if it is absent. */
  getSync(key: Uint8Array): Bytes | undefined;
  getSync(key: Uint8Array, options?: ReadOptions): Bytes | undefined;
  getSync(key: Uint8Array, options?: unknown, next?: unknown): Value {
    const source = this[readable]();
    if (options !== undefined || next !== undefined) checkReadOptions('getSync', options, next, this[identity]());
    checkKey(key);
    return source.getSync(key);
  }

  /** Whether the key is present. It needs no values, so it works on any store. */
  hasSync(key: Uint8Array): boolean;
  hasSync(key: Uint8Array, options?: ReadOptions): boolean;
  hasSync(key: Uint8Array, options?: unknown, next?: unknown): boolean {
    const source = this[readable]();
    if (options !== undefined || next !== undefined) checkReadOptions('hasSync', options, next, this[identity]());
    checkKey(key);
    return source.hasSync(key);
  }

  /** The values of many keys in one array. A value whose length is not `valueSize` is refused. */
  getPacked(reads: PackedReads): Owned<PackedValues>;
  getPacked(reads: PackedReads, options?: ReadOptions): Owned<PackedValues>;
  getPacked(reads: PackedReads, options?: unknown, next?: unknown): PackedValues {
    const source = this[readable]();
    if (options !== undefined || next !== undefined) checkReadOptions('getPacked', options, next, this[identity]());
    return readPacked(source, reads);
  }
}

/**
 * Any state that can be read and proved: the store, a view, a pin, a past state or a past view.
 *
 * @example
 * const balanceOf = (state: StateReader, account: Uint8Array) => state.getSync(account) ?? new Uint8Array(8);
 */
export abstract class StateReader<KeyProof extends Proved = Proved> extends SyncReader {
  protected abstract override [readable](): Source;
  protected abstract [provable](): ProofSource;
  /** Throws if the state has ended. */
  protected abstract [tableHost](): TableHost;
  protected abstract [parts](): StateParts;

  static {
    partsOf = (state) => {
      if (state instanceof StateReader) return state[parts]();
      throw typeError('expected a state: the store, a view, a pin or what `await history.at({ version })` gives');
    };
  }

  /** A named set of keys in byte order, as it is in this state. */
  table(name: string, ...extra: []): Table<KeyProof> {
    checkNoOptions('table', extra);
    return new Table(name, this, this[tableHost]());
  }

  /** The key's value, or `undefined` if it is absent. */
  get(key: Uint8Array): Promise<Bytes | undefined>;
  get(key: Uint8Array, options?: ReadOptions): Promise<Bytes | undefined>;
  async get(key: Uint8Array, options?: unknown, next?: unknown): Promise<Value> {
    const source = this[readable]();
    if (options !== undefined || next !== undefined) checkReadOptions('get', options, next, this[identity]());
    checkKey(key);
    return source.get(key);
  }

  /** Whether the key is present. */
  has(key: Uint8Array): Promise<boolean>;
  has(key: Uint8Array, options?: ReadOptions): Promise<boolean>;
  async has(key: Uint8Array, options?: unknown, next?: unknown): Promise<boolean> {
    const source = this[readable]();
    if (options !== undefined || next !== undefined) checkReadOptions('has', options, next, this[identity]());
    checkKey(key);
    return source.has(key);
  }

  /** The values in the order asked, all from one state. */
  getMany(keys: readonly Uint8Array[]): Promise<(Bytes | undefined)[]>;
  getMany(keys: readonly Uint8Array[], options?: ReadOptions): Promise<(Bytes | undefined)[]>;
  async getMany(keys: readonly Uint8Array[], options?: unknown, next?: unknown): Promise<Value[]> {
    const source = this[readable]();
    if (options !== undefined || next !== undefined) checkReadOptions('getMany', options, next, this[identity]());
    checkKeys(keys);
    return source.getMany(keys);
  }

  /** Proves the key present or absent. Before the first commit, that is against the zero root at version 0. */
  prove(key: Uint8Array): Promise<Owned<KeyProof>>;
  prove(key: Uint8Array, options?: ReadOptions): Promise<Owned<KeyProof>>;
  async prove(key: Uint8Array, options?: unknown, next?: unknown): Promise<unknown> {
    if (options !== undefined || next !== undefined) checkReadOptions('prove', options, next, this[identity]());
    checkKey(key);
    return this[provable]().prove(key);
  }

  /** One proof for all the keys, for `verifyMany`. */
  proveMany(keys: readonly Uint8Array[]): Promise<Owned<Proved>>;
  proveMany(keys: readonly Uint8Array[], options?: ReadOptions): Promise<Owned<Proved>>;
  async proveMany(keys: readonly Uint8Array[], options?: unknown, next?: unknown): Promise<Proved> {
    if (options !== undefined || next !== undefined) checkReadOptions('proveMany', options, next, this[identity]());
    checkKeys(keys);
    return this[provable]().proveMany(keys);
  }

  /** Proves all the leaves in a range of key hashes, for `verifyRange`. The range may also name its state. */
  proveRange(range?: RangeOptions & Partial<Commit>): Promise<Owned<Proved>>;
  proveRange(range?: RangeOptions & Partial<Commit>, options?: ReadOptions): Promise<Owned<Proved>>;
  async proveRange(range?: RangeOptions & Partial<Commit>, options?: unknown, next?: unknown): Promise<Proved> {
    if (options !== undefined || next !== undefined) checkReadOptions('proveRange', options, next, this[identity]());
    if (typeof range === 'object' && range !== null && ('version' in range || 'root' in range)) {
      const { version, root, ...bounds } = range;
      checkState('proveRange', { version, root }, this[identity]());
      range = bounds;
    }
    const resolved = resolveRange(range);
    return this[provable]().proveRange(resolved);
  }
}
