import { Option, type Command } from 'commander';
import { directoryOption, jsonOption } from '../options.js';
import { EXIT_CODES, note, print, printBytes, toJson } from '../../terminal/output.js';
import { argumentToBytes, spell, spellingOption } from '../spelling.js';
import { versionOption, withHistory, type StoreOptions } from '../store.js';
import { storeKeyOf, tableOption, type TableOptions } from '../tables.js';

interface GetOptions extends StoreOptions, TableOptions {
  version?: number;
  raw?: boolean;
}

async function get(keyText: string, options: GetOptions): Promise<void> {
  const key = argumentToBytes(keyText, 'key', options.keys);
  const storeKey = storeKeyOf(keyText, options);
  // One query, so that the version named is the one read, even beside a writer.
  const { version, value } = await withHistory(options.dir, (history) =>
    history.prove(storeKey, { version: options.version }),
  );
  if (value === undefined) process.exitCode = EXIT_CODES.absent;
  if (options.json) print(toJson({ version, key, value }));
  else if (value === undefined) note(`the key is absent at version ${version}`);
  else if (options.raw) printBytes(value);
  else print(spell(value, options.values));
}

export function addGetCommand(program: Command): void {
  program
    .command('get')
    .summary("print a key's value")
    .description(`Prints a key's value. Exits with ${EXIT_CODES.absent} if the key is absent.`)
    .argument('<key>')
    .addOption(directoryOption())
    .addOption(versionOption())
    .addOption(tableOption('read a row of this table'))
    .addOption(spellingOption('key'))
    .addOption(spellingOption('value'))
    .addOption(new Option('--raw', 'write the bytes themselves, with no line end').conflicts(['json', 'values']))
    .addOption(jsonOption())
    .action(get);
}
