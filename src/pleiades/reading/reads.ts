// A read looks in the writes that no state has yet, newest first, and then in the leaves of the state beneath them.
import type { PackedReads, PackedValues } from '../../commitment/reads.js';
import { AldbaranError } from '../../errors.js';
import type { RowCursor } from '../../snapshot/format/rows.js';
import { readEach, wrongValueSize } from '../../state/packed-reads.js';
import type { Source, Value } from '../../state/source.js';
import { tableHash } from '../../writes/table-hash.js';
import type { KeyList } from '../../writes/key-list.js';
import type { ValueList } from '../../writes/value-list.js';
import type { WriteIndex } from '../../writes/write-index.js';
import type { Leaves } from './leaves.js';

const MISFIT = 2;

/** A block's writes, and those that they lie on. */
export interface Overlay {
  /** Undefined if the leaves have them all. */
  readonly index: WriteIndex | undefined;
  below: Overlay | undefined;
  /** A state with all the writes beneath the indexed ones, if the reads go there. It may be built just then. */
  leaves?(): Leaves | undefined;
}

/** Values that are not kept with their leaves. */
export interface StoredValueSource {
  get(leaves: Leaves, key: Uint8Array): Value;
}

/** The committed state under all the views. */
export interface Ground {
  readonly leaves: Leaves;
  /** The commits that those leaves may not show yet. */
  readonly unfinished: Overlay | undefined;
  readonly values: 'kept' | StoredValueSource | undefined;
  /** While a rollback is under way, the ground may be between two states. This then runs a read after it. */
  readonly afterRollback: (<Result>(read: () => Result) => Promise<Result>) | undefined;
}

/** Keys are known to be good. */
export class Reads implements Source {
  readonly #ground: Ground;
  readonly #view: Overlay | undefined;
  /** Where the last `#lastWrite` that found nothing would have the read go on. Undefined during a rollback. */
  #beneath: Leaves | undefined;
  #hasSearched = false;

  /** `view` is the topmost of the views that the reads are made on. */
  constructor(ground: Ground, view?: Overlay) {
    this.#ground = ground;
    this.#view = view;
  }

  hasSync(key: Uint8Array): boolean {
    const written = this.#lastWrite(key, 0, key.length, true);
    return written ? written.valueLength >= 0 : this.#leaves().has(key);
  }

  getSync(key: Uint8Array): Value {
    const { values } = this.#ground;
    const written = this.#lastWrite(key, 0, key.length, values !== undefined);
    if (written) return written.value();
    return values === 'kept' ? this.#leaves().get(key) : this.#stored().get(this.#leaves(), key);
  }

  has(key: Uint8Array): boolean | Promise<boolean> {
    const ground = this.#ground;
    if (!ground.afterRollback || this.#lastWrite(key, 0, key.length, true)) return this.hasSync(key);
    const copy = new Uint8Array(key);
    return ground.afterRollback(() => ground.leaves.has(copy));
  }

  get(key: Uint8Array): Value | Promise<Value> {
    return this.#ground.afterRollback ? this.getMany([key]).then(([value]) => value) : this.getSync(key);
  }

  async getMany(keys: readonly Uint8Array[]): Promise<Value[]> {
    const ground = this.#ground;
    if (keys.length > 0 && !this.#hasWrites() && this.#beneath) return this.#valuesIn(this.#beneath, keys);
    const positions: number[] = [];
    const values = keys.map((key, position) => {
      const written = this.#lastWrite(key, 0, key.length, ground.values !== undefined);
      if (!written) positions.push(position);
      return written?.value();
    });
    if (positions.length === 0) return values;
    const leaves = this.#beneath;
    const rest = positions.map((position) => (leaves ? keys[position] : new Uint8Array(keys[position])));
    const stored = leaves
      ? this.#valuesIn(leaves, rest)
      : await ground.afterRollback!(() => this.#valuesIn(ground.leaves, rest));
    positions.forEach((position, i) => (values[position] = stored[i]));
    return values;
  }

  getPacked(reads: PackedReads, result: PackedValues): void {
    const hasWrites = this.#hasWrites();
    const leaves = this.#beneath;
    if (this.#ground.values !== 'kept' || !leaves?.getPacked) return readEach(this, reads, result);
    leaves.getPacked(reads, result);
    const { keys, keySize, valueSize } = reads;
    const { values, present } = result;
    for (let row = 0; hasWrites && row < present.length; row++) {
      const written = this.#lastWrite(keys, row * keySize, keySize, true);
      if (!written) continue;
      const { bytes, valueStart, valueLength } = written;
      present[row] = valueLength < 0 ? 0 : valueLength === valueSize ? 1 : MISFIT;
      if (present[row] === 1) for (let i = 0; i < valueSize; i++) values[row * valueSize + i] = bytes[valueStart + i];
      else values.fill(0, row * valueSize, (row + 1) * valueSize);
    }
    const misfit = present.indexOf(MISFIT);
    if (misfit < 0) return;
    throw wrongValueSize(
      misfit,
      this.getSync(keys.subarray(misfit * keySize, (misfit + 1) * keySize))!.length,
      valueSize,
    );
  }

  getEach(keys: KeyList, values: ValueList, maxBytes: number): boolean {
    const hasWrites = this.#hasWrites();
    const leaves = this.#beneath;
    if (this.#ground.values !== 'kept' || !leaves?.getEach) return false;
    leaves.getEach(keys, values, maxBytes);
    for (let i = 0, addedBytes = 0; hasWrites && i < values.count; i++) {
      const written = this.#lastWrite(keys.bytes, keys.startOf(i), keys.lengthOf(i), true);
      if (!written) continue;
      values.set(i, written.bytes, written.valueStart, written.valueLength);
      if ((addedBytes += written.valueLength) >= maxBytes) values.count = i + 1;
    }
    return true;
  }

  hasEach(keys: KeyList, flags: Uint8Array): boolean {
    const hasWrites = this.#hasWrites();
    const leaves = this.#beneath;
    if (!leaves?.hasEach) return false;
    leaves.hasEach(keys, flags);
    for (let i = 0; hasWrites && i < keys.count; i++) {
      const written = this.#lastWrite(keys.bytes, keys.startOf(i), keys.lengthOf(i), true);
      if (written) flags[i] = written.valueLength >= 0 ? 1 : 0;
    }
    return true;
  }

  /** Whether `#lastWrite` could find anything. It leaves `#beneath` as that would. */
  #hasWrites(): boolean {
    this.#hasSearched = false;
    this.#lastWrite(undefined, 0, 0, true);
    return this.#hasSearched;
  }

  /** Without a key, it only finds its way down. */
  #lastWrite(key: Uint8Array | undefined, start: number, length: number, seesCommits: boolean): RowCursor | undefined {
    const ground = this.#ground;
    let hash: number | undefined;
    let overlay = this.#view;
    for (let isInViews = true; ; overlay = overlay.below) {
      if (!overlay && isInViews) {
        // A rollback may be about to undo the commits.
        overlay = seesCommits && !ground.afterRollback ? ground.unfinished : undefined;
        isInViews = false;
      }
      if (!overlay) return void (this.#beneath = ground.afterRollback ? undefined : ground.leaves);
      const leaves = overlay.leaves?.();
      const { index } = overlay;
      if (index && !index.isEmpty) {
        const written = key && index.find(key, (hash ??= tableHash(key, start, length)), start, length);
        if (written) return written;
        this.#hasSearched = true;
      }
      if (leaves) return void (this.#beneath = leaves);
    }
  }

  #valuesIn(leaves: Leaves, keys: readonly Uint8Array[]): Value[] {
    return this.#ground.values === 'kept' ? leaves.getMany(keys) : keys.map((key) => this.#stored().get(leaves, key));
  }

  #leaves(): Leaves {
    if (this.#beneath) return this.#beneath;
    throw rollbackUnderWay('read with get, has or getMany');
  }

  #stored(): StoredValueSource {
    if (this.#ground.values) return this.#ground.values as StoredValueSource;
    const problem = 'this store holds only hashes; open it with keepValues: true or a directory';
    throw new AldbaranError('VALUES_NOT_KEPT', problem);
  }
}

export function rollbackUnderWay(otherWay?: string): AldbaranError {
  return new AldbaranError('BUSY', `a rollback is under way; await it first${otherWay ? `, or ${otherWay}` : ''}`);
}
