// Every thread of the package starts here.
import { Worker, type WorkerOptions } from 'node:worker_threads';
import { installedPath } from './installation.js';

/** The file of an entry point, such as `pleiades/shard/worker.js`. Throws UNSUPPORTED in a bundle. */
export function entryPath(entry: string): string {
  return installedPath('dist', entry);
}

export function startThread(entry: string, options: WorkerOptions): Worker {
  // The host's flags are for its own entry point; some, like --input-type, would break ours.
  return new Worker(entryPath(entry), { execArgv: [], ...options });
}
