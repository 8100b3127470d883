import { cpus, totalmem } from 'node:os';
import type { Command } from 'commander';
import { usableCpus } from '../../runtime/machine.js';
import { PACKAGE_VERSION } from '../../terminal/manifest.js';
import { jsonOption } from '../options.js';
import { formatBytes, formatTable, printResult } from '../../terminal/output.js';

async function info(options: { json?: boolean }): Promise<void> {
  const { capabilities, Pleiades } = await import('../../index.js');
  const { native, reason, kernels } = capabilities();
  const state = await Pleiades.open({ backend: native ? 'native' : 'js' });
  const { backend, kernel, threads, hugePages } = state.info();
  await state.close();
  const machine = {
    node: process.versions.node,
    platform: `${process.platform}-${process.arch}`,
    cpu: cpus()[0]?.model ?? 'unknown',
    cpus: usableCpus(),
    memoryBytes: totalmem(),
  };
  const table = formatTable([
    ['aldbaran', PACKAGE_VERSION],
    ['Node', `${machine.node} on ${machine.platform}`],
    ['machine', `${machine.cpu}, ${machine.cpus} CPUs, ${formatBytes(machine.memoryBytes)}`],
    ['back end', native ? backend : `${backend}, because ${reason}`],
    ['kernel', native ? `${kernel} (available: ${kernels.join(', ')})` : kernel],
    ['threads', threads],
    ['huge pages', hugePages ? 'yes' : 'no'],
  ]);
  printResult(
    options,
    { aldbaran: PACKAGE_VERSION, ...machine, backend, reason, kernel, kernels, threads, hugePages },
    table,
  );
}

export function addInfoCommand(program: Command): void {
  program
    .command('info')
    .description('show the back end, kernel and threads that a store gets on this machine')
    .addOption(jsonOption())
    .action(info);
}
