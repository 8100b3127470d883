import type { Command } from 'commander';
import { directoryOption, jsonOption } from '../options.js';
import { spell, spellingOption } from '../spelling.js';
import { printAll, versionOption, withHistory, type StoreOptions } from '../store.js';
import { addScanOptions, type ScanOptions, scanRangeOf } from '../tables.js';

type ListOptions = StoreOptions & ScanOptions & { version?: number };

async function list(options: ListOptions): Promise<void> {
  const { table, version: at } = options;
  const range = scanRangeOf(options);
  if (table !== undefined) {
    return withHistory(options.dir, async (history) =>
      printAll('Listing', (await history.at({ version: at })).table(table).scan(range), options, ({ key, value }) => [
        { key, value },
        options.json ? '' : `${spell(key, options.keys)}\t${spell(value, options.values)}`,
      ]),
    );
  }
  await withHistory(options.dir, (history) =>
    printAll('Listing', history.entries({ version: at }), options, ({ key, value, version }) => [
      { key, value, version },
      options.json ? '' : [spell(key, options.keys), spell(value, options.values), version].join('\t'),
    ]),
  );
}

export function addListCommand(program: Command): void {
  const command = program
    .command('list')
    .summary("list a state's keys and values")
    .description('Lists "KEY VALUE VERSION", separated by tabs, in the order of key hashes. VERSION last put the key.')
    .addOption(directoryOption())
    .addOption(versionOption())
    .addOption(spellingOption('key'))
    .addOption(spellingOption('value'))
    .addOption(jsonOption())
    .action(list);
  addScanOptions(command, 'list "KEY VALUE" for the rows of this table, in key order');
}
