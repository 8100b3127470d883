// Reads on the calling thread: first the views' writes, then those of unfinished commits, and then the leaves.
import { AldbaranError } from '../../errors.js';
import type { RowCursor } from '../../snapshot/format/rows.js';
import { tableHash } from '../../writes/table-hash.js';
import { WriteIndex } from '../../writes/write-index.js';
import { type Chunk, pagesOf } from '../staging/chunk.js';
import type { Leaves } from './leaves.js';

type Value = Uint8Array | undefined;

/** A block's writes, and those that they lie on. */
export interface Overlay {
  readonly index: WriteIndex;
  below: Overlay | undefined;
}

export interface ValueSource extends Pick<Leaves, 'get' | 'getMany'> {
  /** Hears that blocks are being executed on the store, so that what is written now is likely to be read. */
  expectReads?(): void;
}

/** Runs work after every operation called so far, and before any later one. */
type Alone = <Result>(work: () => Promise<Result>) => Promise<Result>;

/** Keys are known to be good. `view` is the topmost of the views that the read is made on. */
export class Reads {
  /** While there are any, the leaves may be between two states. */
  rollbackCount = 0;
  readonly #leaves: Leaves;
  readonly #alone: Alone;
  #values: ValueSource | undefined;
  /** The commits that the leaves may not show yet, oldest first. */
  readonly #unfinished: WriteIndex[] = [];

  constructor(leaves: Leaves, alone: Alone) {
    this.#leaves = leaves;
    this.#alone = alone;
  }

  takeValuesFrom(source: ValueSource): void {
    this.#values = source;
  }

  noteView(): void {
    this.#values?.expectReads?.();
  }

  /** Each is followed by one `endCommit`, in the same order. `index` is that of the chunks' rows, if they have one. */
  beginCommit(chunks: readonly Chunk[], index: WriteIndex | undefined): void {
    const pages = pagesOf(chunks);
    this.#unfinished.push(index?.moveTo(pages) ?? new WriteIndex(pages));
  }

  endCommit(): void {
    this.#unfinished.shift()?.release();
  }

  hasSync(key: Uint8Array, view?: Overlay): boolean {
    const written = this.#lastWrite(key, view, true);
    if (written) return written.valueLength >= 0;
    this.#checkSettled();
    return this.#leaves.has(key);
  }

  getSync(key: Uint8Array, view?: Overlay): Value {
    const written = this.#lastWrite(key, view, this.#values !== undefined);
    if (written) return written.value();
    const values = this.#valueSource();
    this.#checkSettled();
    return values.get(key);
  }

  has(key: Uint8Array, view?: Overlay): boolean | Promise<boolean> {
    if (this.rollbackCount === 0 || this.#lastWrite(key, view, true)) return this.hasSync(key, view);
    const copy = new Uint8Array(key);
    return this.#alone(async () => this.#leaves.has(copy));
  }

  get(key: Uint8Array, view?: Overlay): Value | Promise<Value> {
    return this.rollbackCount === 0 ? this.getSync(key, view) : this.getMany([key], view).then(([value]) => value);
  }

  async getMany(keys: readonly Uint8Array[], view?: Overlay): Promise<Value[]> {
    if (!view && this.#values && this.#unfinished.length + this.rollbackCount === 0) return this.#values.getMany(keys);
    const positions: number[] = [];
    const values = keys.map((key, position) => {
      const written = this.#lastWrite(key, view, this.#values !== undefined);
      if (!written) positions.push(position);
      return written?.value();
    });
    if (positions.length === 0) return values;
    const source = this.#valueSource();
    const mustWait = this.rollbackCount > 0;
    const rest = positions.map((position) => (mustWait ? new Uint8Array(keys[position]) : keys[position]));
    const stored = mustWait ? await this.#alone(async () => source.getMany(rest)) : source.getMany(rest);
    positions.forEach((position, i) => (values[position] = stored[i]));
    return values;
  }

  #lastWrite(key: Uint8Array, view: Overlay | undefined, seesCommits: boolean): RowCursor | undefined {
    const unfinished = this.#unfinished;
    // A rollback may be about to undo them.
    let count = seesCommits && this.rollbackCount === 0 ? unfinished.length : 0;
    if (!view && count === 0) return undefined;
    const hash = tableHash(key, 0, key.length);
    let written: RowCursor | undefined;
    for (; view && !written; view = view.below) written = view.index.find(key, hash);
    while (count > 0 && !written) written = unfinished[--count].find(key, hash);
    return written;
  }

  #valueSource(): ValueSource {
    if (this.#values) return this.#values;
    const problem = 'this store holds only hashes; open it with keepValues: true or a directory';
    throw new AldbaranError('VALUES_NOT_KEPT', problem);
  }

  #checkSettled(): void {
    if (this.rollbackCount === 0) return;
    throw new AldbaranError('BUSY', 'a rollback is under way; await it first, or read with get, has or getMany');
  }
}
