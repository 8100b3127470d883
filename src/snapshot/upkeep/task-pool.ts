// Runs a bulk job's tasks on several threads, each with its own chain, and hands their results back in order.
import { checkInteger } from '../../commitment/guards.js';
import { bareHex } from '../../runtime/hex.js';
import { usableCpus } from '../../runtime/machine.js';
import { IS_INSTALLED } from '../../runtime/installation.js';
import { Pacer } from '../../runtime/pacer.js';
import { ThreadPool } from '../../runtime/pool.js';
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

/** Hears how many steps of a long job are done. */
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
  /** Tells one job from the next, for which a thread opens the chain anew. */
  job: number;
  directory: string;
  cacheBytes: number;
  maxOpenFiles: number;
  needsSuite: boolean;
  /** What the worker must find, or it sees other files than the job does. */
  archive: string | undefined;
  head: { sequence: number; id: string };
}

/** A task, and shared memory for its result. */
export interface Assignment {
  settings: WorkerSettings;
  task: Task;
  shared: ArrayBufferLike | undefined;
}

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
  const wanted = 2 * taskBytes + (chain.catalog.newest - chain.catalog.through) * PAGE_BYTES_PER_FILE;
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
  let spare: ArrayBufferLike | undefined;
  for (const [index, { task }] of tasks.entries()) {
    const result = await pacer.run(runTask(chain, task, spare), (share) => progress.note(index, share));
    await consume(result as ResultOf<T>);
    spare = memoryOf(result);
    progress.note(index, 1);
  }
}

type Pool = ThreadPool<Assignment, unknown>;

let jobCount = 0;
let lingerMs = 0;
let lingering: { pool: Pool; threads: number; timer: NodeJS.Timeout } | undefined;

/** For a thread that runs one job after another. A new thread spends about a second on compiling its code. */
export function keepThreadsFor(ms: number): void {
  lingerMs = ms;
}

function letLinger(pool: Pool, threads: number): void {
  const timer = setTimeout(() => ((lingering = undefined), pool.close()), lingerMs);
  lingering = { pool, threads, timer };
}

function takePool(threads: number): Pool {
  if (lingering?.threads !== threads) return new ThreadPool('snapshot/upkeep/task-worker.js', threads);
  const { pool, timer } = lingering;
  clearTimeout(timer);
  lingering = undefined;
  return pool;
}

async function runOnThreads<T extends Task>(
  settings: WorkerSettings,
  threads: number,
  tasks: readonly Weighted<T>[],
  { onProgress, signal }: PoolOptions,
  consume: Consumer<T>,
): Promise<void> {
  const progress = new Progress(tasks, onProgress);
  const pool = takePool(threads);
  let isDone = false;
  const results: Promise<unknown>[] = [];
  // Fresh memory for each result would cost its page faults, and a full collection every few tasks.
  const spares: Assignment['shared'][] = [];
  const start = (index: number): void => {
    const onShare = (share: number): void => progress.note(index, Math.min(share, 0.99));
    results.push(pool.run({ settings, task: tasks[index].task, shared: spares.pop() }, { onShare }));
    results.at(-1)!.catch(() => undefined);
  };
  const stop = (): void => void pool.close();
  signal?.addEventListener('abort', stop);
  try {
    for (let index = 0; index < tasks.length; index++) {
      signal?.throwIfAborted();
      // Results wait in memory for their turn, so the threads may not run far ahead.
      while (results.length < Math.min(2 * threads, tasks.length - index)) start(index + results.length);
      const result = (await results.shift()!) as ResultOf<T>;
      await consume(result);
      spares.push(memoryOf(result));
      progress.note(index, 1);
    }
    isDone = true;
  } finally {
    signal?.removeEventListener('abort', stop);
    await (isDone && lingerMs > 0 ? letLinger(pool, threads) : pool.close());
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
    job: jobCount++,
    directory: chain.directory,
    cacheBytes: walkCacheBytes(chain, options.taskBytes),
    maxOpenFiles: Math.max(1, Math.floor(OPEN_FILES / threads)),
    needsSuite: options.needsSuite,
    archive: chain.catalog.archive?.name,
    head: { sequence: head.sequence, id: bareHex(head.id) },
  };
  return runOnThreads(settings, threads, tasks, options, consume);
}
