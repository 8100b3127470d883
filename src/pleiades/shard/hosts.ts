// Where a shard runs: on a thread of its own, or on the caller's, at once or in slices.
import { totalmem } from 'node:os';
import type { Worker } from 'node:worker_threads';
import type { HashSuite } from '../../commitment/suite.js';
import { AldbaranError } from '../../errors.js';
import { entryPath, startWorker } from '../../runtime/threads.js';
import type { ShardConfig } from './config.js';
import { cutExcerpts } from './js-excerpt.js';
import { JsTree } from './js-tree.js';
import { type Reply, type Request, Shard } from './shard.js';
import { ShardStorage } from './storage.js';

export interface Host {
  /** Whether a request runs without any further help from the calling thread. */
  readonly isReady: boolean;
  /** Starts what it runs on, which its first request does too. */
  start(): void;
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

const ENTRY = 'pleiades/shard/worker.js';
/** A thread opens some twenty files at a time while it loads, and a process may have few open. */
const MAX_LOADING_THREADS = 8;
const waitingToLoad: ThreadHost[] = [];
let loadingCount = 0;

function loadMore(): void {
  while (loadingCount < MAX_LOADING_THREADS && waitingToLoad.length > 0) waitingToLoad.shift()!.load();
}

/** A thread takes tens of milliseconds and some 10 MiB to start, so it starts when it is first wanted. */
export class ThreadHost implements Host {
  readonly #config: ShardConfig;
  readonly #listener: HostListener;
  readonly #early: Request[] = [];
  #worker: Worker | undefined;
  #isStarted = false;
  #isLoading = false;
  #isBusy = false;
  #isStopped = false;

  constructor(config: ShardConfig, listener: HostListener) {
    // In a bundle this throws, before the store has touched its directory.
    entryPath(ENTRY);
    this.#config = config;
    this.#listener = listener;
  }

  get isReady(): boolean {
    return this.#worker !== undefined && !this.#isLoading;
  }

  start(): void {
    if (this.#isStarted) return;
    this.#isStarted = true;
    waitingToLoad.push(this);
    loadMore();
  }

  send(request: Request): void {
    if (this.#worker) return this.#worker.postMessage(request);
    this.#early.push(request);
    this.start();
  }

  load(): void {
    if (this.#isStopped) return;
    const { onReply, onFailure } = this.#listener;
    let worker: Worker;
    try {
      worker = this.#worker = startWorker(ENTRY, {
        workerData: this.#config,
        name: 'aldbaran shard',
        // A JS tree and kept values live on this heap, which would otherwise stop at a few GiB.
        resourceLimits: { maxOldGenerationSizeMb: totalmem() / 2 ** 20 },
      });
    } catch (error) {
      // Later, so that the call which is being sent fails with the rest.
      return queueMicrotask(() => onFailure(error instanceof AldbaranError ? error : explainDeath(error as Error)));
    }
    loadingCount++;
    this.#isLoading = true;
    worker.on('message', (reply: Reply | undefined) => (reply ? onReply(reply) : this.#endLoading()));
    worker.on('messageerror', (error) => onFailure(explainDeath(error)));
    worker.on('error', (error) => onFailure(explainDeath(error)));
    worker.on('exit', (code) => {
      onFailure(explainDeath(new Error(`it exited with code ${code}`)));
      this.#endLoading();
    });
    for (const request of this.#early.splice(0)) worker.postMessage(request);
  }

  #endLoading(): void {
    if (!this.#isLoading) return;
    this.#isLoading = false;
    loadingCount--;
    this.setBusy(this.#isBusy);
    loadMore();
  }

  setBusy(isBusy: boolean): void {
    this.#isBusy = isBusy;
    // A busy shard may be waiting for this one to load.
    if (isBusy || this.#isLoading) this.#worker?.ref();
    else this.#worker?.unref();
  }

  async stop(): Promise<void> {
    this.#isStopped = true;
    await this.#worker?.terminate();
  }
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
  let shard: Shard | undefined = new Shard(config, suite, { JsTree, cutExcerpts, ShardStorage });
  return {
    isReady: true,
    start() {},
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

/** For native jobs that take less time than a message would. It replies as a thread does, so the event loop still turns. */
export function immediateHost(config: ShardConfig, suite: HashSuite, { onReply }: HostListener): Host {
  let shard: Shard | undefined = new Shard(config, suite, { ShardStorage });
  return {
    isReady: true,
    start() {},
    send(request) {
      const reply = shard!.serve(request);
      if (reply) setImmediate(onReply, reply);
    },
    setBusy() {},
    stop: async () => (shard = undefined),
  };
}
