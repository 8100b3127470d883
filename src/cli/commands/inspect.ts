import type { Command } from 'commander';
import type { FileSummary, StoreSummary } from '../../hyades/inspect.js';
import { directoryOption, jsonOption } from '../options.js';
import { formatBytes, formatTable, print, toJson } from '../../terminal/output.js';
import { commitText, type StoreOptions } from '../store.js';

function fileRow({ name, versions, firstVersion, lastVersion, bytes, isCompressed }: FileSummary): (string | number)[] {
  const size = formatBytes(bytes) + (isCompressed ? ', compressed' : '');
  return [name, versions, firstVersion ?? '-', lastVersion ?? '-', size];
}

function overview({ format, hash, versions, oldest, latest, files, bytes }: StoreSummary): string {
  const archive = files.find(({ kind }) => kind === 'archive');
  return formatTable([
    ['format', format],
    ['hash', hash ?? 'not chosen yet'],
    ['versions', versions],
    ['oldest', commitText(oldest)],
    ['newest', commitText(latest)],
    ['snapshots', files.length - (archive ? 1 : 0)],
    ['archive', archive ? fileRow(archive).at(-1)! : 'none'],
    ['size', formatBytes(bytes)],
  ]);
}

async function inspectStore(options: StoreOptions & { files?: boolean }): Promise<void> {
  const { inspect } = await import('../../hyades/index.js');
  const summary = await inspect(options.dir);
  if (options.json) return print(toJson(summary));
  print(overview(summary));
  if (options.files)
    print(`\n${formatTable([['file', 'versions', 'first', 'last', 'size'], ...summary.files.map(fileRow)])}`);
}

export function addInspectCommand(program: Command): void {
  program
    .command('inspect')
    .description("show a directory's versions, files and size")
    .addOption(directoryOption())
    .option('--files', 'list each file')
    .addOption(jsonOption())
    .action(inspectStore);
}
