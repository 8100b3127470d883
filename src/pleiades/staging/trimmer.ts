/** A buffer goes once it has lain unused for one to two of these. */
const TRIM_INTERVAL_MS = 1000;

/**
 * Has a pool drop its idle buffers now and then. Shared memory is freed only once each thread that saw it has collected its
 * garbage, which a shard thread rarely does, so a pool also gives the pages back itself.
 */
export class Trimmer {
  readonly #trim: () => boolean;
  #timer: NodeJS.Timeout | undefined;

  /** `trim` returns whether the pool still has any buffer. */
  constructor(trim: () => boolean) {
    this.#trim = trim;
  }

  start(): void {
    this.#timer ??= setInterval(() => this.#trim() || this.stop(), TRIM_INTERVAL_MS).unref();
  }

  stop(): void {
    clearInterval(this.#timer);
    this.#timer = undefined;
  }
}
