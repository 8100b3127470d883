// Loads the proof server and an empty route in turns, and holds the result to its targets. See docs/methods.md.
import { fork } from 'node:child_process';
import { once } from 'node:events';
import { tmpdir } from 'node:os';
import { Command } from 'commander';
import { describeHardware } from '../../dist/bench/hardware.js';
import { interruptibly } from '../../dist/bench/interrupt.js';
import { inScratchDirectory } from '../../dist/bench/isolate.js';
import { warmFiles } from '../../dist/bench/jobs/warm-files.js';
import { median } from '../../dist/bench/statistics.js';
import { formatHardware } from '../../dist/bench/text.js';
import { sizeParser } from '../../dist/cli/commands/bench.js';
import { reportFailure } from '../../dist/cli/failure.js';
import { formatBytes, formatTable, printResult } from '../../dist/terminal/output.js';
import { applyLoad, fillStore, randomProofPath, spotCheck } from './load.mjs';

/** @typedef {{ keys: number, requests: number, connections: number, rounds: number, scratch: string, json?: boolean }} Options */

const MIN_RATIO = 0.2;
const MAX_MEMORY_GROWTH = 1.1;
/** They fill the caches and let the compiler settle. */
const WARM_UP_ROUNDS = 6;

/**
 * @param {string} directory
 * @param {Options} options
 * @param {AbortSignal} signal
 */
async function measure(directory, options, signal) {
  const trusted = await fillStore(directory, options.keys);
  warmFiles(directory);
  const target = fork(new URL('target.mjs', import.meta.url), [directory], { execArgv: ['--expose-gc'] });
  const exit = once(target, 'exit');
  const receive = async () => {
    const [message] = await Promise.race([once(target, 'message'), exit.then(() => [])]);
    if (!message) throw new Error('the server ended before the benchmark did');
    return message;
  };
  try {
    const { proofsUrl, emptyUrl } = await receive();
    const rounds = [];
    while (rounds.length < WARM_UP_ROUNDS + options.rounds) {
      signal.throwIfAborted();
      const empty = await applyLoad(emptyUrl, () => '/empty', options);
      const proofs = await applyLoad(proofsUrl, () => randomProofPath(options.keys), options);
      target.send('memory');
      /** @type {{ heldBytes: number, residentBytes: number }} */
      const memory = await receive();
      rounds.push({ empty, proofs, ratio: proofs.perSecond / empty.perSecond, ...memory });
    }
    await spotCheck(proofsUrl, trusted, options.keys);
    return rounds;
  } finally {
    target.kill();
    await exit;
  }
}

/** @param {Options} options */
async function run(options) {
  const allRounds = await interruptibly((signal) =>
    inScratchDirectory(options.scratch, (directory) => measure(directory, options, signal)),
  );
  const rounds = allRounds.slice(WARM_UP_ROUNDS);
  const ratio = median(rounds.map((round) => round.ratio));
  const errors = allRounds.reduce((sum, { empty, proofs }) => sum + empty.errors + proofs.errors, 0);
  const memoryGrowth = rounds[rounds.length - 1].heldBytes / rounds[0].heldBytes;
  const isMet = ratio >= MIN_RATIO && errors === 0 && memoryGrowth <= MAX_MEMORY_GROWTH;
  const machine = describeHardware(options.scratch);
  const { keys, requests, connections } = options;
  const text = [
    formatHardware(machine),
    `${keys} keys, asked for at random; ${requests} requests a round over ${connections} connections`,
    formatTable([
      ['empty/s', 'proofs/s', 'ratio', 'held', 'resident'],
      ...rounds.map((round) => [
        Math.round(round.empty.perSecond),
        Math.round(round.proofs.perSecond),
        round.ratio.toFixed(3),
        formatBytes(round.heldBytes),
        formatBytes(round.residentBytes),
      ]),
    ]),
    formatTable([
      ['median ratio', ratio.toFixed(3), `at least ${MIN_RATIO}`],
      ['errors', errors, 'none'],
      ['held memory, last round over first', memoryGrowth.toFixed(3), `at most ${MAX_MEMORY_GROWTH}`],
    ]),
    isMet ? 'All targets are met.' : 'A target is missed.',
  ];
  const result = { machine, keys, requests, connections, rounds, ratio, errors, memoryGrowth, isMet };
  printResult(options, result, text.join('\n\n'));
  if (!isMet) process.exitCode = 1;
}

await new Command('npm run bench:server --')
  .description('Single-key proofs over loopback, against an empty route in the same process.')
  .option('--keys <n>', 'keys in the store', sizeParser(1, 2 ** 28), 2 ** 18)
  .option('--requests <n>', 'requests to each route in a round', sizeParser(1000, 10 ** 6), 10_000)
  .option('--connections <n>', 'connections at once', sizeParser(1, 1000), 32)
  .option('--rounds <n>', 'rounds that count', sizeParser(2, 1000), 9)
  .option('--scratch <dir>', 'where the store is made, and removed again', tmpdir())
  .option('--json', 'print JSON')
  .action(run)
  .parseAsync()
  .catch(reportFailure);
