// Named measurements. A figure's `target` appears only in the JSON report.
import { accountBytes } from './ledger.js';
import { longPace, pace } from './pace.js';
import { backendOf, jobOf, PRESETS, type Settings, type Sizes, sizesOf, type Variation } from './settings.js';
import { countsUpTo, nativeOnly, type Recipe, storedKeys, SWEEPS } from './sweeps.js';
import { tables } from './tables.js';
import type { Case, CaseResult, Figure, Job, Metric, Target } from './types.js';
import { phasesOf } from './workload.js';

const LARGE: Sizes = PRESETS.full.sizes;
const HISTORY: Sizes = { keys: 2 ** 22, blockSize: 2 ** 18, blocks: 16 };
/** Its blocks reach just past a snapshot of the default cadence. */
const BESIDE: Sizes = { keys: 2 ** 20, blockSize: 2 ** 14, blocks: 66 };
const VIEW: Sizes = { keys: 2 ** 22, blockSize: 2 ** 16, blocks: 8 };
const LEDGER: Sizes = { keys: 2 ** 22, blockSize: 2 ** 14, blocks: 32 };
const VIEW_STACK: Sizes = { keys: 2 ** 22, blockSize: 2 ** 10, blocks: 65 };
/** Blocks are small so that 10,000 snapshots fit an ordinary disk. */
const LONG_HISTORY: Sizes = { keys: 2 ** 22, blockSize: 2 ** 6, blocks: 1 };
const LONG_HISTORY_SNAPSHOTS = 10_000;
const EACH_BLOCK = { snapshotEvery: { versions: 1 } };
const VALIDATOR = {
  kind: 'transfers',
  pace: 'view',
  options: { keepValues: true, snapshotEvery: { ms: 500 } },
} as const;
const TUNING_SWEEPS = ['threads', 'subtrees', 'prefetch', 'huge-pages', 'kernels'];

function caseOf(settings: Settings, label: string, sizes: Sizes, variation: Variation): Case {
  return { label, jobs: [jobOf(settings, { ...variation, workload: sizesOf(settings, sizes) })] };
}

function figure(name: string, { metrics }: CaseResult, metric: Metric, unit: string, target?: Target): Figure {
  return { name, value: metrics[metric]!, unit, target };
}

function ratio(name: string, metric: Metric, above: CaseResult, below: CaseResult, target?: Target): Figure {
  return { name, value: above.metrics[metric]! / below.metrics[metric]!, unit: 'times', target };
}

/** The calling thread's time, its share of all the CPU time, and the rate at which that thread would be full. */
function serialFigures({ label, metrics }: CaseResult, work: 'Update' | 'Transfer', target?: Target): Figure[] {
  const callerNs = metrics[`callerNsPer${work}`]!;
  const [each, rate] = work === 'Update' ? ['an update', 'updates/s'] : ['a transfer', 'transfers/s'];
  return [
    { name: `${label}: calling thread`, value: callerNs, unit: `ns ${each}`, target },
    { name: `${label}: serial share`, value: (100 * callerNs) / metrics[`cpuNsPer${work}`]!, unit: '% of CPU time' },
    { name: `${label}: projected ceiling`, value: 1e9 / callerNs, unit: rate },
  ];
}

function withAccounts(settings: Settings): Settings {
  const values = accountBytes({ values: settings.choices.values ?? 32 });
  return { ...settings, choices: { ...settings.choices, values } };
}

/** Writes a directory, then proves from it and resumes from it. */
function historyJobs(settings: Settings, workload: Variation['workload']): Job[] {
  const kinds = ['throughput', 'proofs', 'resume'] as const;
  return kinds.map((kind) => jobOf(settings, { kind, workload, options: EACH_BLOCK }));
}

const put: Recipe = (settings) => ({
  title: 'put() one by one against writePacked',
  cases: [
    caseOf(settings, 'writePacked', LARGE, { feed: 'packed' }),
    caseOf(settings, 'put, reused buffers', LARGE, { feed: 'put' }),
    caseOf(settings, 'put, new subarrays', LARGE, { feed: 'put-subarrays' }),
  ],
  figures: ([packed, reused, subarrays]) => [
    ratio('rate of put() from a reused key and value buffer', 'updatesPerSecond', reused, packed, { atLeast: 0.7 }),
    ratio('rate of put() with new subarrays for each call', 'updatesPerSecond', subarrays, packed),
  ],
});

const serial: Recipe = (settings) => ({
  title: "The calling thread's time, and the ceiling it implies",
  cases: (['packed', 'producers'] as const).flatMap((feed) => {
    const label = feed === 'packed' ? 'writePacked' : 'producers';
    const variation = { feed, samplesEventLoop: false };
    return [
      caseOf(settings, label, LARGE, variation),
      caseOf(settings, `${label}, directory`, LARGE, { ...variation, options: { snapshotEvery: { ms: 500 } } }),
    ];
  }),
  figures: (results) =>
    results.flatMap((result) =>
      serialFigures(result, 'Update', result.jobs[0].feed === 'producers' ? { atMost: 5 } : undefined),
    ),
});

const history: Recipe = (settings) => {
  const sizes = sizesOf(settings, HISTORY);
  // Loading also gets the large blocks that suit it best.
  const workload = { keys: sizes.keys, blockSize: Math.min(Math.ceil(sizes.keys / 4), 2 ** 20), blocks: 0 };
  return {
    title: 'Snapshot size, proof latency and resuming',
    cases: [
      { label: 'a snapshot each block', jobs: historyJobs(settings, sizes) },
      {
        label: 'load into a directory in the same blocks',
        jobs: [jobOf(settings, { kind: 'load', workload: { ...sizes, blocks: 0 }, options: EACH_BLOCK })],
      },
      { label: 'load into a directory', jobs: [jobOf(settings, { kind: 'load', workload, options: EACH_BLOCK })] },
      { label: 'load in memory', jobs: [jobOf(settings, { kind: 'load', workload })] },
    ],
    figures: ([stored, ...loads]) => [
      figure('written', stored, 'bytesWrittenPerUpdate', 'bytes an update', { atMost: 400 }),
      figure('proof p99, newest version', stored, 'proofP99Ms', 'ms', { below: 5 }),
      figure('proof p99, past versions', stored, 'pastProofP99Ms', 'ms', { below: 5 }),
      ...loads.map(({ label, metrics }) => ({
        name: `time to resume against time to ${label}`,
        value: stored.metrics.resumeMs! / metrics.loadMs!,
        unit: 'times',
        target: { below: 1 },
      })),
    ],
  };
};

const longHistory: Recipe = (settings) => {
  const { snapshots = LONG_HISTORY_SNAPSHOTS, blockSize = LONG_HISTORY.blockSize } = settings.choices;
  const sizes = { ...sizesOf(settings, LONG_HISTORY), blockSize, warmUpBlocks: 0 };
  const loadSnapshots = phasesOf(jobOf(settings, { workload: sizes }).workload).load.length;
  const target = { atMost: 3 };
  return {
    title: 'Ten times the snapshots',
    cases: [Math.ceil(snapshots / 10), snapshots].map((count) => {
      const blocks = Math.max(count - loadSnapshots, 1);
      return { label: `${loadSnapshots + blocks} snapshots`, jobs: historyJobs(settings, { ...sizes, blocks }) };
    }),
    figures: ([few, many]) => [
      ratio('proof p50, newest version', 'proofP50Ms', many, few, target),
      ratio('proof p99, newest version', 'proofP99Ms', many, few, target),
      ratio('proof p99, past versions', 'pastProofP99Ms', many, few, target),
      ratio('time to open a reader', 'openMs', many, few, target),
      ratio('time to resume a writer', 'resumeMs', many, few, target),
    ],
  };
};

const beside: Recipe = (settings) => {
  const workload = { ...sizesOf(settings, BESIDE), warmUpBlocks: 0 };
  const options = { journalEvery: { versions: 1 }, snapshotEvery: 'auto' } as const;
  return {
    title: 'Reads and diffs of the newest version, after each block of a writer',
    cases: [{ label: 'default cadence', jobs: [jobOf(settings, { kind: 'beside', workload, options })] }],
    figures: ([result]) => [
      figure('reads at a snapshot', result, 'readsPerSecond', 'reads/s'),
      figure('reads after a block, median', result, 'besideReadsPerSecond', 'reads/s'),
      {
        name: 'reads after the worst block against those at a snapshot',
        value: result.metrics.slowestReadsPerSecond! / result.metrics.readsPerSecond!,
        unit: 'times',
        target: { atLeast: 0.2 },
      },
      figure("a block's diff, median", result, 'diffPerSecond', 'rows/s'),
    ],
  };
};

const view: Recipe = (settings) => ({
  title: 'A view, rooted and committed, against a direct commit',
  cases: [
    caseOf(settings, 'direct', VIEW, { feed: 'packed', pace: 'awaited' }),
    caseOf(settings, 'view', VIEW, { feed: 'packed', pace: 'view' }),
  ],
  figures: ([direct, viewed]) => [ratio('time for a block', 'commitPeriodMs', viewed, direct, { atMost: 3 })],
});

const viewStack: Recipe = (settings) => ({
  title: 'The root of a view on views whose roots are known, against one on the store',
  cases: [caseOf(settings, 'all blocks but one as views', VIEW_STACK, { kind: 'view-stack' })],
  figures: ([{ metrics }]) => [
    {
      name: 'time for a root',
      value: metrics.stackedRootMs! / metrics.rootMs!,
      unit: 'times',
      target: { atMost: 1.5 },
    },
  ],
});

const ledger: Recipe = (settings) => {
  const values = accountBytes({ values: settings.choices.values ?? 32 });
  const stores = {
    keepValues: { keepValues: true },
    'keepValues, directory': { keepValues: true, snapshotEvery: { ms: 500 } },
    directory: { snapshotEvery: { ms: 500 } },
  };
  return {
    title: 'Transfers that read before they write, and reads alone',
    cases: Object.entries(stores).map(([label, options]) =>
      caseOf(withAccounts(settings), label, LEDGER, { kind: 'transfers', feed: 'packed', options }),
    ),
    figures: ([, kept, files]) => [
      ratio('reads from the files against kept values', 'readsPerSecond', files, kept),
      {
        name: 'memory that keepValues adds beside the value',
        value: kept.metrics.treeBytesPerKey! - files.metrics.treeBytesPerKey! - values,
        unit: 'bytes a key',
        target: { atMost: 32 },
      },
    ],
  };
};

const validator: Recipe = (settings) => ({
  title: "A validator's loop on one thread: transfers, the root, and then the commit",
  cases: [
    caseOf(withAccounts(settings), 'commit alone', LEDGER, { ...VALIDATOR, feed: 'packed', pace: 'pipelined' }),
    caseOf(withAccounts(settings), 'root first', LEDGER, { ...VALIDATOR, feed: 'packed' }),
  ],
  figures: ([unrooted, rooted]) => [
    ratio('rate with the root first', 'transfersPerSecond', rooted, unrooted),
    ...serialFigures(rooted, 'Transfer'),
  ],
});

const workers: Recipe = nativeOnly((settings) => {
  const { workerCounts = countsUpTo(settings.machine.cpus), workerSizes = LEDGER } = settings.preset;
  return {
    title: "A validator's loop with the transfers on workers, and the ceiling that the calling thread implies",
    cases: workerCounts.map((producers) => {
      const label = `${producers} ${producers === 1 ? 'worker' : 'workers'}`;
      return caseOf(withAccounts(settings), label, workerSizes, { ...VALIDATOR, feed: 'producers', producers });
    }),
    figures: (results) => results.flatMap((result) => serialFigures(result, 'Transfer')),
  };
});

const defaults: Recipe = (settings) => {
  // The store's own defaults are the subject, so the user's tuning is left out.
  const untuned = {
    ...settings,
    choices: { ...settings.choices, threads: undefined, subtreeBits: undefined, pin: false },
  };
  const base = jobOf(untuned, { options: { threads: undefined } });
  // Repeats of the defaults would only give noise more chances to beat them.
  const usual = { subtreeBits: 'auto', prefetch: true, hugePages: true, kernel: settings.machine.kernels[0] };
  const isUsual = ({ options }: Job): boolean =>
    Object.entries(usual).some(([name, value]) => value && options[name as keyof typeof usual] === value);
  const others = TUNING_SWEEPS.flatMap((name) =>
    SWEEPS[name](untuned).cases.map(({ label, jobs }) => ({ label: `${name} ${label}`, jobs })),
  ).filter(({ jobs }) => !isUsual(jobs[0]));
  if (process.platform === 'linux' && backendOf(settings) === 'native') {
    others.push({ label: 'pinned', jobs: [jobOf(untuned, { options: { pinThreads: true } })] });
  }
  return {
    title: 'The default settings against the best in the sweeps',
    cases: [{ label: 'defaults', jobs: [base] }, ...others],
    figures: (results) => {
      const [best] = results.toSorted((a, b) => b.metrics.updatesPerSecond! - a.metrics.updatesPerSecond!);
      return [ratio(`rate against the best (${best.label})`, 'updatesPerSecond', results[0], best, { atLeast: 0.9 })];
    },
  };
};

export const SCENARIOS: Record<string, Recipe> = {
  put,
  serial,
  history,
  'long-history': longHistory,
  pace,
  'long-pace': longPace,
  beside,
  view,
  'view-stack': viewStack,
  ledger,
  validator,
  workers,
  'stored-keys': storedKeys,
  tables,
  defaults,
};
