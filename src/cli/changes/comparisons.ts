// Two ways to tell whether a store holds what a file's writes would have made of it.
import { createHash } from 'node:crypto';
import { describe } from '../../commitment/guards.js';
import { INDEX, isOfTable, KIND_AT } from '../../commitment/table-keys.js';
import type { Hyades, Pleiades } from '../../index.js';
import { warn } from '../../terminal/output.js';
import { spell } from '../spelling.js';
import type { Write } from './fields.js';

/** One character a byte: a compact key for a Map. */
function toLatin1(bytes: Uint8Array): string {
  return Buffer.from(bytes.buffer, bytes.byteOffset, bytes.length).toString('latin1');
}

function fromLatin1(text: string): Uint8Array {
  const bytes = new Uint8Array(text.length);
  Buffer.from(bytes.buffer).write(text, 'latin1');
  return bytes;
}

export interface Comparison {
  add(version: number, writes: readonly Write[]): void;
  /** Of the writes since the last call. `previous` is the store's version before, if it is known. */
  findDifference(version: number, previous: number | undefined): Promise<string | undefined>;
}

/** Commits the writes again, in memory. Several times faster, but only for a file that starts from the empty state. */
export class RootComparison implements Comparison {
  readonly #history: Hyades;
  readonly #replay: Pleiades;

  constructor(history: Hyades, replay: Pleiades) {
    this.#history = history;
    this.#replay = replay;
  }

  add(_version: number, writes: readonly Write[]): void {
    for (const { key, value } of writes) {
      if (value === undefined) this.#replay.delete(key);
      else this.#replay.put(key, value);
    }
  }

  async findDifference(version: number): Promise<string | undefined> {
    const { root } = await this.#replay.commit({ version });
    const isSame = Buffer.compare(root, await this.#history.root(version)) === 0;
    return isSame ? undefined : 'the file gives another root than the store has';
  }
}

/** With the next bound, this keeps the writes that wait for their comparison within about 1 GiB. */
const MAX_KEYS = 2 ** 22;
/** Longer keys and values are held as their hash. */
const MAX_HELD_BYTES = 96;

interface LastWrite {
  version: number;
  /** Undefined for a delete. */
  value: string | undefined;
  /** Set for a delete of a long key, which the store must be asked about. */
  key?: Uint8Array;
}

/** Only a hash comes out longer than MAX_HELD_BYTES. */
function held(bytes: Uint8Array): string {
  return bytes.length <= MAX_HELD_BYTES ? toLatin1(bytes) : createHash('sha512').update(bytes).digest('hex');
}

/** Holds the last write to each key, and looks for the same changes in the store. */
export class KeyComparison implements Comparison {
  readonly #history: Hyades;
  readonly #signal: AbortSignal;
  readonly #writes = new Map<string, LastWrite>();
  #firstVersion = Infinity;
  /** Writes to further keys were left out of `#writes`. */
  #isPartial = false;

  constructor(history: Hyades, signal: AbortSignal) {
    this.#history = history;
    this.#signal = signal;
  }

  add(version: number, writes: readonly Write[]): void {
    this.#firstVersion = Math.min(this.#firstVersion, version);
    for (const { key, value } of writes) {
      const name = held(key);
      if (this.#writes.size === MAX_KEYS && !this.#writes.has(name)) this.#isPartial = true;
      else if (value) this.#writes.set(name, { version, value: held(value) });
      else this.#writes.set(name, { version, value, key: key.length > MAX_HELD_BYTES ? key : undefined });
    }
  }

  async findDifference(version: number, previous: number | undefined): Promise<string | undefined> {
    const found = await (previous === undefined ? this.#findInState(version) : this.#findInChanges(previous, version));
    const difference = found ?? (await this.#findLeftOver(version));
    if (this.#isPartial) warn(`at version ${version}, only the file's first ${MAX_KEYS} keys were compared`);
    this.#isPartial = false;
    this.#writes.clear();
    return difference;
  }

  /** A leaf carries the version that put it, so a state shows which of its keys the file must have written. */
  async #findInState(version: number): Promise<string | undefined> {
    for await (const { key, value, version: putAt } of this.#history.entries({ version, signal: this.#signal })) {
      const difference = putAt < this.#firstVersion ? undefined : this.#match(key, value, putAt);
      if (difference) return difference;
    }
    return undefined;
  }

  async #findInChanges(previous: number, version: number): Promise<string | undefined> {
    for await (const { key, after } of this.#history.diff(previous, version, { signal: this.#signal })) {
      const difference = this.#match(key, after, version);
      if (difference) return difference;
    }
    return undefined;
  }

  #match(key: Uint8Array, value: Uint8Array | undefined, writtenAt: number): string | undefined {
    const name = held(key);
    const write = this.#writes.get(name);
    this.#writes.delete(name);
    // The store adds a table's pages itself.
    if (!write && isOfTable(key, 0, key.length) && key[KIND_AT] === INDEX) return undefined;
    const isSame = write ? write.version === writtenAt && write.value === (value && held(value)) : this.#isPartial;
    if (isSame) return undefined;
    const cause = write ? 'has another write to' : `${value ? 'puts' : 'deletes'}, unlike the file,`;
    return `the store ${cause} ${describe(spell(key, undefined))}`;
  }

  /** A put always changes a leaf, so only deletes of absent keys may be left. */
  async #findLeftOver(version: number): Promise<string | undefined> {
    for (const [name, write] of this.#writes) {
      const key = name.length > MAX_HELD_BYTES ? write.key : fromLatin1(name);
      if (write.value === undefined && !(await this.#history.has(key!, { version }))) continue;
      return `the store lacks the file's write to ${key ? describe(spell(key, undefined)) : 'a long key'}`;
    }
    return undefined;
  }
}
