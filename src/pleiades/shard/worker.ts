// The entry point of a shard thread.
import { parentPort, workerData } from 'node:worker_threads';
import { type BuiltInHash, resolveSuite } from '../../commitment/suite.js';
import type { ShardConfig } from './config.js';
import { awaitTickets, noteDone } from './progress.js';
import { type Request, Shard } from './shard.js';

const config = workerData as ShardConfig;
const shard = new Shard(config, resolveSuite(config.hash as BuiltInHash), {
  ...(config.kernel === undefined && { ...(await import('./js-tree.js')), ...(await import('./js-excerpt.js')) }),
  ...(config.directory !== undefined && (await import('./storage.js'))),
});

parentPort?.on('message', (request: Request) => {
  const reply = shard.serve(request, () => awaitTickets(config.progress, request.after));
  if (!reply) return;
  noteDone(config.progress, config.thread);
  parentPort?.postMessage(reply);
});
// The first message says that the thread has loaded.
parentPort?.postMessage(undefined);
