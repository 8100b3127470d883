import { defer } from '../runtime/promises.js';

export interface Step<Started, Result> {
  /** While this gives a promise, the step and all after it wait. It is asked again when the promise settles. */
  obstacle?(): Promise<unknown> | undefined;
  /** Sends the step's calls to the shards. */
  start(): Promise<Started>;
  /** Runs once every earlier step has finished. */
  finish(started: Started): Result;
  /** Hears of a failure of either, before any later step finishes. */
  fail?(error: Error): void;
}

async function finishStep<Started, Result>(step: Step<Started, Result>, started: Promise<Started>): Promise<Result> {
  try {
    return step.finish(await started);
  } catch (error) {
    step.fail?.(error as Error);
    throw error;
  }
}

async function startStep<Started>(step: Step<Started, unknown>): Promise<Started> {
  return step.start();
}

/** For a step within `alone`. */
export function runNow<Started, Result>(step: Step<Started, Result>): Promise<Result> {
  return finishStep(step, startStep(step));
}

interface Waiting {
  obstacle: (() => Promise<unknown> | undefined) | undefined;
  begin(): void;
  next?: Waiting;
}

/** Steps start in call order without waiting for each other, which is what pipelines commits, and finish in order. */
export class Sequencer {
  #first: Waiting | undefined;
  #last: Waiting | undefined;
  #isHeld = false;
  #finished: Promise<void> = Promise.resolve();

  /** Settles when every step so far has. */
  get idle(): Promise<void> {
    return this.#finished;
  }

  run<Started, Result>(step: Step<Started, Result>): Promise<Result> {
    const started = defer<Started>();
    const result = this.#finished.then(() => finishStep(step, started.promise));
    this.#finished = result.then(ignore, ignore);
    this.#enqueue({
      obstacle: step.obstacle,
      begin: () => void startStep(step).then(started.resolve, started.reject),
    });
    return result;
  }

  /** For work that must see the shards and the top agree: nothing else is under way while it runs. */
  alone<Result>(work: () => Promise<Result>): Promise<Result> {
    const result = this.#finished.then(work);
    this.#finished = result.then(ignore, ignore);
    this.#enqueue({ obstacle: undefined, begin: () => this.#holdUntil(result) });
    return result;
  }

  #enqueue(waiting: Waiting): void {
    if (this.#last) this.#last.next = waiting;
    else this.#first = waiting;
    this.#last = waiting;
    this.#advance();
  }

  #holdUntil(event: Promise<unknown>): void {
    this.#isHeld = true;
    const release = (): void => {
      this.#isHeld = false;
      this.#advance();
    };
    event.then(release, release);
  }

  #advance(): void {
    while (this.#first && !this.#isHeld) {
      const waiting = this.#first;
      const obstacle = waiting.obstacle?.();
      if (obstacle) return this.#holdUntil(obstacle);
      this.#first = waiting.next;
      if (!this.#first) this.#last = undefined;
      waiting.begin();
    }
  }
}

function ignore(): void {}
