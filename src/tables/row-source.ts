import type { KeyList } from '../writes/key-list.js';
import type { ValueList } from '../writes/value-list.js';

/** A state's synchronous reads. The last two are for states that can read many keys faster than one by one. */
export interface KeyReads {
  getSync(key: Uint8Array): Uint8Array | undefined;
  hasSync(key: Uint8Array): boolean;
  /** As `Rows.getEach`, after `values.begin`. It returns false, with nothing done, if it has no quicker way just now. */
  getEach?(keys: KeyList, values: ValueList, maxBytes: number): boolean;
  hasEach?(keys: KeyList, flags: Uint8Array): boolean;
}

/** The reads that tables are built on. */
export class Rows {
  readonly #source: KeyReads;

  constructor(source: KeyReads) {
    this.#source = source;
  }

  get(key: Uint8Array): Uint8Array | undefined {
    return this.#source.getSync(key);
  }

  /** It may stop once it has `maxBytes`, but not before the first key. */
  getEach(keys: KeyList, values: ValueList, maxBytes = Infinity): ValueList {
    values.begin(keys.count);
    if (this.#source.getEach?.(keys, values, maxBytes)) return values;
    for (; values.count < keys.count && values.byteLength < maxBytes; values.count++) {
      const value = this.#source.getSync(keys.at(values.count));
      values.set(values.count, value ?? values.bytes, 0, value ? value.length : -1);
    }
    return values;
  }

  /** 1 for each key that is present. */
  hasEach(keys: KeyList): Uint8Array {
    const flags = new Uint8Array(keys.count);
    if (this.#source.hasEach?.(keys, flags)) return flags;
    for (let i = 0; i < keys.count; i++) flags[i] = Number(this.#source.hasSync(keys.at(i)));
    return flags;
  }
}
