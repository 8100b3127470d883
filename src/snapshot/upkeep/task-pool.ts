// Runs a bulk job's tasks on several threads, each with its own chain, and hands their results back in order.
import type { Worker } from 'node:worker_threads';
import { checkInteger } from '../../commitment/guards.js';
import { AldbaranError, fromPlainError, type PlainError } from '../../errors.js';
import { usableCpus } from '../../runtime/machine.js';
import { IS_INSTALLED } from '../../runtime/installation.js';
import { Pacer } from '../../runtime/pacer.js';
import { defer, type Deferred } from '../../runtime/promises.js';
import { startWorker } from '../../runtime/threads.js';
import { toHex } from '../directory/file-description.js';
import { CACHE_SHARES, type Chain } from '../reader/chain.js';
import { memoryOf, runTask, type ResultOf, type Task } from './tasks.js';

export const MAX_THREADS = 1024;
/** Beyond these the disk is the limit, and each thread has a cache of its own. */
const MAX_DEFAULT_THREADS = 16;
/** Less is done sooner than threads start. */
const MIN_BYTES_FOR_THREADS = 32 * 2 ** 20;
/** For all the threads together. */
const OPEN_FILES = 128;
const MIN_PAGE_BYTES = 32 * 2 ** 20;
const MAX_PAGE_BYTES = 128 * 2 ** 20;
/** The extent that the next partitions will need of a small file. */
const PAGE_BYTES_PER_FILE = 16 * 1024;

export type ProgressListener = (done: number, total: number) => void;

export interface PoolOptions {
  /** By default it follows the cores and `bytes`. */
  threads: number | undefined;
  /** What all the tasks read, and what one of them reads again and again. */
  bytes: number;
  taskBytes: number;
  /** Whether the tasks hash. */
  needsSuite: boolean;
  onProgress?: ProgressListener | undefined;
  signal?: AbortSignal | undefined;
}

export interface WorkerSettings {
  directory: string;
  cacheBytes: number;
  maxOpenFiles: number;
  needsSuite: boolean;
  /** What the worker must find, or it sees other files than the job does. */
  archive: string | undefined;
  head: { sequence: number; id: string };
}

export type WorkerMessage = { share: number } | { result: unknown } | { error: PlainError };

export interface Weighted<T> {
  task: T;
  /** Its part in the job's progress. */
  weight: number;
}

export function checkThreads(threads: unknown): void {
  if (threads !== undefined) checkInteger('threads', threads, 1, MAX_THREADS);
}

export function threadsFor(chain: Chain, { threads, bytes, needsSuite }: Omit<PoolOptions, 'taskBytes'>): number {
  // A function cannot be sent to another thread, and a bundle has no file to start one from.
  if (!IS_INSTALLED || (needsSuite && !chain.suite.isBuiltIn)) return 1;
  return threads ?? (bytes < MIN_BYTES_FOR_THREADS ? 1 : Math.min(usableCpus(), MAX_DEFAULT_THREADS));
}

/** What a thread caches of the files, if it walks `taskBytes` of them at a time. */
export function walkPageBytes(chain: Chain, taskBytes: number): number {
  const wanted = 2 * taskBytes + (chain.newest - chain.through) * PAGE_BYTES_PER_FILE;
  return Math.min(Math.max(wanted, MIN_PAGE_BYTES), MAX_PAGE_BYTES);
}

/** The `cacheBytes` that give it those. A walk leaves most of the other shares untouched. */
export function walkCacheBytes(chain: Chain, taskBytes: number): number {
  return Math.ceil(walkPageBytes(chain, taskBytes) / CACHE_SHARES.pages);
}

class Progress {
  readonly #weights: readonly number[];
  readonly #shares: Float64Array;
  readonly #total: number;
  readonly #listener: ProgressListener | undefined;
  #done = 0;

  constructor(tasks: readonly Weighted<unknown>[], listener: ProgressListener | undefined) {
    this.#weights = tasks.map(({ weight }) => Math.max(1, Math.ceil(weight)));
    this.#shares = new Float64Array(tasks.length);
    this.#total = this.#weights.reduce((sum, weight) => sum + weight, 0);
    this.#listener = listener;
  }

  note(task: number, share: number): void {
    const done = Math.floor(Math.min(share, 1) * this.#weights[task]);
    if (done <= this.#shares[task]) return;
    this.#done += done - this.#shares[task];
    this.#shares[task] = done;
    this.#listener?.(this.#done, this.#total);
  }
}

/** The result is lent until what this returns has settled. */
type Consumer<T extends Task> = (result: ResultOf<T>) => unknown;

async function runHere<T extends Task>(
  chain: Chain,
  tasks: readonly Weighted<T>[],
  options: PoolOptions,
  consume: Consumer<T>,
): Promise<void> {
  const progress = new Progress(tasks, options.onProgress);
  const pacer = new Pacer(options.signal);
  for (const [index, { task }] of tasks.entries()) {
    await consume((await pacer.run(runTask(chain, task), (share) => progress.note(index, share))) as ResultOf<T>);
    progress.note(index, 1);
  }
}

async function runOnThreads<T extends Task>(
  settings: WorkerSettings,
  threads: number,
  tasks: readonly Weighted<T>[],
  { onProgress, signal }: PoolOptions,
  consume: Consumer<T>,
): Promise<void> {
  const progress = new Progress(tasks, onProgress);
  const results = new Map<number, Deferred<unknown>>();
  const running = new Map<Worker, number>();
  const workers: Worker[] = [];
  // Fresh memory for each result would cost its page faults, and a full collection every few tasks.
  const spares: ArrayBuffer[] = [];
  let [started, consumed] = [0, 0];
  let failure: { error: unknown } | undefined;
  const fail = (error: unknown): void => {
    failure ??= { error };
    for (const result of results.values()) result.reject(failure.error);
  };
  // Results wait in memory for their turn, so the threads may not run far ahead.
  const dispatch = (): void => {
    for (const worker of workers) {
      if (running.has(worker) || started === Math.min(tasks.length, consumed + 2 * threads)) continue;
      results.set(started, defer());
      running.set(worker, started);
      const spare = spares.pop();
      worker.postMessage({ ...tasks[started++].task, spare }, spare ? [spare] : []);
    }
  };
  const receive = (worker: Worker, message: WorkerMessage): void => {
    const index = running.get(worker)!;
    if ('error' in message) return results.get(index)!.reject(fromPlainError(message.error));
    if ('share' in message) return progress.note(index, Math.min(message.share, 0.99));
    results.get(index)!.resolve(message.result);
    running.delete(worker);
    dispatch();
  };
  const onAbort = (): void => fail(signal!.reason);
  signal?.throwIfAborted();
  signal?.addEventListener('abort', onAbort);
  try {
    while (workers.length < threads) {
      const worker = startWorker('snapshot/upkeep/task-worker.js', { workerData: settings });
      workers.push(worker);
      worker.on('message', (message: WorkerMessage) => {
        try {
          receive(worker, message);
        } catch (error) {
          fail(error);
        }
      });
      worker.on('error', (cause) =>
        fail(new AldbaranError('WORKER_FAILED', `a thread died: ${cause.message}`, { cause })),
      );
    }
    for (; consumed < tasks.length && !failure; results.delete(consumed++)) {
      dispatch();
      const result = (await results.get(consumed)!.promise) as ResultOf<T>;
      await consume(result);
      spares.push(...memoryOf(result));
      progress.note(consumed, 1);
    }
    if (failure) throw failure.error;
  } finally {
    signal?.removeEventListener('abort', onAbort);
    for (const worker of workers) worker.removeAllListeners('message');
    await Promise.all(workers.map((worker) => worker.terminate()));
  }
}

/** The tasks may read the chain up to `head`. */
export function runTasks<T extends Task>(
  chain: Chain,
  head: { sequence: number; id: Uint8Array },
  tasks: readonly Weighted<T>[],
  options: PoolOptions,
  consume: Consumer<T>,
): Promise<void> {
  const threads = Math.min(threadsFor(chain, options), tasks.length);
  if (threads <= 1) return runHere(chain, tasks, options, consume);
  const settings: WorkerSettings = {
    directory: chain.directory,
    cacheBytes: walkCacheBytes(chain, options.taskBytes),
    maxOpenFiles: Math.max(1, Math.floor(OPEN_FILES / threads)),
    needsSuite: options.needsSuite,
    archive: chain.archive?.name,
    head: { sequence: head.sequence, id: toHex(head.id) },
  };
  return runOnThreads(settings, threads, tasks, options, consume);
}
