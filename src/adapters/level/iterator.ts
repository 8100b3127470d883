import { AbstractIterator, type AbstractIteratorOptions, AbstractSnapshot } from 'abstract-level';
import { compareKeys, type ScanRange } from '../../proof/table-range.js';
import type { TableEntry } from '../../proof/table-scan.js';
import type { Table } from '../../tables/table.js';
import type { Moment } from './moment.js';

type Entry = [Uint8Array, Uint8Array];
export type RangeOptions = AbstractIteratorOptions<Uint8Array, Uint8Array>;

/** In Level, `gte` wins over `gt` and `lte` over `lt`, where a scan would heed both. */
export function rangeOf({ gt, gte, lt, lte, reverse }: RangeOptions): ScanRange {
  const copy = (key: Uint8Array | undefined): Uint8Array | undefined => key && new Uint8Array(key);
  return {
    ...(gte ? { gte: copy(gte) } : { gt: copy(gt) }),
    ...(lte ? { lte: copy(lte) } : { lt: copy(lt) }),
    reverse,
  };
}

function isWithin(key: Uint8Array, { gt, gte, lt, lte }: ScanRange): boolean {
  const isBelow = (gt && compareKeys(key, gt) <= 0) || (gte && compareKeys(key, gte) < 0);
  const isAbove = (lt && compareKeys(key, lt) >= 0) || (lte && compareKeys(key, lte) > 0);
  return !isBelow && !isAbove;
}

// Its declarations leave out the constructor's argument.
export class Snapshot extends (AbstractSnapshot as new (options: object) => AbstractSnapshot) {
  readonly database: object;
  readonly moment: Moment;

  constructor(options: object, database: object, moment: Moment) {
    super(options);
    this.database = database;
    this.moment = moment.hold();
  }

  async _close(): Promise<void> {
    this.moment.release();
  }
}

export class Iterator<Database> extends AbstractIterator<Database, Uint8Array, Uint8Array> {
  readonly #moment: Moment;
  readonly #range: ScanRange;
  /** Where the last seek went. Undefined if that was outside the range, which ends the iteration. */
  #sought: ScanRange | undefined;
  /** A copy, as the caller may change the key that it was given. */
  #lastKey: Uint8Array | undefined;
  #scan: { table: Table; rows: Generator<TableEntry, void, undefined> } | undefined;

  constructor(db: Database, options: RangeOptions, moment: Moment) {
    super(db, options);
    this.#sought = this.#range = rangeOf(options);
    this.#moment = moment.hold();
  }

  async _next(): Promise<Entry | undefined> {
    return this.#take(1)[0];
  }

  async _nextv(size: number): Promise<Entry[]> {
    return this.#take(size);
  }

  _seek(target: Uint8Array): void {
    const range = this.#range;
    const start = { [range.reverse ? 'lte' : 'gte']: new Uint8Array(target) };
    this.#sought = isWithin(target, range) ? { ...range, ...start } : undefined;
    this.#scan = this.#lastKey = undefined;
  }

  async _close(): Promise<void> {
    this.#scan = undefined;
    this.#moment.release();
  }

  #take(size: number): Entry[] {
    if (!this.#sought) return [];
    const { table } = this.#moment;
    // The moment has been pinned since the last call, or this is the first.
    if (this.#scan?.table !== table) {
      const rest = this.#lastKey && { [this.#range.reverse ? 'lt' : 'gt']: this.#lastKey };
      this.#scan = { table, rows: table.scan({ ...this.#sought, ...rest }) };
    }
    const entries: Entry[] = [];
    try {
      for (let row; entries.length < size && (row = this.#scan.rows.next().value);) entries.push([row.key, row.value]);
    } catch (error) {
      // A generator that has thrown would pass for the end of the range.
      this.#scan = undefined;
      throw error;
    }
    if (entries.length > 0) this.#lastKey = new Uint8Array(entries.at(-1)![0]);
    return entries;
  }
}
