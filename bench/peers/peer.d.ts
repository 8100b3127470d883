import type { Sizes, Variation } from '../../dist/bench/settings.js';
import type { Workload } from '../../dist/bench/workload.js';
import type { METRICS } from './metrics.mjs';

export type Metric = keyof typeof METRICS;
export type Metrics = Partial<Record<Metric, number>>;

/** Loads and warms a fresh store in a fresh process, and measures it. */
export type Measure = (workload: Workload, directory: string, signal: AbortSignal) => Promise<Metrics>;

export interface Configuration {
  label: string;
  measure: Measure;
}

export interface OurRun {
  label: string;
  variation: Variation;
  /** In place of Pleiades-bench's throughput job, which only writes. */
  measure?: Measure;
  /** Times this many times the peer's blocks, further along the same stream of writes. */
  blocksFactor?: number;
  /** The ratios it should reach. */
  atLeast?: Metrics;
}

export interface Peer {
  name: string;
  sizes: Sizes;
  ours: OurRun[];
  /** Installs or builds the peer, if that is still to do. */
  prepare(): void;
  /** All are run, and for each metric the best counts. */
  configurations(cpus: number): Configuration[];
}
