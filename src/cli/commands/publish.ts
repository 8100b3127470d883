import type { Command } from 'commander';
import { directoryOption, integerParser } from '../options.js';
import { addReplicationOptions, replicate, type ReplicationFlags } from '../replication.js';

async function publishStore(flags: ReplicationFlags & { replicas?: number; takeOver?: boolean }): Promise<void> {
  const { publish } = await import('../../replica.js');
  const { replicas, takeOver } = flags;
  await replicate('Publishing', flags, (options) => publish({ ...options, replicas, takeOver }));
}

export function addPublishCommand(program: Command): void {
  const command = program
    .command('publish')
    .summary('copy a directory to NATS JetStream as it grows')
    .description('Keeps a JetStream object store equal to a directory, beside its writer. Prints each commit it adds.')
    .addOption(directoryOption());
  addReplicationOptions(command)
    .option('--replicas <count>', 'copies of a new bucket (default: 3 in a cluster, else 1)', integerParser(1, 5))
    .option('--take-over', 'replace the directory that publishes this chain, and drop what only that one had')
    .action(publishStore);
}
