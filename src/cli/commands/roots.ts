import type { Command } from 'commander';
import { directoryOption, jsonOption } from '../options.js';
import { isOutputClosed, outputDrained } from '../../terminal/output.js';
import { boundOption, printCommit, withHistory, type StoreOptions, type VersionBounds } from '../store.js';

async function roots(options: StoreOptions & VersionBounds): Promise<void> {
  await withHistory(options.dir, async (history) => {
    for (const version of await history.versions({ from: options.from, to: options.to })) {
      printCommit(options, { version, root: await history.root(version) });
      await outputDrained();
      if (isOutputClosed()) break;
    }
  });
}

export function addRootsCommand(program: Command): void {
  program
    .command('roots')
    .description('list the versions in a directory, with their roots')
    .addOption(directoryOption())
    .addOption(boundOption('from'))
    .addOption(boundOption('to'))
    .addOption(jsonOption())
    .action(roots);
}
