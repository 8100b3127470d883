import { Option, type Command } from 'commander';
import { typeError } from '../../errors.js';
import type { Hyades } from '../../hyades/index.js';
import type { RangeOptions, ScanRange } from '../../verify.js';
import { directoryOption, integerParser, parseVersion } from '../options.js';
import { print } from '../../terminal/output.js';
import { withClock } from '../../terminal/progress.js';
import type { ClaimedValue, ProofFile } from '../proof-file.js';
import { spellingOption } from '../spelling.js';
import { rangeOption, versionOption, withHistory, type StoreOptions } from '../store.js';
import { addScanOptions, type ScanOptions, scanRangeOf, storeKeyOf } from '../tables.js';

interface ProveOptions extends StoreOptions, ScanOptions, RangeOptions {
  version?: number;
  range?: boolean;
  from?: number;
  to?: number;
}

async function proveKeys(history: Hyades, keys: Uint8Array[], at: number | undefined): Promise<ProofFile> {
  const { hash } = history;
  if (keys.length === 1) {
    const { version, root, value, proof } = await history.prove(keys[0], { version: at });
    return { kind: 'key', hash, version, root, key: keys[0], value, proof };
  }
  const { version, root, proof } = await history.proveMany(keys, { version: at });
  const entries: ClaimedValue[] = [];
  for (const key of keys) entries.push({ key, value: await history.get(key, { version }) });
  return { kind: 'keys', hash, version, root, entries, proof };
}

async function proveRange(history: Hyades, options: ProveOptions): Promise<ProofFile> {
  const { resolveRange } = await import('../../proof/range.js');
  const { start, end } = resolveRange({ start: options.start, end: options.end });
  const { version, root, proof } = await history.proveRange({
    start,
    end,
    limit: options.limit,
    version: options.version,
  });
  return { kind: 'range', hash: history.hash, version, root, start, end, proof };
}

async function proveChanges(history: Hyades, from: number, to: number | undefined): Promise<ProofFile> {
  const proved = await history.proveChanges(from, to ?? (await history.latest())?.version ?? from);
  return { kind: 'changes', hash: history.hash, ...proved };
}

async function proveScan(history: Hyades, table: string, range: ScanRange, at: number | undefined): Promise<ProofFile> {
  const { version, root, proof } = await (await history.at({ version: at })).table(table).proveScan(range);
  // A bound that is not given must not be written as null.
  const given = Object.fromEntries(Object.entries(range).filter(([, field]) => field !== undefined));
  return { kind: 'scan', hash: history.hash, version, root, table, range: given, proof };
}

async function prove(keyTexts: string[], options: ProveOptions): Promise<void> {
  const { range, start, end, limit, from, to, version, table } = options;
  const scan = scanRangeOf(table === undefined ? { ...options, limit: undefined } : options);
  if (table !== undefined && (start ?? end ?? from) !== undefined)
    throw typeError(
      '--start, --end and --from are for the whole state; a table takes keys, --prefix, --gte, --lte and the like',
    );
  if (to !== undefined && from === undefined) throw typeError('--to needs --from');
  const isRange =
    (range ?? start ?? end ?? limit ?? scan) !== undefined || (table !== undefined && keyTexts.length === 0);
  if ([keyTexts.length > 0, isRange, from !== undefined].filter(Boolean).length !== 1) {
    throw typeError('name one thing to prove: keys, a range (--range, --start, --end) or changes (--from, --to)');
  }
  const keys = keyTexts.map((text) => storeKeyOf(text, options));
  const build = (history: Hyades): Promise<ProofFile> => {
    if (from !== undefined) return proveChanges(history, from, to ?? version);
    if (isRange && table !== undefined) return proveScan(history, table, scan ?? {}, version);
    return isRange ? proveRange(history, options) : proveKeys(history, keys, version);
  };
  const file = await withClock('Proving', () => withHistory(options.dir, build));
  const { formatProofFile } = await import('../proof-file.js');
  print(formatProofFile(file));
}

export function addProveCommand(program: Command): void {
  const command = program
    .command('prove')
    .summary('prove keys, a range, or the changes between two versions')
    .description('Prints a proof as one line of JSON, which `aldbaran verify` reads.')
    .argument('[keys...]', 'keys to prove present or absent')
    .addOption(directoryOption())
    .addOption(versionOption())
    .addOption(spellingOption('key'))
    .option('--json', 'changes nothing: a proof is always JSON')
    .optionsGroup('A range of key hashes:')
    .option('--range', 'every leaf, unless narrowed by the options below')
    .addOption(rangeOption('start'))
    .addOption(rangeOption('end'))
    .option('--limit <count>', 'the most leaves in this page, or rows of a table', integerParser(1))
    .optionsGroup('All changes between two versions:')
    .option('--from <version>', 'the old version', parseVersion)
    .addOption(
      new Option('--to <version>', 'the new one (default: the newest)').argParser(parseVersion).conflicts('version'),
    )
    .action(prove);
  addScanOptions(command, 'prove keys of this table, or without keys its rows in a range', true);
}
