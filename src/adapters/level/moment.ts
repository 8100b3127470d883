import type { Pin } from '../../pleiades/pin.js';
import type { Pleiades } from '../../pleiades/pleiades.js';
import type { Table } from '../../tables/table.js';

/**
 * The database between two writes. Its readers use the store itself for as long as it is the newest, so it costs a pin
 * only if a write comes while one of them is open.
 */
export class Moment {
  #table: Table;
  #readerCount = 0;
  #pin: Pin | undefined;
  #failure: unknown;

  constructor(table: Table) {
    this.#table = table;
  }

  get table(): Table {
    if (this.#failure) throw this.#failure;
    return this.#table;
  }

  get isHeld(): boolean {
    return this.#readerCount > 0;
  }

  hold(): this {
    this.#readerCount++;
    return this;
  }

  release(): void {
    if (--this.#readerCount === 0) this.#pin?.release();
  }

  /** The store may move on once this resolves. A pin that cannot be had fails the readers, and not the write. */
  async pin(store: Pleiades, tableName: string): Promise<void> {
    try {
      this.#pin = await store.pin();
      this.#table = this.#pin.table(tableName);
      if (!this.isHeld) this.#pin.release();
    } catch (error) {
      this.#failure = error;
    }
  }
}
