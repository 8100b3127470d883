import type { Command } from 'commander';
import { withProgress } from '../../terminal/progress.js';
import { interruptible } from '../interrupt.js';
import { directoryOption, jsonOption } from '../options.js';
import { printCommit, type StoreOptions } from '../store.js';

async function backUp(target: string, options: StoreOptions & { copy?: boolean }): Promise<void> {
  const { backup } = await import('../../hyades/index.js');
  await interruptible('Stopping; the target is no store until the same command has finished', async (signal) => {
    const { dir, copy } = options;
    printCommit(
      options,
      await withProgress('Backing up', (onProgress) => backup(dir, target, { copy, onProgress, signal })),
    );
  });
}

export function addBackupCommand(program: Command): void {
  program
    .command('backup')
    .summary('copy a store, beside its writer')
    .description(
      'Makes a new store with every version that is on disk now, and prints the newest. On one file system it uses hard links.',
    )
    .argument('<target>', 'a new or empty directory')
    .addOption(directoryOption())
    .option('--copy', 'copy the bytes, even where hard links would do')
    .addOption(jsonOption())
    .action(backUp);
}
