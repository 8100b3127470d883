import { withRoom } from '../runtime/flat.js';
import type { KeyList } from '../writes/key-list.js';
import type { FlatValues, RowSource } from './pages.js';

/** A state's synchronous reads. */
export interface KeyReads {
  getSync(key: Uint8Array): Uint8Array | undefined;
  hasSync(key: Uint8Array): boolean;
}

export class RowsOf implements RowSource {
  readonly #source: KeyReads;

  constructor(source: KeyReads) {
    this.#source = source;
  }

  get(key: Uint8Array): Uint8Array | undefined {
    return this.#source.getSync(key);
  }

  getEach(keys: KeyList, maxBytes: number): FlatValues {
    const lengths = new Int32Array(keys.count);
    let bytes = new Uint8Array(0);
    let count = 0;
    for (let offset = 0; count < keys.count && offset < maxBytes; count++) {
      const value = this.#source.getSync(keys.at(count));
      lengths[count] = value ? value.length : -1;
      if (!value) continue;
      bytes = withRoom(bytes, offset + value.length);
      bytes.set(value, offset);
      offset += value.length;
    }
    return { bytes, lengths, count };
  }

  hasEach(keys: KeyList): Uint8Array {
    const flags = new Uint8Array(keys.count);
    for (let i = 0; i < keys.count; i++) flags[i] = Number(this.#source.hasSync(keys.at(i)));
    return flags;
  }
}
