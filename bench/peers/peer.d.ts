import type { Sizes, Variation } from '../../dist/bench/settings.js';
import type { Workload } from '../../dist/bench/workload.js';

export interface Configuration {
  label: string;
  /** Loads and warms a fresh store, and resolves to the seconds that the timed blocks took. */
  time(workload: Workload, directory: string, signal: AbortSignal): Promise<number>;
}

export interface OurRun {
  label: string;
  variation: Variation;
  /** Times this many times the peer's blocks, further along the same stream of writes. */
  blocksFactor?: number;
  /** The ratio it should reach. */
  atLeast?: number;
}

export interface Peer {
  name: string;
  sizes: Sizes;
  ours: OurRun[];
  /** Installs or builds the peer, if that is still to do. */
  prepare(): void;
  /** All are run, and the fastest counts. */
  configurations(cpus: number): Configuration[];
}
