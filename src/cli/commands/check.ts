import type { Command } from 'commander';
import { directoryOption, jsonOption, parseHash } from '../options.js';
import { formatBytes, formatTable, printResult, warn } from '../../terminal/output.js';
import { withProgress } from '../../terminal/progress.js';
import { commitText, type StoreOptions } from '../store.js';

async function checkStore(options: StoreOptions & { root?: Uint8Array }): Promise<void> {
  const { check } = await import('../../hyades/index.js');
  const result = await withProgress('Checking', (onProgress) => check(options.dir, { root: options.root, onProgress }));
  const table = formatTable([
    ['files', `${result.files} intact, ${formatBytes(result.bytes)}`],
    ['versions', `${result.versions} rehashed to their roots`],
    ['newest', commitText(result.latest)],
    ['keys', result.keys],
  ]);
  printResult(options, result, table);
  if (result.skippedVersions > 0) {
    warn(`${result.skippedVersions} versions are too far from a snapshot to rebuild; only their checksums were tested`);
  }
}

export function addCheckCommand(program: Command): void {
  program
    .command('check')
    .summary('rehash everything in a directory')
    .description('Tests every checksum and recomputes every root. Names the first damaged file and exits with 1.')
    .addOption(directoryOption())
    .option('--root <hash>', 'a root that you trust, which the newest version must have', parseHash)
    .addOption(jsonOption())
    .action(checkStore);
}
