import { realpathSync } from 'node:fs';
import { cpus, release, totalmem } from 'node:os';
import { capabilities } from '../index.js';
import type { Kernel } from '../pleiades/types.js';
import { cgroupLimitBytes, readSystemFile, usableCpus } from '../runtime/machine.js';
import { THREAD_CLOCK } from './clocks.js';

export interface Hardware {
  cpu: string;
  /** Those this process may use. */
  cpus: number;
  memoryBytes: number;
  system: string;
  node: string;
  kernels: Kernel[];
  /** Linux's setting for transparent huge pages. */
  hugePages: string | undefined;
  /** Of the directory that takes the snapshots. */
  fileSystem: string | undefined;
  threadClock: string;
}

function fileSystemOf(directory: string): string | undefined {
  const path = `${realpathSync(directory)}/`;
  const mounts = readSystemFile('/proc/self/mounts')
    .split('\n')
    .map((line) => line.split(' '))
    .filter(([, point]) => point === '/' || path.startsWith(`${point}/`));
  return mounts.toSorted((a, b) => a[1].length - b[1].length).at(-1)?.[2];
}

export function describeHardware(scratch: string): Hardware {
  return {
    cpu: cpus()[0]?.model.trim() ?? 'unknown',
    cpus: usableCpus(),
    memoryBytes: Math.min(totalmem(), cgroupLimitBytes()),
    system: `${process.platform} ${release()} ${process.arch}`,
    node: process.version,
    kernels: capabilities().kernels,
    hugePages: /\[(\w+)\]/.exec(readSystemFile('/sys/kernel/mm/transparent_hugepage/enabled'))?.[1],
    fileSystem: fileSystemOf(scratch),
    threadClock: THREAD_CLOCK,
  };
}
