// Runs aldbaran and its peers on the same writes, in turns, and prints the ratios. See docs/benchmarks.md.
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
import { MPT } from './mpt.mjs';
import { NOMT } from './nomt.mjs';

/** @typedef {import('./peer.d.ts').Peer} Peer */
/** @typedef {{ keys?: number, block?: number, blocks?: number, rounds: number, scratch: string, json?: boolean }} Options */

/** @type {Record<string, Peer>} */
const PEERS = { mpt: MPT, nomt: NOMT };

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

  const ours = cases.map((each) => ({
    label: `aldbaran, ${each.label}`,
    measure: async () => Number((await runCase(each, { scratch, signal })).metrics.updatesPerSecond),
  }));
  const theirs = peer.configurations(machine.cpus).map(({ label, time }) => ({
    label: `${peer.name}, ${label}`,
    measure: async () =>
      (sizes.blocks * sizes.blockSize) /
      (await inScratchDirectory(scratch, (directory) => time(workload, directory, signal))),
  }));
  const runs = [...ours, ...theirs].map((run) => ({ ...run, rates: /** @type {number[]} */ ([]) }));
  await withProgress(peer.name, async (report) => {
    for (let turn = 0; turn < rounds * runs.length; turn++) {
      const { label, measure, rates } = runs[turn % runs.length];
      report(turn, rounds * runs.length, label);
      rates.push(await measure());
    }
  });

  const results = runs.map(({ label, rates }) => ({ label, updatesPerSecond: median(rates), rounds: rates }));
  const best = Math.max(...results.slice(ours.length).map(({ updatesPerSecond }) => updatesPerSecond));
  const figures = peer.ours.map(({ atLeast }, i) =>
    judge({
      name: `${cases[i].label}: against the peer's best`,
      value: results[i].updatesPerSecond / best,
      unit: 'times',
      target: atLeast === undefined ? undefined : { atLeast },
    }),
  );
  return { peer: peer.name, workload, results, figures };
}

/** @param {Awaited<ReturnType<typeof compare>>} comparison */
function formatComparison({ peer, workload: { keys, blockSize, blocks }, results, figures }) {
  const heading = `${peer}: ${formatCount(keys)} keys, ${blocks} blocks of ${formatCount(blockSize)}`;
  const rates = results.map(({ label, updatesPerSecond }) => [label, `${formatValue(updatesPerSecond)} updates/s`]);
  return `\n${heading}\n${formatTable(rates)}\n${formatFigures(figures)}`;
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
