// How much of the machine this process may use.
import { readFileSync } from 'node:fs';
import { availableParallelism } from 'node:os';
import { posix } from 'node:path';

type ReadFile = (path: string) => string;

const DEFAULT_FILE_THREADS = 4;
const MAX_FILE_THREADS = 1024;

/** The text of a system file; empty where there is none. */
export function readSystemFile(path: string): string {
  try {
    return readFileSync(path, 'utf8');
  } catch {
    return '';
  }
}

/** The tightest limit of this process's cgroup and of those above it. `limitsIn` reads one group's files. */
function tightestLimit(
  controller: string,
  read: ReadFile,
  limitsIn: (file: ReadFile, isVersion1: boolean) => number[],
): number {
  const limits = [Infinity];
  for (const [, controllers, group] of read('/proc/self/cgroup').matchAll(/^\d+:([^:\n]*):(\/.*)$/gm)) {
    const isVersion1 = controllers !== '';
    if (isVersion1 && !controllers.split(',').includes(controller)) continue;
    const mount = posix.join('/sys/fs/cgroup', isVersion1 ? controller : '');
    for (let path = group; ; path = posix.dirname(path)) {
      limits.push(...limitsIn((name) => read(posix.join(mount, path, name)), isVersion1));
      if (path === '/') break;
    }
  }
  // No limit is written as "max", as -1, or not at all.
  return Math.min(...limits.filter((limit) => limit > 0));
}

export function cgroupLimitBytes(read = readSystemFile): number {
  return tightestLimit('memory', read, (file, isVersion1) =>
    (isVersion1 ? ['memory.limit_in_bytes'] : ['memory.max', 'memory.high']).map((name) => Number(file(name))),
  );
}

/** What `ulimit -v` still lets the process map. Infinite without that limit, or where the system does not say. */
export function spareAddressBytes(read = readSystemFile): number {
  const limit = /^Max address space +(\d+)/m.exec(read('/proc/self/limits'))?.[1];
  if (limit === undefined) return Infinity;
  return Number(limit) - 1024 * Number(/^VmSize:\s+(\d+)/m.exec(read('/proc/self/status'))?.[1] ?? 0);
}

/** The CPUs that the process may run on, or its cgroup's quota, rounded up, if that is less. Node 20 ignores quotas. */
export function usableCpus(read = readSystemFile, allowedCpus = availableParallelism()): number {
  const quota = tightestLimit('cpu', read, (file, isVersion1) => {
    const [time, period] = isVersion1
      ? [file('cpu.cfs_quota_us'), file('cpu.cfs_period_us')]
      : file('cpu.max').split(' ');
    return [Number(time) / Number(period)];
  });
  return Math.min(allowedCpus, Math.ceil(quota));
}

/** How many threads Node has for file calls. */
export function fileThreads(setting = process.env.UV_THREADPOOL_SIZE): number {
  if (setting === undefined) return DEFAULT_FILE_THREADS;
  return Math.min(Math.max(Number.parseInt(setting, 10) || 1, 1), MAX_FILE_THREADS);
}
