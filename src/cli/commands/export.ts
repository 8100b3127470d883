import { randomBytes } from 'node:crypto';
import { createWriteStream, statSync } from 'node:fs';
import { dirname } from 'node:path';
import { pipeline } from 'node:stream/promises';
import type { Command } from 'commander';
import { typeError } from '../../errors.js';
import { formatBytes, isOutputClosed, note, outputDrained, printBytes } from '../../terminal/output.js';
import { withProgress } from '../../terminal/progress.js';
import { interruptible } from '../interrupt.js';
import { directoryOption, jsonOption } from '../options.js';
import { commitText, printCommit, versionOption, withHistory, type StoreOptions } from '../store.js';

async function printAllBytes(content: AsyncIterable<Uint8Array>): Promise<void> {
  for await (const bytes of content) {
    printBytes(bytes);
    await outputDrained();
    if (isOutputClosed()) return;
  }
}

/** The file gets its name only once it is whole. A pipe or a device is written as it is. */
async function writeWhole(path: string, content: AsyncIterable<Uint8Array>): Promise<void> {
  const { systemFiles } = await import('../../snapshot/directory/file-layer.js');
  const { asStoreError } = await import('../../snapshot/format/faults.js');
  const temporary = `${path}.${randomBytes(6).toString('hex')}.tmp`;
  try {
    const existing = statSync(path, { throwIfNoEntry: false });
    if (existing?.isFile() || existing?.isDirectory()) throw typeError(`${path} exists; name a new file`);
    if (existing) return await pipeline(content, createWriteStream(path));
    await pipeline(content, createWriteStream(temporary, { flags: 'wx', flush: true }));
    await systemFiles.link(temporary, path);
    await systemFiles.syncDirectory(dirname(path));
  } catch (error) {
    throw Object(error).syscall === undefined ? error : asStoreError(error, `write ${path}`);
  } finally {
    await systemFiles.remove(temporary).catch(() => undefined);
  }
}

async function exportState(file: string, options: StoreOptions & { version?: number }): Promise<void> {
  if (file === '-' && process.stdout.isTTY) throw typeError('a state file is not text; name a file, or pipe it');
  const { writeStateFile } = await import('../../snapshot/import/state-file.js');
  const run = (signal?: AbortSignal): Promise<void> =>
    withHistory(
      options.dir,
      async (history) => {
        const past = await history.at({ version: options.version });
        await withProgress('Exporting', (report) => {
          async function* counted(): AsyncGenerator<Uint8Array> {
            let bytes = 0;
            for await (const piece of writeStateFile(past, past.chunks({ signal }))) {
              report((bytes += piece.length), 0, formatBytes(bytes));
              yield piece;
            }
          }
          return file === '-' ? printAllBytes(counted()) : writeWhole(file, counted());
        });
        if (file !== '-') printCommit(options, past);
        else if (!isOutputClosed()) note(commitText(past));
      },
      { maxRebuildWrites: Number.MAX_SAFE_INTEGER },
    );
  await (file === '-' ? run() : interruptible('Stopping; no file is left', run));
}

export function addExportCommand(program: Command): void {
  program
    .command('export')
    .summary('write one state as one file')
    .description(
      'Writes a state with its proofs, for `aldbaran import`, and prints its version and root. It is safe beside a writer.',
    )
    .argument('[file]', 'a new file; - for stdout, and the root then goes to stderr', '-')
    .addOption(directoryOption())
    .addOption(versionOption())
    .addOption(jsonOption())
    .action(exportState);
}
