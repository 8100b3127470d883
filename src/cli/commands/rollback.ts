import type { Command } from 'commander';
import type { BuiltInHash } from '../../commitment/suite.js';
import { directoryOption, jsonOption, parseVersion } from '../options.js';
import { printCommit, withHistory, type StoreOptions } from '../store.js';

async function rollback(version: number, options: StoreOptions): Promise<void> {
  // Asked first because a writer would load the whole state, or create the directory, before it refused.
  const hash = await withHistory(options.dir, async (history) => {
    await history.root(version);
    return history.hash as BuiltInHash;
  });
  const { Pleiades } = await import('../../index.js');
  const state = await Pleiades.open({ directory: options.dir, hash });
  try {
    printCommit(options, await state.rollback(version));
  } finally {
    await state.close();
  }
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
