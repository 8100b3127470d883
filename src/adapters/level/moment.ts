import type { Pin } from '../../pleiades/pin.js';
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

  /** From now on the store may move on. */
  moveTo(pin: Pin, tableName: string): void {
    this.#pin = pin;
    this.#table = pin.table(tableName);
  }

  fail(error: unknown): void {
    this.#failure = error;
  }
}
