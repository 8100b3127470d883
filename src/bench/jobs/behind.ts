// The jobs behind the writer. Each reads the directory that an earlier job wrote, and checks its own answers.
import { readdirSync, statSync } from 'node:fs';
import { join } from 'node:path';
import { AldbaranError } from '../../errors.js';
import { check, compact, Hyades, type Commit } from '../../index.js';
import { checkProof } from '../spot-check.js';
import type { BehindJob, Job, JobContext, Measurement } from '../types.js';
import { keyOf, lastingKeys, meanRowBytes, randomAt, type Workload } from '../workload.js';
import { rootHex } from './commit-blocks.js';
import { readFeed } from './feed.js';
import { measureThroughput } from './throughput.js';
import { warmFiles } from './warm-files.js';

const PROOFS_AT_ONCE = 64;
const MAX_PROOFS = 2 ** 17;
/** A diff spans this many versions. */
const DIFF_VERSIONS = 16;
const DISK_SAMPLE_MS = 250;

interface Subject extends JobContext {
  job: Job;
  history: Hyades;
  latest: Commit;
}

/** Prepares off the clock, and returns the timed work, which gives the number of its units. */
type Work = (subject: Subject) => Promise<() => Promise<number>>;

const allWrites = ({ keys, blockSize, warmUpBlocks, blocks }: Workload): number =>
  keys + (warmUpBlocks + blocks) * blockSize;

async function proveLasting({ job, history }: Subject, index: number, version?: number): Promise<() => void> {
  const key = keyOf(Math.floor(randomAt(index, 0) * lastingKeys(job.workload)));
  const { root, proof, value } = await history.prove(key, { version });
  return () => checkProof(root, { key, value: value ?? new Uint8Array(0) }, proof, job.options.hash);
}

async function countOf(rows: AsyncIterable<unknown>): Promise<number> {
  let count = 0;
  for await (const _ of rows) count++;
  return count;
}

const WORKS: Record<BehindJob, Work> = {
  prove: async (subject) => async () => {
    const count = Math.min(subject.job.workload.keys, MAX_PROOFS);
    let done = 0;
    for (; done < count; done += PROOFS_AT_ONCE) {
      const checks = await Promise.all(
        Array.from({ length: PROOFS_AT_ONCE }, (_, i) => proveLasting(subject, done + i)),
      );
      if (done % PROOFS_AT_ONCE ** 2 === 0) checks[0]();
    }
    return done;
  },
  // A reader's first proof at the version before the newest. Its units are the writes since the snapshot before.
  async between(subject) {
    const version = subject.latest.version - 1;
    const other = await Hyades.open({ directory: subject.directory });
    const journalBytes = await other.rebuildCost(version).finally(() => other.close());
    return async () => ((await proveLasting(subject, 0, version))(), journalBytes / meanRowBytes(subject.job.workload));
  },
  entries:
    async ({ history }) =>
    () =>
      countOf(history.entries()),
  diff:
    async ({ history, latest }) =>
    () =>
      countOf(history.diff(Math.max(1, latest.version - DIFF_VERSIONS), latest.version)),
  feed:
    async ({ history, latest }) =>
    () =>
      readFeed(history, latest),
  check:
    async ({ directory, job, latest, onProgress }) =>
    async () => {
      await check(directory, {
        root: latest.root,
        threads: job.options.threads,
        onProgress: (done, total) => onProgress(done / total),
      });
      return allWrites(job.workload);
    },
  compact: async (subject) => async () => {
    const { directory, job, latest, onProgress } = subject;
    await compact(directory, {
      before: latest.version,
      threads: job.options.threads,
      onProgress: (done, total) => onProgress(done / total),
    });
    (await proveLasting(subject, 0))();
    return allWrites(job.workload);
  },
};

export function measureBehind(name: BehindJob): (job: Job, context: JobContext) => Promise<Measurement> {
  return async (job, context) => {
    warmFiles(context.directory);
    const history = await Hyades.open({ directory: context.directory });
    try {
      const latest = await history.latest();
      if (!latest) throw new AldbaranError('UNKNOWN_VERSION', `the ${name} job found no version to work on`);
      const work = await WORKS[name]({ ...context, job, history, latest });
      const startMs = performance.now();
      const rate = (1000 * (await work())) / (performance.now() - startMs);
      const metrics = { [`${name}PerSecond`]: rate, [`${name}PeakBytes`]: 1024 * process.resourceUsage().maxRSS };
      return { metrics, root: rootHex(latest) };
    } finally {
      await history.close();
    }
  };
}

function diskBytes(directory: string): number {
  const names = readdirSync(directory, { recursive: true, encoding: 'utf8' });
  return names.reduce((sum, name) => sum + (statSync(join(directory, name), { throwIfNoEntry: false })?.size ?? 0), 0);
}

/** The writer, and the most that its directory ever holds. */
export async function measureRetain(job: Job, context: JobContext): Promise<Measurement> {
  let peakBytes = 0;
  const sample = (): void => {
    try {
      peakBytes = Math.max(peakBytes, diskBytes(context.directory));
    } catch (error) {
      if ((error as NodeJS.ErrnoException).code !== 'ENOENT') throw error;
    }
  };
  const timer = setInterval(sample, DISK_SAMPLE_MS);
  const measurement = await measureThroughput(job, context).finally(() => clearInterval(timer));
  sample();
  return { ...measurement, metrics: { ...measurement.metrics, peakDiskBytesPerKey: peakBytes / job.workload.keys } };
}
