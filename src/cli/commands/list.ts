import type { Command } from 'commander';
import { directoryOption, jsonOption } from '../options.js';
import { spell, spellingOption, type SpellingOptions } from '../spelling.js';
import { printAll, versionOption, withHistory, type StoreOptions } from '../store.js';

async function list(options: StoreOptions & SpellingOptions & { version?: number }): Promise<void> {
  await withHistory(options.dir, (history) =>
    printAll('Listing', history.entries({ version: options.version }), options, ({ key, value, version }) => [
      { key, value, version },
      options.json ? '' : [spell(key, options.keys), spell(value, options.values), version].join('\t'),
    ]),
  );
}

export function addListCommand(program: Command): void {
  program
    .command('list')
    .summary("list a state's keys and values")
    .description('Lists "KEY VALUE VERSION", separated by tabs, in the order of key hashes. VERSION last put the key.')
    .addOption(directoryOption())
    .addOption(versionOption())
    .addOption(spellingOption('key'))
    .addOption(spellingOption('value'))
    .addOption(jsonOption())
    .action(list);
}
