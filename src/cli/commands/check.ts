import type { Command } from 'commander';
import { directoryOption, jsonOption, parseHash, threadsOption } from '../options.js';
import { formatBytes, formatTable, printResult } from '../../terminal/output.js';
import { withProgress } from '../../terminal/progress.js';
import { commitText, type StoreOptions } from '../store.js';

async function checkStore(options: StoreOptions & { root?: Uint8Array; threads?: number }): Promise<void> {
  const { check } = await import('../../hyades/index.js');
  const result = await withProgress('Checking', (onProgress) =>
    check(options.dir, { root: options.root, threads: options.threads, onProgress }),
  );
  const table = formatTable([
    ['files', `${result.files} intact, ${formatBytes(result.bytes)}`],
    ['versions', `${result.versions} rehashed to their roots`],
    ['newest', commitText(result.latest)],
    ['keys', result.keys],
    ...(result.tables === undefined ? [] : [['tables', `${result.tables} in step with their indexes`]]),
  ]);
  printResult(options, result, table);
}

export function addCheckCommand(program: Command): void {
  program
    .command('check')
    .summary('rehash everything in a directory')
    .description(
      'Tests every checksum and recomputes every root, and audits the tables. Names the first damaged file and exits with 1.',
    )
    .addOption(directoryOption())
    .option('--root <hash>', 'a root that you trust, which the newest version must have', parseHash)
    .addOption(threadsOption())
    .addOption(jsonOption())
    .action(checkStore);
}
