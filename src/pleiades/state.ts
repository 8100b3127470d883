// A state of the live tree never changes. The next one is built beside it and shares all that no write touched, so the
// newest commit, a view, a pin, a snapshot on its way to disk and a worker's handle need only hold the state they read.
import { defer } from '../runtime/promises.js';
import type { Tickets } from './shard/progress.js';
import type { StateTop } from './state-top.js';

export class State {
  /** Its name in the shards. */
  readonly id: number;
  /** These two are known once it is built. */
  top: StateTop | undefined;
  keyCount = 0;
  /** The shards' jobs that build it. Undefined until they are sent, which may wait for a rollback. */
  tickets: Tickets | undefined;
  /** Those that gave it its rows' places, if that was done apart. */
  placeTickets: Tickets | undefined;
  /** About how many writes set it apart from its neighbours, and so what releasing it costs. */
  weight = 0;
  /** The most that it adds to its base, until it is committed. */
  viewBytes = 0;
  /** The forest's count of changes to the nodes' places when it was built. */
  placesSeen = -1;
  /** Whether its block was built in several steps. */
  isStepwise = false;
  /** What waits for its jobs to be sent. */
  readonly followers: (() => void)[] = [];
  readonly outcome = defer<void>();
  readonly #onUnheld: (state: State) => void;
  #holders = 1;

  /** The caller holds it. */
  constructor(id: number, onUnheld: (state: State) => void) {
    this.id = id;
    this.#onUnheld = onUnheld;
  }

  get built(): Promise<void> {
    return this.outcome.promise;
  }

  hold(): this {
    this.#holders++;
    return this;
  }

  release(): void {
    if (--this.#holders === 0) this.#onUnheld(this);
  }

  /** Releases the caller's hold. True if it was the last, and the caller must now free the state itself. */
  surrender(): boolean {
    return --this.#holders === 0;
  }
}
