import type { PleiadesInfo, PleiadesOptions } from '../pleiades/types.js';
import type { Workload } from './workload.js';

/** How writes reach the store; docs/methods.md describes each. Producers of transfers also read the accounts. */
export type FeedName = 'packed' | 'put' | 'put-subarrays' | 'producers';

/** What a block waits for: the block before it, its own root, its own snapshot, or a view's root and commit. */
export type Pace = 'pipelined' | 'awaited' | 'durable' | 'view';

/** What reads the files that the writer left. */
export type BehindJob = 'prove' | 'between' | 'entries' | 'diff' | 'feed' | 'check' | 'compact';

/** Work for one fresh process. It crosses as JSON. */
export interface Job {
  kind:
    | BehindJob
    | 'beside'
    | 'retain'
    | 'throughput'
    | 'load'
    | 'resume'
    | 'proofs'
    | 'transfers'
    | 'view-stack'
    | 'table';
  workload: Workload;
  /** With `snapshotEvery` set, the store gets its case's directory. */
  options: Omit<PleiadesOptions, 'directory'>;
  feed: FeedName;
  producers: number;
  pace: Pace;
  /** Sampling wakes the calling thread, so it is off where that thread's time is the figure. */
  samplesEventLoop: boolean;
}

export type Metric =
  | 'updatesPerSecond'
  | 'commitPeriodMs'
  | 'commitP50Ms'
  | 'commitP99Ms'
  | 'eventLoopP99Ms'
  | 'eventLoopMaxMs'
  | 'callerNsPerUpdate'
  | 'cpuNsPerUpdate'
  | 'bytesPerKey'
  | 'treeBytesPerKey'
  | 'peakMemoryBytes'
  | 'bytesWrittenPerUpdate'
  | 'hashesPerUpdate'
  | 'snapshots'
  | 'peakDiskBytesPerKey'
  | `${BehindJob}${'PerSecond' | 'PeakBytes'}`
  | 'proofsChecked'
  | 'loadMs'
  | 'resumeMs'
  | 'openMs'
  | 'proofP50Ms'
  | 'proofP99Ms'
  | 'pastProofP50Ms'
  | 'pastProofP99Ms'
  | 'transfersPerSecond'
  | 'callerNsPerTransfer'
  | 'cpuNsPerTransfer'
  | 'readsPerSecond'
  | 'besideReadsPerSecond'
  | 'slowestReadsPerSecond'
  | 'batchedReadsPerSecond'
  | 'insertsPerSecond'
  | 'bytesWrittenPerInsert'
  | 'scannedRowsPerSecond'
  | 'seeksPerSecond'
  | 'rootMs'
  | 'stackedRootMs';

export type Metrics = Partial<Record<Metric, number>>;

export interface Measurement {
  metrics: Metrics;
  /** The newest root, in hex. */
  root: string;
  info?: PleiadesInfo;
}

export interface JobContext {
  directory: string;
  /** Takes the share of the job that is done, from 0 to 1. */
  onProgress(share: number): void;
}

/** Jobs that run in order over one directory. Their metrics are merged. */
export interface Case {
  label: string;
  jobs: Job[];
}

export type Target = { atLeast: number } | { atMost: number } | { below: number };

export interface Figure {
  name: string;
  value: number;
  unit: string;
  target?: Target;
}

/** Metrics are medians over the rounds. */
export interface CaseResult extends Case, Measurement {
  rounds: Metrics[];
}

export interface Experiment {
  name: string;
  title: string;
  cases: Case[];
  /** Why it cannot run here. */
  skipped?: string;
  /** What the cases vary. An experiment with one is charted, as a line if its cases have an order. */
  axis?: { name: string; isOrdered: boolean };
  figures?(results: CaseResult[]): Figure[];
}

export interface ExperimentResult extends Omit<Experiment, 'cases' | 'figures'> {
  cases: CaseResult[];
  figures: (Figure & { met?: boolean })[];
}
