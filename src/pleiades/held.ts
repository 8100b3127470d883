// The committed states that are kept beside the newest: those that pins have, and those that a rollback may go back to.
import { AldbaranError } from '../errors.js';
import type { Leaves } from './reading/leaves.js';
import type { State } from './state.js';

/**
 * About what a commit leaves with an older state that would otherwise be freed. Each write leaves its leaf, and the levels
 * above it that it shares with no other write.
 */
const BYTES_PER_COMMIT = 2 ** 9;
const BYTES_PER_WRITE = 128;
const BYTES_PER_LEVEL = 160;
/** What a pin holds by itself. */
const BYTES_PER_PIN = 2 ** 17;
/** However large these commits are, a pin outlasts them. */
const MIN_PINNED_COMMITS = 2;

export interface HeldState {
  readonly version: number;
  readonly state: State;
  readonly leaves: Leaves;
}

export function releaseHeld({ state, leaves }: HeldState): void {
  leaves.close();
  state.release();
}

/** What the store needs of a pin. */
export interface PinHolder {
  readonly version: number;
  /** Releases what it holds, and removes it from the list. */
  end(error: AldbaranError): void;
  noteRollback(): void;
}

export class Pins {
  readonly #maxBytes: number;
  /** Oldest first, each with the counts at its start. */
  readonly #open = new Map<PinHolder, { commits: number; bytes: number }>();
  #commits = 0;
  #bytes = 0;

  constructor(maxBytes: number) {
    this.#maxBytes = maxBytes;
  }

  get oldestVersion(): number | undefined {
    const [oldest] = this.#open.keys();
    return oldest?.version;
  }

  add(pin: PinHolder): void {
    this.#open.set(pin, { commits: this.#commits, bytes: this.#bytes });
  }

  delete(pin: PinHolder): void {
    this.#open.delete(pin);
  }

  /** Ends the oldest pins while they may hold too much. */
  noteCommit(writeCount: number, rowBytes: number, keyCount: number): void {
    const ownLevels = Math.log2(1 + keyCount / Math.max(writeCount, 1));
    this.#commits++;
    this.#bytes += BYTES_PER_COMMIT + writeCount * Math.ceil(BYTES_PER_WRITE + ownLevels * BYTES_PER_LEVEL) + rowBytes;
    for (const [pin, { commits, bytes }] of this.#open) {
      const heldBytes = this.#bytes - bytes + this.#open.size * BYTES_PER_PIN;
      if (heldBytes <= this.#maxBytes || this.#commits - commits <= MIN_PINNED_COMMITS) return;
      const problem = `the pins may hold ${heldBytes} bytes by now, and maxPinnedBytes is ${this.#maxBytes}`;
      pin.end(new AldbaranError('STALE_VIEW', `the pin of version ${pin.version} is stale: ${problem}`));
    }
  }

  noteRollback(version: number): void {
    for (const pin of this.#open.keys()) {
      if (pin.version <= version) pin.noteRollback();
      else
        pin.end(
          new AldbaranError('ROLLED_BACK', `a rollback to version ${version} dropped the pin's version ${pin.version}`),
        );
    }
  }
}
