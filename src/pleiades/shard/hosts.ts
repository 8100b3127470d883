// Where a shard runs: on a thread of its own, or in slices on the caller's.
import { totalmem } from 'node:os';
import type { Worker } from 'node:worker_threads';
import type { HashSuite } from '../../commitment/suite.js';
import { AldbaranError } from '../../errors.js';
import { startThread } from '../../runtime/threads.js';
import type { ShardConfig } from './config.js';
import { type Reply, type Request, Shard } from './shard.js';

export interface Host {
  send(request: Request): void;
  /** An idle store does not keep the process alive. */
  setBusy(isBusy: boolean): void;
  stop(): Promise<void>;
}

export interface HostListener {
  onReply(reply: Reply): void;
  onFailure(error: Error): void;
}

function explainDeath(cause: NodeJS.ErrnoException): AldbaranError {
  const isOutOfMemory = cause.code === 'ERR_WORKER_OUT_OF_MEMORY' || cause.code === 'OUT_OF_MEMORY';
  return new AldbaranError(isOutOfMemory ? 'OUT_OF_MEMORY' : 'WORKER_FAILED', `a shard thread died: ${cause.message}`, {
    cause,
  });
}

function startWorker(config: ShardConfig, { onReply, onFailure }: HostListener): Worker {
  const worker = startThread('pleiades/shard/worker.js', {
    workerData: config,
    name: 'aldbaran shard',
    // A JS tree and kept values live on this heap, which would otherwise stop at a few GiB.
    resourceLimits: { maxOldGenerationSizeMb: totalmem() / 2 ** 20 },
  });
  worker.on('message', onReply);
  worker.on('messageerror', (error) => onFailure(explainDeath(error)));
  worker.on('error', (error) => onFailure(explainDeath(error)));
  worker.on('exit', (code) => onFailure(explainDeath(new Error(`it exited with code ${code}`))));
  worker.unref();
  return worker;
}

/** A thread takes tens of milliseconds and some 10 MiB to start, so it starts with its first request. */
export function threadHost(config: ShardConfig, listener: HostListener): Host {
  let worker: Worker | undefined;
  let isStopped = false;
  return {
    send(request) {
      if (isStopped) return;
      try {
        worker ??= startWorker(config, listener);
      } catch (error) {
        isStopped = true;
        const failure = error instanceof AldbaranError ? error : explainDeath(error as Error);
        // Later, so that the call which is being sent fails with the rest.
        return queueMicrotask(() => listener.onFailure(failure));
      }
      worker.postMessage(request);
    },
    setBusy: (isBusy) => (isBusy ? worker?.ref() : worker?.unref()),
    async stop() {
      isStopped = true;
      await worker?.terminate();
    },
  };
}

const SLICE_MS = 5;
const inlineTasks: (() => void)[] = [];

function runInlineSlice(): void {
  const endMs = performance.now() + SLICE_MS;
  do inlineTasks.shift()?.();
  while (inlineTasks.length > 0 && performance.now() < endMs);
  if (inlineTasks.length > 0) setImmediate(runInlineSlice);
}

/** For a custom hash, since a function cannot be sent to another thread. */
export function inlineHost(config: ShardConfig, suite: HashSuite, { onReply }: HostListener): Host {
  let shard: Shard | undefined = new Shard(config, suite);
  return {
    send(request) {
      if (inlineTasks.length === 0) setImmediate(runInlineSlice);
      inlineTasks.push(() => {
        const reply = shard?.serve(request);
        if (reply) onReply(reply);
      });
    },
    setBusy() {},
    stop: async () => (shard = undefined),
  };
}
