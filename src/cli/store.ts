// Opening a store for a command. The library loads here, so that `--help` and `verify` do without it.
import { Option } from 'commander';
import type { Hyades, HyadesOptions } from '../hyades/index.js';
import type { Commit } from '../results.js';
import { parseHash, parseVersion } from './options.js';
import { toHex } from '../runtime/hex.js';
import { isOutputClosed, outputDrained, printResult } from '../terminal/output.js';
import { withProgress } from '../terminal/progress.js';

export interface StoreOptions {
  dir: string;
  json?: boolean;
}

export function versionOption(): Option {
  return new Option('--version <version>', 'the version to read (default: the newest)').argParser(parseVersion);
}

export interface VersionBounds {
  from?: number;
  to?: number;
}

export function boundOption(name: keyof VersionBounds): Option {
  const description = `the ${name === 'from' ? 'first' : 'last'} version to list`;
  return new Option(`--${name} <version>`, description).argParser(parseVersion);
}

export function rangeOption(name: 'start' | 'end'): Option {
  const description = `the ${name === 'start' ? 'lowest' : 'highest'} key hash of the range, inclusive`;
  return new Option(`--${name} <hash>`, description).argParser(parseHash);
}

export async function withHistory<T>(
  directory: string,
  work: (history: Hyades) => Promise<T>,
  options: Partial<HyadesOptions> = {},
): Promise<T> {
  const { Hyades } = await import('../hyades/index.js');
  const history = await Hyades.open({ ...options, directory });
  try {
    return await work(history);
  } finally {
    await history.close();
  }
}

export function commitText(commit: Commit | undefined): string {
  return commit ? `${commit.version} ${toHex(commit.root)}` : 'none';
}

export function printCommit(options: { json?: boolean }, { version, root }: Commit): void {
  printResult(options, { version, root }, commitText({ version, root }));
}

/** Prints a listing of any length, no faster than it is read. `format` gives an item's JSON and its line of text. */
export function printAll<T>(
  label: string,
  items: AsyncIterable<T> | Iterable<T>,
  options: { json?: boolean },
  format: (item: T) => [result: unknown, text: string],
): Promise<void> {
  return withProgress(label, async (report) => {
    let count = 0;
    for await (const item of items) {
      printResult(options, ...format(item));
      report(++count, 0, `${count} found`);
      await outputDrained();
      if (isOutputClosed()) break;
    }
  });
}
