// Each file in this folder adds one command: its flags, its help, and an action that calls the library and prints.
// `commit` is the fullest example. It opens a store, reads a change file as blocks, and prints each version's root.
import { InvalidArgumentError, Option, type Command } from 'commander';
import type { BuiltInHash } from '../../commitment/suite.js';
import { typeError } from '../../errors.js';
import type { PleiadesOptions, SnapshotCadence } from '../../pleiades/types.js';
import type { ChangeFileOptions } from '../changes/rows.js';
import { interruptible } from '../interrupt.js';
import { directoryOption, hashOption, integerParser, jsonOption, listParser, parseVersion } from '../options.js';
import { withProgress } from '../../terminal/progress.js';
import { spellingOption } from '../spelling.js';
import { tableOption } from '../tables.js';

interface CommitOptions extends ChangeFileOptions, Pick<PleiadesOptions, 'backend' | 'kernel' | 'threads'> {
  dir?: string;
  hash?: BuiltInHash;
  snapshotEvery?: SnapshotCadence;
  journalEvery?: SnapshotCadence;
  version?: number;
  skipCommitted?: boolean;
  json?: boolean;
}

function parseCadence(text: string): SnapshotCadence {
  if (text === 'manual') return text;
  const [, digits, unit] = /^([1-9]\d*)(ms|s|writes)?$/.exec(text) ?? [];
  if (!digits)
    throw new InvalidArgumentError(
      'Expected a number of versions, a time such as 500ms or 2s, a count such as 1000writes, or "manual".',
    );
  if (unit === 'writes') return { writes: Number(digits) };
  return unit ? { ms: Number(digits) * (unit === 's' ? 1000 : 1) } : { versions: Number(digits) };
}

function parseEncoding(label: string): string {
  try {
    return new TextDecoder(label.replace(/^cp932$/i, 'shift_jis').replace(/^cp949$/i, 'euc-kr')).encoding;
  } catch {
    throw new InvalidArgumentError('Expected an encoding such as utf-8, windows-1252, gbk or shift_jis.');
  }
}

async function commit(file: string, options: CommitOptions): Promise<void> {
  const { dir: directory, hash, backend, kernel, threads, snapshotEvery, journalEvery } = options;
  const needsDirectory = {
    '--snapshot-every': snapshotEvery,
    '--journal-every': journalEvery,
    '--skip-committed': options.skipCommitted,
  };
  for (const [flag, value] of Object.entries(needsDirectory))
    if (value && directory === undefined) throw typeError(`${flag} needs --dir`);
  const named = [options.key ?? 'key', options.value ?? 'value', options.versionColumn, options.op];
  const clash = options.ignore?.find((column) => named.some((name) => name?.toLowerCase() === column.toLowerCase()));
  if (clash !== undefined) throw typeError(`the column "${clash}" cannot be both read and ignored`);
  const store = { directory, hash, backend, kernel, threads, snapshotEvery, journalEvery };
  const { applyChanges } = await import('../changes/apply.js');
  await interruptible('stopping after the versions that are complete', (signal) =>
    withProgress('Committing', (onProgress) => applyChanges(file, { ...options, store, signal, onProgress })),
  );
}

export function addCommitCommand(program: Command): void {
  program
    .command('commit')
    .summary('commit a change file and print each root')
    .description('Commits a change file, one commit for each version, and prints "VERSION 0xROOT" for each.')
    .argument('<file>', 'CSV or JSON rows with key, value and optionally version and op; gzipped or not; - for stdin')
    .addOption(directoryOption('keep history in this directory, after what is there').makeOptionMandatory(false))
    .addOption(jsonOption())
    .optionsGroup('Reading the file:')
    .option('--key <column>', 'the column of keys (default: key)')
    .option('--value <column>', 'the column of values (default: value)')
    .option('--version-column <column>', 'the column of versions (default: version)')
    .option('--op <column>', 'the column that marks deletes, by a word or a flag such as deleted (default: op)')
    .option('--ignore <columns>', 'columns that mean nothing, though they look like they do', listParser(String))
    .option('--version <version>', 'the version for a file that has none (default: the next)', parseVersion)
    .option('--columns <names>', 'the columns of a CSV file without a header, such as key,value', listParser(String))
    .addOption(spellingOption('key'))
    .addOption(spellingOption('value'))
    .addOption(new Option('--empty <meaning>', 'what an empty CSV cell means').choices(['keep', 'delete']))
    .addOption(
      new Option('--comments <meaning>', 'what to do with a CSV line that starts with # or //').choices([
        'skip',
        'keep',
      ]),
    )
    .option('--encoding <name>', 'for a file that is neither UTF-8 nor UTF-16', parseEncoding)
    .optionsGroup('The store:')
    .addOption(tableOption('write the rows to this table'))
    .addOption(hashOption("the hash suite (default: the directory's, or blake2s)"))
    .addOption(new Option('--backend <name>', 'the tree to use').choices(['auto', 'native', 'js']))
    .addOption(new Option('--kernel <name>', 'the hash kernel').choices(['auto', 'avx512', 'avx2', 'neon', 'portable']))
    .option('--threads <count>', 'shard threads (default: one for each CPU)', integerParser(1))
    .option(
      '--snapshot-every <cadence>',
      'versions (default: 1), a time such as 500ms, a count such as 1000writes, or manual: at the end',
      parseCadence,
    )
    .option('--journal-every <cadence>', 'the same for the rows alone, which is enough to be durable', parseCadence)
    .option('--skip-committed', 'pass over the versions that the directory holds, if they are the same there')
    .action(commit);
}
