/** However small they are, snapshots that wait for the disk hold memory and delay durability. */
const MAX_WAITING_SNAPSHOTS = 64;

/** What is still to be written. While it is over its bounds, the next commit waits. */
export class Backlog {
  readonly #maxBytes: number;
  #wake: (() => void) | undefined;
  bytes = 0;
  snapshots = 0;

  constructor(maxBytes: number) {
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
    if (this.bytes <= this.#maxBytes && this.snapshots < MAX_WAITING_SNAPSHOTS) return undefined;
    return new Promise((resolve) => (this.#wake = resolve));
  }
}
