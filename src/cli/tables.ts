// The options that choose a table and a range of its keys.
import { InvalidArgumentError, Option, type Command } from 'commander';
import { encodeTableName, tableKey } from '../commitment/table-keys.js';
import { typeError } from '../errors.js';
import type { ScanRange } from '../proof/table-range.js';
import { integerParser } from './options.js';
import { argumentToBytes, type SpellingOptions } from './spelling.js';

const BOUNDS = {
  prefix: 'only keys that begin with this',
  gt: 'only keys above this one',
  gte: 'only keys from this one on',
  lt: 'only keys below this one',
  lte: 'only keys up to and with this one',
};

export const BOUND_NAMES = Object.keys(BOUNDS) as (keyof typeof BOUNDS)[];

export interface TableOptions extends SpellingOptions {
  table?: string;
}

export interface ScanOptions extends TableOptions, Partial<Record<keyof typeof BOUNDS, string>> {
  reverse?: boolean;
  limit?: number;
}

export function tableOption(description: string): Option {
  return new Option('--table <name>', description).argParser((name) => {
    try {
      encodeTableName(name);
    } catch {
      throw new InvalidArgumentError('Expected a name of at most 255 bytes.');
    }
    return name;
  });
}

/** `hasLimit` is for a command that has a `--limit` of its own. */
export function addScanOptions(command: Command, description: string, hasLimit = false): void {
  command.optionsGroup('A table:').addOption(tableOption(description));
  for (const name of BOUND_NAMES) command.option(`--${name} <key>`, BOUNDS[name]);
  command.option('--reverse', 'start at the highest key');
  if (!hasLimit) command.option('--limit <count>', 'the most rows', integerParser(0));
}

/** The key in the store that an argument names. */
export function storeKeyOf(text: string, { table, keys }: TableOptions): Uint8Array {
  const key = argumentToBytes(text, 'key', keys);
  return table === undefined ? key : tableKey(table, key);
}

/** Undefined if no option gives one. */
export function scanRangeOf(options: ScanOptions): ScanRange | undefined {
  const given = [...BOUND_NAMES, 'reverse', 'limit'].find((name) => options[name as keyof ScanOptions] !== undefined);
  if (given === undefined) return undefined;
  if (options.table === undefined) throw typeError(`--${given} needs --table`);
  const range: ScanRange = { reverse: options.reverse, limit: options.limit };
  for (const name of BOUND_NAMES) {
    const text = options[name];
    if (text !== undefined) range[name] = argumentToBytes(text, 'key', options.keys);
  }
  return range;
}
