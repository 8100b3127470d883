// The scenarios that hold each job behind the writer against the writer that made its files.
import { jobOf, type Settings, type Sizes, sizesOf } from './settings.js';
import type { Recipe } from './sweeps.js';
import type { BehindJob, CaseResult, Figure, Job } from './types.js';

const PACE: Sizes = { keys: 2 ** 22, blockSize: 2 ** 16, blocks: 64 };
const SNAPSHOT_VERSIONS = 8;
const MIB = 2 ** 20;
/** In the order run, with the least rate of each against the writer's. Compaction goes last, as it drops versions. */
const TARGETS: Record<BehindJob, number> = {
  prove: 0.02,
  between: 1,
  entries: 0.2,
  diff: 0.1,
  feed: 0.5,
  check: 0.25,
  compact: 1,
};
const BEHIND = Object.keys(TARGETS) as BehindJob[];

/** `blocks` is in multiples of the scenario's own. */
function jobsOf(settings: Settings, kinds: readonly Job['kind'][], blocks: number, options: Job['options']): Job[] {
  const sizes = sizesOf(settings, PACE);
  const workload = { ...sizes, blocks: blocks * sizes.blocks, warmUpBlocks: 0 };
  const usual = { snapshotEvery: { versions: SNAPSHOT_VERSIONS } };
  return kinds.map((kind) => jobOf(settings, { kind, workload, options: { ...usual, ...options } }));
}

function against(writer: CaseResult, name: string, rate: number | undefined, atLeast: number): Figure {
  return {
    name: `${name} against the writer`,
    value: rate! / writer.metrics.updatesPerSecond!,
    unit: 'times',
    target: { atLeast },
  };
}

export const pace: Recipe = (settings) => ({
  title: 'Each job that reads the files, against the writer',
  cases: [{ label: 'writer', jobs: jobsOf(settings, ['throughput', 'resume', ...BEHIND], 1, {}) }],
  figures: ([writer]) => [
    against(writer, 'resume', (1000 * writer.jobs[0].workload.keys) / writer.metrics.resumeMs!, 1),
    ...BEHIND.map((name) => against(writer, name, writer.metrics[`${name}PerSecond`], TARGETS[name])),
    ...BEHIND.map((name) => ({
      name: `${name}: peak memory`,
      value: writer.metrics[`${name}PeakBytes`]! / MIB,
      unit: 'MiB',
      target: { atMost: 600 },
    })),
  ],
});

export const longPace: Recipe = (settings) => ({
  title: 'A proof far from a snapshot, and a writer that prunes as it goes',
  cases: [
    { label: 'writer', jobs: jobsOf(settings, ['throughput'], 1, {}) },
    { label: 'no snapshots', jobs: jobsOf(settings, ['throughput', 'between'], 4, { snapshotEvery: 'manual' }) },
    { label: 'retain', jobs: jobsOf(settings, ['retain'], 7, { retain: { versions: SNAPSHOT_VERSIONS } }) },
  ],
  figures: ([writer, sparse, { metrics }]) => [
    against(writer, 'far between', sparse.metrics.betweenPerSecond, 30),
    against(writer, 'retain', metrics.updatesPerSecond, 0.4),
    {
      name: 'retain: most on disk',
      value: metrics.peakDiskBytesPerKey!,
      unit: 'bytes a key',
      target: { atMost: 1200 },
    },
  ],
});
