import type { SnapshotCadence } from '../types.js';

/** Decides when a file is due. */
export class Cadence {
  /** Since the last such file. */
  writeCount = 0;
  readonly #every: SnapshotCadence;
  readonly #write: () => void;
  #lastWriteMs = performance.now();
  #timer: NodeJS.Timeout | undefined;

  constructor(every: SnapshotCadence, write: () => void) {
    this.#every = every;
    this.#write = write;
  }

  /** Returns whether it began a file. `writeCount` has the commit's writes already. */
  noteCommit(version: number, previous = version - 1): boolean {
    const isDue = this.#isDue(version, previous);
    if (isDue) this.#write();
    return isDue;
  }

  #isDue(version: number, previous: number): boolean {
    const every = this.#every;
    if (every === 'manual') return false;
    if ('writes' in every) return this.writeCount >= every.writes;
    // By the version and not by a count, so that all nodes agree, whenever each of them started.
    if ('versions' in every) return Math.floor(version / every.versions) > Math.floor(previous / every.versions);
    const remainingMs = this.#lastWriteMs + every.ms - performance.now();
    if (remainingMs > 0) this.#timer ??= setTimeout(this.#write, remainingMs).unref();
    return remainingMs <= 0;
  }

  /** Such a file was begun, on this cadence or not. */
  restart(): void {
    this.writeCount = 0;
    this.#lastWriteMs = performance.now();
    clearTimeout(this.#timer);
    this.#timer = undefined;
  }
}
