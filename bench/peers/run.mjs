// Runs aldbaran and its peers on the same writes, in turns, and prints the ratios. See docs/methods.md.
import { tmpdir } from 'node:os';
import { Argument, Command } from 'commander';
import { describeHardware } from '../../dist/bench/hardware.js';
import { interruptibly } from '../../dist/bench/interrupt.js';
import { availableBytes } from '../../dist/bench/memory.js';
import { formatCount, formatValue } from '../../dist/bench/numbers.js';
import { checkMemory } from '../../dist/bench/plan.js';
import { judge } from '../../dist/bench/run.js';
import { jobOf, PRESETS, sizesOf } from '../../dist/bench/settings.js';
import { median } from '../../dist/bench/statistics.js';
import { formatFigures, formatHardware } from '../../dist/bench/text.js';
import { sizeParser } from '../../dist/cli/commands/bench.js';
import { reportFailure } from '../../dist/cli/failure.js';
import { formatTable, print, toJson } from '../../dist/terminal/output.js';
import { withProgress } from '../../dist/terminal/progress.js';
import { inScratchDirectory, runCase } from '../../dist/bench/isolate.js';
import { COMMONWARE } from './commonware.mjs';
import { LMDB, LMDB_TABLES } from './lmdb.mjs';
import { METRICS } from './metrics.mjs';
import { MPT } from './mpt.mjs';
import { NOMT } from './nomt.mjs';

/** @typedef {import('./peer.d.ts').Peer} Peer */
/** @typedef {import('./peer.d.ts').Metric} Metric */
/** @typedef {import('./peer.d.ts').Metrics} Metrics */
/** @typedef {{ keys?: number, block?: number, blocks?: number, rounds: number, scratch: string, json?: boolean }} Options */

/** @type {Record<string, Peer>} */
const PEERS = { mpt: MPT, nomt: NOMT, commonware: COMMONWARE, lmdb: LMDB, tables: LMDB_TABLES };

/**
 * The metrics that all of the runs have.
 * @param {Metrics[]} runs
 */
function metricsOf(runs) {
  return /** @type {Metric[]} */ (Object.keys(METRICS)).filter((metric) => runs.every((run) => metric in run));
}

/** @param {Metrics[]} rounds */
function medians(rounds) {
  return Object.fromEntries(
    metricsOf(rounds).map((name) => [name, median(rounds.map((round) => Number(round[name])))]),
  );
}

/**
 * How many times better than the best of `theirs`.
 * @param {Metric} metric
 * @param {Metrics} ours
 * @param {Metrics[]} theirs
 */
function advantage(metric, ours, theirs) {
  const values = theirs.map((metrics) => Number(metrics[metric]));
  const value = Number(ours[metric]);
  return METRICS[metric].isCost ? Math.min(...values) / value : value / Math.max(...values);
}

/**
 * @param {Peer} peer
 * @param {Options} options
 * @param {import('../../dist/bench/hardware.js').Hardware} machine
 * @param {AbortSignal} signal
 */
async function compare(peer, { keys, block, blocks, rounds, scratch }, machine, signal) {
  const settings = {
    preset: PRESETS.full,
    machine,
    choices: { backend: /** @type {const} */ ('native'), keys, blockSize: block, blocks },
  };
  const sizes = sizesOf(settings, peer.sizes);
  const { workload } = jobOf(settings, { workload: sizes });
  const cases = peer.ours.map(({ label, variation, blocksFactor = 1 }) => {
    const timedBlocks = blocksFactor * sizes.blocks;
    return {
      label: blocksFactor > 1 ? `${label}, ${timedBlocks} blocks` : label,
      jobs: [jobOf(settings, { ...variation, workload: { ...sizes, blocks: timedBlocks } })],
    };
  });
  checkMemory([{ name: peer.name, cases }], availableBytes());
  peer.prepare();

  /** @type {(measure: import('./peer.d.ts').Measure, writes: typeof workload) => Promise<Metrics>} */
  const inScratch = (measure, writes) => inScratchDirectory(scratch, (path) => measure(writes, path, signal));
  const ours = peer.ours.map(({ measure }, i) => ({
    label: `aldbaran, ${cases[i].label}`,
    measure: async () =>
      measure ? inScratch(measure, cases[i].jobs[0].workload) : (await runCase(cases[i], { scratch, signal })).metrics,
  }));
  const theirs = peer.configurations(machine.cpus).map(({ label, measure }) => ({
    label: `${peer.name}, ${label}`,
    measure: () => inScratch(measure, workload),
  }));
  const runs = [...ours, ...theirs].map((run) => ({ ...run, samples: /** @type {Metrics[]} */ ([]) }));
  await withProgress(peer.name, async (report) => {
    for (let turn = 0; turn < rounds * runs.length; turn++) {
      const { label, measure, samples } = runs[turn % runs.length];
      report(turn, rounds * runs.length, label);
      samples.push(await measure());
    }
  });

  const results = runs.map(({ label, samples }) => ({ label, metrics: medians(samples), rounds: samples }));
  const theirMetrics = results.slice(ours.length).map(({ metrics }) => metrics);
  const figures = peer.ours.flatMap(({ atLeast = {} }, i) =>
    metricsOf([results[i].metrics, ...theirMetrics]).map((metric) =>
      judge({
        name: `${cases[i].label}: ${METRICS[metric].heading} against the peer's best`,
        value: advantage(metric, results[i].metrics, theirMetrics),
        unit: METRICS[metric].isCost ? 'times less' : 'times',
        target: atLeast[metric] === undefined ? undefined : { atLeast: atLeast[metric] },
      }),
    ),
  );
  return { peer: peer.name, workload, shown: metricsOf(theirMetrics), results, figures };
}

/** @param {Awaited<ReturnType<typeof compare>>} comparison */
function formatComparison({ peer, workload: { keys, blockSize, blocks }, shown, results, figures }) {
  const heading = `${peer}: ${formatCount(keys)} keys, ${blocks} blocks of ${formatCount(blockSize)}`;
  const rows = results.map(({ label, metrics }) => [
    label,
    ...shown.map((metric) => (metric in metrics ? formatValue(metrics[metric]) : '-')),
  ]);
  const table = formatTable([['', ...shown.map((metric) => METRICS[metric].heading)], ...rows]);
  return `\n${heading}\n${table}\n${formatFigures(figures)}`;
}

/**
 * @param {string[]} names
 * @param {Options} options
 */
async function main(names, options) {
  const hardware = describeHardware(options.scratch);
  if (!options.json) print(formatHardware(hardware));
  for (const name of names) {
    const comparison = await interruptibly((signal) => compare(PEERS[name], options, hardware, signal));
    print(options.json ? toJson({ hardware, ...comparison }) : formatComparison(comparison));
  }
}

await new Command('npm run bench:peers --')
  .addArgument(new Argument('[peers...]').choices(Object.keys(PEERS)).default(Object.keys(PEERS)))
  .option('--keys <count>', 'keys in the state, such as 2^22', sizeParser(2, 2 ** 32))
  .option('--block <writes>', 'writes in a commit', sizeParser(1, 2 ** 21))
  .option('--blocks <count>', 'commits that are timed', sizeParser(1, 2 ** 20))
  .option('--rounds <count>', 'runs of each, of which the median counts', sizeParser(1, 1000), 1)
  .option('--scratch <dir>', 'where the stores are written and then removed', tmpdir())
  .option('--json', 'print JSON, one object a peer')
  .action(main)
  .parseAsync()
  .catch(reportFailure);
