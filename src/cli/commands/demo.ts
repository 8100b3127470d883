import type { Command } from 'commander';

export function addDemoCommand(program: Command): void {
  program
    .command('demo')
    .description('show blocks, a table, a pin, proofs and a backup, natively and in pure JS')
    .action(async () => (await import('../tour.js')).runTour());
}
