// The native back end's leaves, read where the shards keep them.
import type { Addon } from '../../addon/addon.js';
import type { AddonGetter, AddonReader } from '../../addon/reads.js';
import { MAX_KEY_BYTES } from '../../commitment/constants.js';
import { sliceBytes } from '../../runtime/flat.js';
import type { Settings } from '../options.js';
import type { LeafNews } from '../shard/tree.js';
import type { LeafPlace, Leaves } from './leaves.js';

export class NativeLeaves implements Leaves {
  readonly bytes = 0;
  readonly #reader: AddonReader;
  readonly #get: AddonGetter | undefined;
  readonly #maxLookups: number;
  readonly #treeIds = new Set<number>();
  // Keys and values pass through these, as handing the addon a small array would move it off the heap first.
  readonly #request: Uint32Array;
  readonly #keys: Uint8Array;
  readonly #length: Uint32Array;
  readonly #output: Uint8Array;
  readonly #fields = new Float64Array(4);
  readonly #place: LeafPlace = { partition: 0, version: 0, sequence: 0, rowOffset: 0 };

  constructor(addon: Addon, { kernel, suite, keepValues }: Settings) {
    const kernelIndex = addon.kernels.findIndex((name) => name === kernel);
    this.#reader = new addon.Reader(kernelIndex, suite.name === 'sha256', keepValues);
    this.#get = keepValues ? this.#reader.getter() : undefined;
    const window = this.#get?.window ?? new ArrayBuffer(4);
    this.#length = new Uint32Array(window, 0, 1);
    this.#output = new Uint8Array(window, 4);
    this.#maxLookups = addon.maxLookups;
    this.#request = new Uint32Array(addon.maxLookups + MAX_KEY_BYTES / 4);
    this.#keys = new Uint8Array(this.#request.buffer, 4 * addon.maxLookups);
  }

  learn(news: LeafNews): void {
    if (typeof news !== 'number' || this.#treeIds.has(news)) return;
    this.#reader.attach(news);
    this.#treeIds.add(news);
  }

  has(key: Uint8Array): boolean {
    return this.#reader.find(this.#requestFor(key));
  }

  get(key: Uint8Array): Uint8Array | undefined {
    this.#output.set(key);
    this.#length[0] = key.length;
    this.#get!();
    const length = this.#length[0] - 1;
    if (length < 0) return undefined;
    return length <= this.#output.length ? sliceBytes(this.#output, 0, length) : this.#getLarge(key, length);
  }

  getMany(keys: readonly Uint8Array[]): (Uint8Array | undefined)[] {
    const values: (Uint8Array | undefined)[] = [];
    while (values.length < keys.length) {
      const first = values.length;
      const count = this.#requestFrom(keys, first);
      this.#reader.read(this.#request, count, this.#output);
      const large: [index: number, length: number][] = [];
      for (let i = 0, offset = 0; i < count; i++) {
        const length = this.#request[i] - 1;
        const fits = length >= 0 && offset + length <= this.#output.length;
        values.push(fits ? sliceBytes(this.#output, offset, length) : undefined);
        if (fits) offset += length;
        else if (length > 0) large.push([first + i, length]);
      }
      for (const [index, length] of large) values[index] = this.#getLarge(keys[index], length);
    }
    return values;
  }

  find(key: Uint8Array): LeafPlace | undefined {
    const fields = this.#fields;
    if (!this.#reader.find(this.#requestFor(key), fields)) return undefined;
    const place = this.#place;
    place.partition = fields[0];
    place.version = fields[1];
    place.sequence = fields[2];
    place.rowOffset = fields[3];
    return place;
  }

  isValue(bytes: Uint8Array, start: number, length: number): boolean {
    return this.#reader.matches(bytes, start, length);
  }

  close(): void {
    this.#reader.close();
  }

  #requestFor(key: Uint8Array): Uint32Array {
    this.#keys.set(key);
    this.#request[0] = key.length;
    return this.#request;
  }

  /** Returns how many keys fitted. */
  #requestFrom(keys: readonly Uint8Array[], first: number): number {
    const limit = Math.min(keys.length - first, this.#maxLookups);
    let count = 0;
    for (let offset = 0; count < limit && offset + keys[first + count].length <= this.#keys.length; count++) {
      this.#keys.set(keys[first + count], offset);
      offset += this.#request[count] = keys[first + count].length;
    }
    return count;
  }

  #getLarge(key: Uint8Array, length: number): Uint8Array {
    const value = new Uint8Array(length);
    this.#reader.read(this.#requestFor(key), 1, value);
    return value;
  }
}
