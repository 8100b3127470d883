// The store behind an open database. It takes the writes in the order of their calls, each as one commit.
import type { Pleiades } from '../../pleiades/pleiades.js';
import type { WritableTable } from '../../tables/table.js';
import { Moment } from './moment.js';

export type Change = (table: WritableTable) => void;

export class Session {
  readonly store: Pleiades;
  readonly #tableName: string;
  readonly #table: WritableTable;
  #now: Moment;
  /** The writes that wait for the present moment's pin. */
  #waiting: (() => void)[] | undefined;
  #pinning: Promise<void> | undefined;
  #lastFlush: Promise<unknown> = Promise.resolve();
  #nextFlush: Promise<void> | undefined;
  /** Closing makes every commit durable, so it stands in for a flush. */
  #closing: Promise<void> | undefined;

  constructor(store: Pleiades, tableName: string) {
    this.store = store;
    this.#tableName = tableName;
    this.#table = store.table(tableName);
    this.#now = new Moment(this.#table);
  }

  get now(): Moment {
    return this.#now;
  }

  /** Whether `write` would put its change off. */
  get mustWait(): boolean {
    return this.#waiting !== undefined || this.#now.isHeld;
  }

  async write(change: Change, isDurable: boolean): Promise<void> {
    await (this.mustWait ? this.#commitOncePinned(change) : this.#commit(change));
    if (isDurable) await this.flush();
  }

  /** The calls that come while one flush is under way share the next. */
  flush(): Promise<void> {
    if (this.#nextFlush) return this.#nextFlush;
    const flush = this.#lastFlush.then(async () => {
      await this.#pinning;
      this.#nextFlush = undefined;
      return this.#closing ?? this.store.flush();
    });
    this.#lastFlush = flush.catch(() => {});
    return (this.#nextFlush = flush);
  }

  async close(): Promise<void> {
    await this.#pinning;
    return (this.#closing ??= this.store.close());
  }

  async #commit(change: Change): Promise<unknown> {
    try {
      change(this.#table);
    } catch (error) {
      this.store.discard();
      throw error;
    }
    return this.store.commit();
  }

  #commitOncePinned(change: Change): Promise<unknown> {
    const isFirst = !this.#waiting;
    const waiting = (this.#waiting ??= []);
    const committed = new Promise((resolve) => waiting.push(() => resolve(this.#commit(change))));
    if (isFirst) this.#pinning = this.#moveOn(waiting);
    return committed;
  }

  /** All that follows the pin happens in one step, so that no call finds the old moment or overtakes a write. */
  async #moveOn(waiting: readonly (() => void)[]): Promise<void> {
    const moment = this.#now.hold();
    try {
      moment.moveTo(await this.store.pin(), this.#tableName);
    } catch (error) {
      // That fails its readers, and not the writes.
      moment.fail(error);
    }
    moment.release();
    this.#now = new Moment(this.#table);
    this.#waiting = undefined;
    for (const commit of waiting) commit();
  }
}
