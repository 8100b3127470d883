// The state after the last commit called, for reads: the leaves of the last commit that has finished, and over them the
// writes of those that have not.
import type { WriteIndex } from '../../writes/write-index.js';
import type { Tray } from '../staging/tray.js';
import type { Leaves } from './leaves.js';
import type { Ground, Overlay } from './reads.js';

export class NewestLeaves implements Ground {
  leaves: Leaves;
  unfinished: Overlay | undefined;
  values: Ground['values'];
  afterRollback: Ground['afterRollback'];
  readonly #alone: NonNullable<Ground['afterRollback']>;
  /** Oldest first. */
  readonly #overlays: (Overlay & { trays: readonly Tray[] })[] = [];
  #lastStarted: Leaves;
  #rollbackCount = 0;

  /** `alone` runs a read after every operation called so far, and before any later one. */
  constructor(leaves: Leaves, alone: NonNullable<Ground['afterRollback']>) {
    this.leaves = this.#lastStarted = leaves;
    this.#alone = alone;
  }

  get unfinishedTrays(): Tray[] {
    return this.#overlays.flatMap(({ trays }) => trays);
  }

  /** Each commit is called, may start, and ends, all in one order. It has an index of its writes, or else its leaves. */
  noteCalled(trays: readonly Tray[], index: WriteIndex | undefined, leaves: Overlay['leaves']): void {
    const overlay = { index, leaves, below: this.unfinished, trays };
    this.#overlays.push((this.unfinished = overlay));
  }

  noteStarted(leaves: Leaves): void {
    this.#lastStarted.passTo?.(leaves);
    this.#lastStarted = leaves;
  }

  /** Without leaves, it has failed. */
  noteEnded(leaves: Leaves | undefined): void {
    this.#overlays.shift()!.index?.release();
    if (this.#overlays.length > 0) this.#overlays[0].below = undefined;
    else this.unfinished = undefined;
    if (leaves) this.#replace(leaves);
  }

  /** For when no commit has started. */
  moveTo(leaves: Leaves): void {
    this.#replace((this.#lastStarted = leaves));
  }

  beginRollback(): void {
    this.#rollbackCount++;
    this.afterRollback = this.#alone;
  }

  endRollback(): void {
    if (--this.#rollbackCount === 0) this.afterRollback = undefined;
  }

  #replace(leaves: Leaves): void {
    this.leaves.close();
    this.leaves = leaves;
  }
}
