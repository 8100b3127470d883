import type { Command } from 'commander';
import { equalHashes } from '../../commitment/bits.js';
import { isBuiltInHash, type BuiltInHash } from '../../commitment/suite.js';
import { AldbaranError } from '../../errors.js';
import { toHex } from '../../runtime/hex.js';
import type { StateLabel } from '../../snapshot/import/state-file.js';
import { formatBytes } from '../../terminal/output.js';
import { withProgress } from '../../terminal/progress.js';
import { readBytes } from '../input/bytes.js';
import { locate } from '../input/problems.js';
import { interruptible } from '../interrupt.js';
import { directoryOption, hashOption, jsonOption, parseHash, parseVersion } from '../options.js';
import { printCommit, type StoreOptions } from '../store.js';

interface ImportFlags extends StoreOptions {
  root: Uint8Array;
  version?: number;
  hash?: BuiltInHash;
}

/** The chunks would fail too, but could not say why. */
function checkLabel({ version, root, hash }: StateLabel, flags: ImportFlags): BuiltInHash {
  if (!equalHashes(root, flags.root) || version !== (flags.version ?? version)) {
    throw new AldbaranError(
      'ROOT_MISMATCH',
      `the file is of version ${version} with the root ${toHex(root)}, not of the state asked for`,
    );
  }
  if (isBuiltInHash(hash) && hash === (flags.hash ?? hash)) return hash;
  throw new AldbaranError(
    'HASH_MISMATCH',
    `the file was written with the hash ${hash}, not ${flags.hash ?? 'a built-in one'}`,
  );
}

async function importFile(file: string, flags: ImportFlags): Promise<void> {
  const { importState } = await import('../../hyades/index.js');
  const { StateFileReader } = await import('../../snapshot/import/state-file.js');
  await interruptible('Stopping; the same command carries on from here', async (signal) => {
    const reader = new StateFileReader(readBytes(file, { signal }));
    try {
      const label = await reader.readLabel();
      const target = { version: label.version, root: flags.root, hash: checkLabel(label, flags), signal };
      const commit = await withProgress('Importing', (report) =>
        importState(flags.dir, {
          ...target,
          chunks: reader.chunks(),
          onProgress: ({ phase, done, total, bytes }) => report(done, total, `${phase}, ${formatBytes(bytes)}`),
        }),
      );
      printCommit(flags, commit);
    } catch (error) {
      throw locate(error, file);
    } finally {
      await reader.close();
    }
  });
}

export function addImportCommand(program: Command): void {
  program
    .command('import')
    .summary('make a store from an exported state, verified against a root')
    .description(
      'Makes a new store from a file of `aldbaran export`, which need not be trusted, and prints its version and root.',
    )
    .argument('[file]', 'gzipped or not; - for stdin', '-')
    .addOption(directoryOption('the new store, which is created if need be'))
    .requiredOption('--root <hash>', 'the root that you trust', parseHash)
    .option('--version <version>', "the version that you trust for it (default: the file's word)", parseVersion)
    .addOption(hashOption("that root's hash suite (default: the file's word)"))
    .addOption(jsonOption())
    .action(importFile);
}
