import type { Command } from 'commander';
import { typeError } from '../../errors.js';
import { directoryOption, jsonOption, listParser, parseVersion, threadsOption } from '../options.js';
import { formatBytes, formatTable, printResult } from '../../terminal/output.js';
import { withProgress } from '../../terminal/progress.js';
import type { StoreOptions } from '../store.js';

interface CompactFlags extends StoreOptions {
  before?: number;
  keep?: number[];
  compress?: boolean;
  threads?: number;
}

async function compactStore(options: CompactFlags): Promise<void> {
  const { dir, before, keep, compress, threads } = options;
  if (keep && before === undefined) throw typeError('--keep needs --before; without it every version is kept');
  if ((before ?? compress) === undefined) throw typeError('say what to do: --before VERSION, --compress, or both');
  const { compact } = await import('../../hyades/index.js');
  const result = await withProgress('Compacting', (onProgress) =>
    compact(dir, { before, keep, compress, threads, onProgress }),
  );
  const table = formatTable([
    ['versions dropped', result.droppedVersions],
    ['snapshots merged', result.mergedSnapshots],
    ['their size', `${formatBytes(result.bytesBefore)} before, ${formatBytes(result.bytesAfter)} after`],
  ]);
  printResult(options, result, result.bytesBefore === 0 ? 'nothing to compact' : table);
}

export function addCompactCommand(program: Command): void {
  program
    .command('compact')
    .summary('merge old snapshots and drop old versions')
    .description(
      'Merges old snapshots into one archive. It is safe beside a writer, and the newest version always stays.',
    )
    .addOption(directoryOption())
    .option('--before <version>', 'drop the versions below this one, for good (default: drop none)', parseVersion)
    .option('--keep <versions>', 'versions that stay all the same, separated by commas', listParser(parseVersion))
    .option('--compress', 'compress the archive; it stays provable (default: as it is now)')
    .option('--no-compress', 'store the archive uncompressed')
    .addOption(threadsOption())
    .addOption(jsonOption())
    .action(compactStore);
}
