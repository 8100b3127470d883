import type { Command } from 'commander';
import type { BuiltInHash } from '../../commitment/suite.js';
import { MAX_TIMEOUT_MS } from '../../service/protocol.js';
import { formatBytes, printResult, warn } from '../../terminal/output.js';
import { withProgress } from '../../terminal/progress.js';
import { interruptible } from '../interrupt.js';
import {
  directoryOption,
  hashOption,
  integerParser,
  jsonOption,
  listParser,
  parseHash,
  parseVersion,
} from '../options.js';
import { commitText, type StoreOptions } from '../store.js';

interface SyncFlags extends StoreOptions {
  url: string[];
  version: number;
  root: Uint8Array;
  hash: BuiltInHash;
  timeout: number;
  giveUp: number;
}

const parseSeconds = integerParser(1, Math.floor(MAX_TIMEOUT_MS / 1000));

async function syncStore(flags: SyncFlags): Promise<void> {
  const { sync } = await import('../../sync.js');
  const { url: urls, dir: directory, version, root, hash } = flags;
  const times = { timeoutMs: 1000 * flags.timeout, giveUpMs: 1000 * flags.giveUp };
  await interruptible('Stopping; the same command carries on from here', async (signal) => {
    const result = await withProgress('Syncing', (report) =>
      sync({
        urls,
        directory,
        version,
        root,
        hash,
        signal,
        ...times,
        onFault: ({ url, kind, message }) => warn(`${url} (${kind}): ${message}`),
        onProgress: ({ phase, done, total, bytes }) => report(done, total, `${phase}, ${formatBytes(bytes)}`),
      }),
    );
    printResult(flags, result, commitText(result));
  });
}

export function addSyncCommand(program: Command): void {
  program
    .command('sync')
    .summary('fetch a state from servers that you need not trust')
    .description(
      'Makes a new store from one state of `aldbaran serve`, verifying each chunk against the root. ' +
        'One honest server is enough, and the others are named. Run again, it carries on.',
    )
    .addOption(directoryOption('the new store, which is created if need be'))
    .requiredOption('--url <urls>', 'the servers; repeat it, or separate them with commas', listParser(String))
    .requiredOption('--version <version>', 'the version that you trust', parseVersion)
    .requiredOption('--root <hash>', 'the root that you trust for it', parseHash)
    .addOption(hashOption("that root's hash suite").default('blake2s'))
    .option('--timeout <seconds>', 'for one request', parseSeconds, 30)
    .option('--give-up <seconds>', 'fail once all servers have failed for so long', parseSeconds, 30)
    .addOption(jsonOption())
    .action(syncStore);
}
