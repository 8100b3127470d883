import type { Command } from 'commander';

export function addDemoCommand(program: Command): void {
  program
    .command('demo')
    .description('commit a built-in workload, natively and in pure JS, and verify proofs of it')
    .action(async () => (await import('../tour.js')).runTour());
}
