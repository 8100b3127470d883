import type { Sizes, Variation } from '../../dist/bench/settings.js';
import type { Workload } from '../../dist/bench/workload.js';

export interface Configuration {
  label: string;
  /** Loads and warms a fresh store, and resolves to the seconds that the timed blocks took. */
  time(workload: Workload, directory: string, signal: AbortSignal): Promise<number>;
}

export interface Peer {
  name: string;
  sizes: Sizes;
  /** Our side of the comparison, with the ratios it should reach. */
  ours: { label: string; variation: Variation; atLeast?: number }[];
  /** Installs or builds the peer, if that is still to do. */
  prepare(): void;
  /** All are run, and the fastest counts. */
  configurations(cpus: number): Configuration[];
}
