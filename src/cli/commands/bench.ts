import { tmpdir } from 'node:os';
import { type Command, InvalidArgumentError, Option } from 'commander';
import type { BenchOptions } from '../../bench/command.js';
import { MAX_VALUE_BYTES } from '../../commitment/constants.js';
import { integerParser, jsonOption, hashOption } from '../options.js';

const MAX_THREADS = 1024;

/** A whole number, which may be written as a power of two. */
export function sizeParser(min: number, max: number): (text: string) => number {
  return (text) => {
    const exponent = /^2\^(\d+)$/.exec(text)?.[1];
    const size = exponent ? 2 ** Number(exponent) : /^\d+$/.test(text) ? Number(text) : NaN;
    if (size >= min && size <= max) return size;
    throw new InvalidArgumentError(`Expected a whole number or a power such as 2^20, from ${min} to ${max}.`);
  };
}

const parseValues = (text: string): number | 'realistic' =>
  text === 'realistic' ? text : sizeParser(0, MAX_VALUE_BYTES)(text);

const NAMES_HELP = `
Names:
  sweeps     threads, keys, commit-period, snapshot-period, subtrees, prefetch,
             huge-pages, kernels, backends, workloads (the default)
  scenarios  put, serial, history, long-history, pace, long-pace, beside,
             view, view-stack, ledger, validator, workers, stored-keys, tables,
             defaults
  single     one run, as the options set it

Examples:
  aldbaran bench --out results
  aldbaran bench single --keys 2^24 --block 2^20 --threads 1
  aldbaran bench --preset metal --list`;

export function addBenchCommand(program: Command): void {
  program
    .command('bench')
    .description("measure the store on the paper's workload")
    .argument('[names...]', 'sweeps, scenarios, or their groups')
    .addOption(new Option('--preset <name>', 'sizes and sweeps').choices(['quick', 'full', 'metal']).default('quick'))
    .option('--keys <count>', 'keys in the state, such as 2^24', sizeParser(2, 2 ** 40))
    .option('--block <writes>', 'writes in a commit', sizeParser(1, 2 ** 28))
    .option('--blocks <count>', 'commits that are timed', sizeParser(1, 2 ** 22))
    .option('--snapshots <count>', "long-history's longer chain (default: 10000)", sizeParser(20, 2 ** 22))
    .addOption(new Option('--distribution <name>', 'which keys are updated').choices(['uniform', 'zipf']))
    .option('--values <bytes>', 'value size, or "realistic" (default: 32)', parseValues)
    .option('--threads <count>', 'shard threads (default: one for each CPU)', integerParser(1, MAX_THREADS))
    .option('--subtree-bits <count>', "the store's subtreeBits", integerParser(0))
    .addOption(new Option('--backend <name>', 'back end').choices(['native', 'js']))
    .addOption(hashOption('hash suite'))
    .option('--producers <count>', 'threads that generate the writes; 0 prebuilds them', integerParser(0, MAX_THREADS))
    .option('--pin', 'pin shard threads to CPUs')
    .option('--no-pin', 'leave them unpinned')
    .option('--rounds <count>', 'runs of each case, of which the median counts', integerParser(1, 1000), 1)
    .option('--scratch <dir>', 'where snapshots are written and then removed', tmpdir())
    .option('--out <dir>', 'write report.json and SVG charts there')
    .option('--list', 'show the cases and their memory, and run nothing')
    .addOption(jsonOption())
    .addHelpText('after', NAMES_HELP)
    .action(async (names: string[], options: BenchOptions) =>
      (await import('../../bench/command.js')).bench(names, options),
    );
}
