/** However small they are, snapshots that wait for the disk hold memory and delay durability. */
const MAX_WAITING_SNAPSHOTS = 64;
const MIN_DEFAULT_BYTES = 2 ** 30;

/** What is still to be written. While it is over its bounds, the next commit waits. */
export class Backlog {
  readonly #maxBytes: number | undefined;
  #wake: (() => void) | undefined;
  /** The newest commit's rows, and about what it adds to a snapshot. */
  blockBytes = 0;
  bytes = 0;
  snapshots = 0;

  /** By default there is room for one block of any size, so that the next can overlap the disk. */
  constructor(maxBytes: number | undefined) {
    this.#maxBytes = maxBytes;
  }

  change(bytes: number, snapshots = 0): void {
    this.bytes += bytes;
    this.snapshots += snapshots;
    this.#wake?.();
    this.#wake = undefined;
  }

  /** For one waiter at a time: undefined if there is room, else a promise of the next change. */
  obstacle(): Promise<void> | undefined {
    const maxBytes = this.#maxBytes ?? Math.max(MIN_DEFAULT_BYTES, this.blockBytes);
    if (this.bytes <= maxBytes && this.snapshots < MAX_WAITING_SNAPSHOTS) return undefined;
    return new Promise((resolve) => (this.#wake = resolve));
  }
}
