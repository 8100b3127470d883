// How long commits take to resolve and to become durable, counted in fixed buckets so that the memory never grows.

/** A histogram of durations, as Prometheus has them. */
export interface Latency {
  count: number;
  /** The sum of them all. */
  seconds: number;
  /** Ascending. Each counts the durations of at most `upToSeconds`, so it includes the buckets before it. */
  buckets: { upToSeconds: number; count: number }[];
}

const BOUNDS_SECONDS = [0.00025, 0.001, 0.0025, 0.01, 0.025, 0.1, 0.25, 1, 2.5, 10, 30, 120, 600];

class Durations {
  /** The last is for those above every bound. */
  readonly #counts = new Float64Array(BOUNDS_SECONDS.length + 1);
  #seconds = 0;

  add(ms: number): void {
    const seconds = ms / 1000;
    let bucket = 0;
    while (bucket < BOUNDS_SECONDS.length && seconds > BOUNDS_SECONDS[bucket]) bucket++;
    this.#counts[bucket]++;
    this.#seconds += seconds;
  }

  read(): Latency {
    let count = 0;
    const buckets = BOUNDS_SECONDS.map((upToSeconds, i) => ({ upToSeconds, count: (count += this.#counts[i]) }));
    return { count: count + this.#counts[BOUNDS_SECONDS.length], seconds: this.#seconds, buckets };
  }
}

export class Vitals {
  readonly #commits = new Durations();
  readonly #durable = new Durations();
  /** When each commit since the last file was called. */
  #unfiled: number[] = [];

  /** Returns what to call when the commit resolves. `isRecorded` if a file will hold it. */
  beginCommit(isRecorded: boolean): () => void {
    const calledAt = performance.now();
    if (isRecorded) this.#unfiled.push(calledAt);
    return () => this.#commits.add(performance.now() - calledAt);
  }

  /** Returns what to call when the commits so far are on disk. */
  beginFile(): () => void {
    const times = this.#unfiled;
    this.#unfiled = [];
    return () => {
      const now = performance.now();
      for (const calledAt of times) this.#durable.add(now - calledAt);
    };
  }

  read(): { commitLatency: Latency; durableLatency: Latency } {
    return { commitLatency: this.#commits.read(), durableLatency: this.#durable.read() };
  }
}
