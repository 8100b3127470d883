// This folder has what the package needs of Node and of the machine, and knows nothing of trees or files. Every thread
// starts here, so that all get the same limits, and so that a bundle, which lacks their entry points, fails with
// advice. Shards keep threads of their own; all other work off the calling thread goes through `ThreadPool`.
import { Worker, type WorkerOptions } from 'node:worker_threads';
import { AldbaranError } from '../errors.js';
import { installedPath } from './installation.js';
import { spareAddressBytes } from './machine.js';

/** V8 would reserve 128 MiB or more for each thread's compiled code, of which ours fills a few. */
const CODE_RANGE_MIB = 16;
/** That, a stack, a young heap and an arena of the C library's allocator, which is first mapped at twice its size. */
const THREAD_ADDRESS_BYTES = 176 * 2 ** 20;

/** Threads that have yet to reserve their addresses. */
const starting = new Set<Worker>();

/** The file of an entry point, such as `pleiades/shard/worker.js`. Throws UNSUPPORTED in a bundle. */
export function entryPath(entry: string): string {
  return installedPath('dist', entry);
}

/** Throws OUT_OF_MEMORY where `ulimit -v` leaves no room for the thread, as V8 would end the whole process. */
export function startWorker(entry: string, options: WorkerOptions = {}): Worker {
  if (spareAddressBytes() < (starting.size + 1) * THREAD_ADDRESS_BYTES) {
    const problem = 'the limit on address space (ulimit -v) leaves no room for another thread';
    throw new AldbaranError('OUT_OF_MEMORY', `${problem}; raise it, or use fewer threads`);
  }
  const resourceLimits = { codeRangeSizeMb: CODE_RANGE_MIB, ...options.resourceLimits };
  // The host's flags are for its own entry point; some, like --input-type, would break ours.
  const worker = new Worker(entryPath(entry), { execArgv: [], ...options, resourceLimits });
  const forget = (): void => void starting.delete(worker);
  starting.add(worker);
  return worker.once('online', forget).once('exit', forget);
}
