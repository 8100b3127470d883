// What a reader has worked out from the files, such as replayed partitions, within one bound.
import { LRUCache } from 'lru-cache';

interface Sized {
  readonly byteLength: number;
}

const ITEM_BYTES = 256;

export class Derived {
  readonly maxBytes: number;
  readonly #items: LRUCache<string, Sized>;
  readonly #retired = new Set<string>();

  constructor(maxBytes: number) {
    this.maxBytes = Math.ceil(maxBytes) + 1;
    this.#items = new LRUCache({ maxSize: this.maxBytes, dispose: (_item, key) => this.#retired.delete(key) });
  }

  has(key: string): boolean {
    return this.#items.has(key);
  }

  get<T extends Sized>(key: string): T | undefined {
    this.#retired.delete(key);
    return this.#items.get(key) as T | undefined;
  }

  /** Also for an item that has grown. */
  set<T extends Sized>(key: string, item: T): T {
    const items = this.#items;
    // What is too large stays alone, or each query would work it out again.
    const size = Math.min(this.maxBytes, ITEM_BYTES + item.byteLength);
    items.delete(key);
    for (const retired of this.#retired) {
      if (items.calculatedSize + size <= this.maxBytes) break;
      items.delete(retired);
    }
    items.set(key, item, { size });
    return item;
  }

  /** Lets an item go before all others, as a newer one has taken its place. Beside a writer, most items end so. */
  retire(key: string): void {
    if (this.#items.has(key)) this.#retired.add(key);
  }

  clear(): void {
    this.#items.clear();
  }
}
