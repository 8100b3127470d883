import type { Command } from 'commander';
import type { FeedBlock } from '../../hyades/types.js';
import { toHex } from '../../runtime/hex.js';
import { isOutputClosed, outputDrained, printBytes } from '../../terminal/output.js';
import { interruptible } from '../interrupt.js';
import { directoryOption, jsonOption } from '../options.js';
import { boundOption, withHistory, type StoreOptions, type VersionBounds } from '../store.js';

const PRINT_LENGTH = 2 ** 16;

/** A heading, which lets `commit` know the block's end and check its root, and then a row for each write. */
async function printBlock({ version, root, writes }: FeedBlock): Promise<void> {
  let count = 0;
  for (const _ of writes) count++;
  let text = `{"version":${version},"root":"${toHex(root)}","writes":${count}}\n`;
  for (const { key, value } of writes) {
    text += `{"version":${version},"key":"${toHex(key)}","value":${value ? `"${toHex(value)}"` : null}}\n`;
    if (text.length < PRINT_LENGTH) continue;
    printBytes(text);
    text = '';
    await outputDrained();
    if (isOutputClosed()) return;
  }
  printBytes(text);
  await outputDrained();
}

async function printBlocks({
  dir,
  from,
  to,
  follow,
}: StoreOptions & VersionBounds & { follow?: boolean }): Promise<void> {
  await interruptible('Stopping after this block', (signal) =>
    withHistory(dir, async (history) => {
      for await (const block of history.blocks({ from, to, follow, signal })) {
        await printBlock(block);
        if (isOutputClosed()) return;
      }
    }),
  );
}

export function addBlocksCommand(program: Command): void {
  program
    .command('blocks')
    .summary("print each version's writes as a change file")
    .description(
      'Prints the blocks as JSON lines, which `aldbaran commit` replays to the same roots. It fails if a rollback drops one that it has printed.',
    )
    .addOption(directoryOption())
    .addOption(boundOption('from'))
    .addOption(boundOption('to'))
    .option('--follow', 'wait for new versions, until Ctrl-C or --to')
    .addOption(jsonOption().hideHelp())
    .action(printBlocks);
}
