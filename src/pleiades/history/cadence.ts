import type { SnapshotCadence } from '../types.js';

/** Decides when to snapshot. */
export class Cadence {
  readonly #every: SnapshotCadence;
  readonly #snapshot: () => void;
  #lastSnapshotMs = performance.now();
  #timer: NodeJS.Timeout | undefined;

  constructor(every: SnapshotCadence, snapshot: () => void) {
    this.#every = every;
    this.#snapshot = snapshot;
  }

  noteCommit(version: number, previous = version - 1): void {
    const every = this.#every;
    if (every === 'manual') return;
    if ('versions' in every) {
      // By the version and not by a count, so that all nodes agree, whenever each of them started.
      if (Math.floor(version / every.versions) > Math.floor(previous / every.versions)) this.#snapshot();
      return;
    }
    const remainingMs = this.#lastSnapshotMs + every.ms - performance.now();
    if (remainingMs <= 0) this.#snapshot();
    else this.#timer ??= setTimeout(this.#snapshot, remainingMs).unref();
  }

  noteSnapshot(): void {
    this.#lastSnapshotMs = performance.now();
    clearTimeout(this.#timer);
    this.#timer = undefined;
  }
}
