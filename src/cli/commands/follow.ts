import type { Command } from 'commander';
import { directoryOption, parseHash, parseVersion } from '../options.js';
import { addReplicationOptions, replicate, type ReplicationFlags } from '../replication.js';

async function followStore(flags: ReplicationFlags & { root?: Uint8Array; version?: number }): Promise<void> {
  const { follow } = await import('../../replica.js');
  const { root, version } = flags;
  await replicate('Following', flags, (options) => follow({ ...options, root, version }));
}

export function addFollowCommand(program: Command): void {
  const command = program
    .command('follow')
    .summary('mirror a published store into a directory')
    .description('Keeps a directory equal to a JetStream object store, checking each file. Prints each commit it adds.')
    .addOption(directoryOption('the mirror, which is created if need be'));
  addReplicationOptions(command)
    .option('--root <hash>', 'a root that you trust; once caught up, rehash everything against it', parseHash)
    .option('--version <version>', 'the version that must have that root (default: any)', parseVersion)
    .action(followStore);
}
