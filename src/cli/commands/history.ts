import type { Command } from 'commander';
import { directoryOption, jsonOption } from '../options.js';
import { argumentToBytes, spell, spellingOption, type SpellingOptions } from '../spelling.js';
import { boundOption, printAll, withHistory, type StoreOptions, type VersionBounds } from '../store.js';

async function listWrites(keyText: string, options: StoreOptions & SpellingOptions & VersionBounds): Promise<void> {
  const key = argumentToBytes(keyText, 'key', options.keys);
  const { from, to } = options;
  await withHistory(options.dir, (history) =>
    printAll('Searching', history.keyHistory(key, { from, to }), options, ({ version, value }) => [
      { version, value },
      value === undefined ? `${version}\tdelete` : `${version}\tput\t${spell(value, options.values)}`,
    ]),
  );
}

export function addHistoryCommand(program: Command): void {
  program
    .command('history')
    .description('list the writes to a key')
    .argument('<key>')
    .addOption(directoryOption())
    .addOption(boundOption('from'))
    .addOption(boundOption('to'))
    .addOption(spellingOption('key'))
    .addOption(spellingOption('value'))
    .addOption(jsonOption())
    .action(listWrites);
}
