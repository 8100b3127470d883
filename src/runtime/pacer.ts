import { setImmediate } from 'node:timers/promises';

const SLICE_MS = 4;

/** Lets long synchronous work share the event loop: `if (pacer.isDue) await pacer.pause()`. */
export class Pacer {
  readonly #signal: AbortSignal | undefined;
  #sliceEnd = performance.now() + SLICE_MS;

  constructor(signal?: AbortSignal) {
    this.#signal = signal;
  }

  get isDue(): boolean {
    return performance.now() > this.#sliceEnd;
  }

  /** Runs the steps to their result, with pauses. `onStep` hears of the last step before each. */
  async run<Step, Result>(steps: Generator<Step, Result>, onStep?: (step: Step) => void): Promise<Result> {
    try {
      for (;;) {
        const step = steps.next();
        if (step.done) return step.value;
        if (!this.isDue) continue;
        onStep?.(step.value);
        await this.pause();
      }
    } finally {
      steps.return(undefined as Result);
    }
  }

  async pause(): Promise<void> {
    await setImmediate();
    this.#signal?.throwIfAborted();
    this.#sliceEnd = performance.now() + SLICE_MS;
  }
}

/** Runs the steps to their result, without a pause. */
export function finish<Step, Result>(steps: Generator<Step, Result>, onStep?: (step: Step) => void): Result {
  for (;;) {
    const step = steps.next();
    if (step.done) return step.value;
    onStep?.(step.value);
  }
}
