import type { Command } from 'commander';
import type { BuiltInHash } from '../../commitment/suite.js';
import type { Commit } from '../../results.js';
import { directoryOption, jsonOption, parseVersion } from '../options.js';
import { withClock } from '../../terminal/progress.js';
import { printCommit, withHistory, type StoreOptions } from '../store.js';

async function rewind(directory: string, version: number): Promise<Commit> {
  // Asked first because a writer would load the whole state, or create the directory, before it refused.
  const hash = await withHistory(directory, async (history) => {
    await history.root(version);
    return history.hash as BuiltInHash;
  });
  const { Pleiades } = await import('../../index.js');
  const state = await Pleiades.open({ directory, hash });
  return state.rollback(version).finally(() => state.close());
}

async function rollback(version: number, options: StoreOptions): Promise<void> {
  printCommit(options, await withClock('Rolling back', () => rewind(options.dir, version)));
}

export function addRollbackCommand(program: Command): void {
  program
    .command('rollback')
    .summary('remove every version after the one named')
    .description('Removes every version after the one named, for good, and prints "VERSION 0xROOT" of the new newest.')
    .argument('<version>', 'the version to return to', parseVersion)
    .addOption(directoryOption())
    .addOption(jsonOption())
    .action(rollback);
}
