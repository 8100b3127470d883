// The one pool of threads beside the shards: `check`, compaction, `retain` and the server's heavy queries each make one.
// A thread runs `serveTasks` and takes one task at a time. Threads start when there is work, and idle ones hold no
// process open.
import { parentPort, type Worker } from 'node:worker_threads';
import { AldbaranError, fromPlainError, type PlainError, toPlainError } from '../errors.js';
import { defer, type Deferred } from './promises.js';
import { entryPath, startWorker } from './threads.js';

const REPORT_MS = 100;

type Order<Task> = { task: Task } | 'stop';
type Report<Result> = 'ready' | { share: number } | { result: Result } | { error: PlainError };

export interface TaskControl {
  signal?: AbortSignal;
  /** Hears how much of the task is done, from 0 to 1. */
  onShare?(share: number): void;
}

interface Job<Task, Result> extends TaskControl, Deferred<Result> {
  task: Task;
  /** Whether it keeps the process alive. */
  isAwaited: boolean;
}

export interface PoolSettings {
  /** Its tasks keep no process alive, and a signal asks them to stop, where it would otherwise end their thread. */
  isBackground?: boolean;
}

export class ThreadPool<Task, Result> {
  readonly #entry: string;
  readonly #size: number;
  readonly #settings: PoolSettings;
  readonly #queue: Job<Task, Result>[] = [];
  /** Each thread, and its job if it has one. */
  readonly #threads = new Map<Worker, Job<Task, Result> | undefined>();
  /** They get no job until they are ready, or short deadlines would end each thread before it had loaded. */
  readonly #loading = new Set<Worker>();
  #ended: Promise<unknown> = Promise.resolve();

  constructor(entry: string, size: number, settings: PoolSettings = {}) {
    // In a bundle this throws, now and not at the first task.
    entryPath(entry);
    this.#entry = entry;
    this.#size = size;
    this.#settings = settings;
  }

  async run(task: Task, options: TaskControl = {}): Promise<Result> {
    options.signal?.throwIfAborted();
    const job = { ...options, ...defer<Result>(), task, isAwaited: !this.#settings.isBackground };
    const abort = (): void => this.#abort(job);
    job.signal?.addEventListener('abort', abort);
    this.#queue.push(job);
    this.#dispatch();
    return job.promise.finally(() => job.signal?.removeEventListener('abort', abort));
  }

  /** For a caller who waits for the background tasks that are running. */
  keepAlive(): void {
    for (const job of this.#queue) job.isAwaited = true;
    for (const [worker, job] of this.#threads) if (job || this.#loading.has(worker)) worker.ref();
  }

  /** Ends the threads. Tasks that are left fail with CLOSED. */
  async close(): Promise<void> {
    const error = new AldbaranError('CLOSED', 'the threads were stopped');
    for (const job of this.#queue.splice(0)) job.reject(error);
    for (const worker of this.#threads.keys()) this.#end(worker, error);
    await this.#ended;
  }

  #workerOf(job: Job<Task, Result> | undefined): Worker | undefined {
    for (const [worker, own] of this.#threads) if (own === job && !this.#loading.has(worker)) return worker;
    return undefined;
  }

  #dispatch(): void {
    for (let worker; this.#queue.length > 0 && (worker = this.#workerOf(undefined));) {
      const job = this.#queue.shift()!;
      try {
        worker.postMessage({ task: job.task } satisfies Order<Task>);
        this.#assign(worker, job);
      } catch (error) {
        job.reject(error);
      }
    }
    try {
      while (this.#loading.size < this.#queue.length && this.#threads.size < this.#size) this.#start();
    } catch (error) {
      // Fewer threads do the same work.
      if (this.#threads.size === 0) for (const job of this.#queue.splice(0)) job.reject(error);
    }
  }

  #assign(worker: Worker, job: Job<Task, Result> | undefined): void {
    this.#threads.set(worker, job);
    if (job?.isAwaited) worker.ref();
    else worker.unref();
  }

  #start(): void {
    const worker = startWorker(this.#entry);
    const die = (cause: NodeJS.ErrnoException): void => {
      const code = cause.code === 'ERR_WORKER_OUT_OF_MEMORY' ? 'OUT_OF_MEMORY' : 'WORKER_FAILED';
      this.#end(worker, new AldbaranError(code, `a thread died: ${cause.message}`, { cause }));
    };
    worker.on('message', (report: Report<Result>) => this.#receive(worker, report));
    worker.on('error', die).on('exit', (code) => die(new Error(`it exited with code ${code}`)));
    this.#threads.set(worker, undefined);
    this.#loading.add(worker);
    if (!this.#queue.some(({ isAwaited }) => isAwaited)) worker.unref();
  }

  #receive(worker: Worker, report: Report<Result>): void {
    if (report === 'ready') {
      if (this.#loading.delete(worker)) this.#assign(worker, undefined);
      return this.#dispatch();
    }
    const job = this.#threads.get(worker);
    if (!job) return;
    if ('share' in report) {
      try {
        return job.onShare?.(report.share);
      } catch (error) {
        return this.#end(worker, error);
      }
    }
    if ('error' in report) job.reject(fromPlainError(report.error));
    else job.resolve(report.result);
    this.#assign(worker, undefined);
    this.#dispatch();
  }

  #abort(job: Job<Task, Result>): void {
    const [worker, reason] = [this.#workerOf(job), job.signal!.reason];
    if (worker) return this.#settings.isBackground ? worker.postMessage('stop') : this.#end(worker, reason);
    if (this.#queue.includes(job)) this.#queue.splice(this.#queue.indexOf(job), 1);
    job.reject(reason);
  }

  #end(worker: Worker, error: unknown): void {
    // One that cannot load takes a job with it, or it would be started again for ever.
    (this.#loading.delete(worker) ? this.#queue.shift() : this.#threads.get(worker))?.reject(error);
    if (!this.#threads.delete(worker)) return;
    this.#ended = Promise.all([this.#ended, worker.terminate()]).then(() => undefined);
    this.#dispatch();
  }
}

/** The body of a pool's thread. `memoryOf` names what of a result crosses without a copy. */
export function serveTasks<Task, Result>(
  work: (task: Task, control: Required<TaskControl>) => Result | Promise<Result>,
  memoryOf: (result: Result) => ArrayBuffer[] = () => [],
): void {
  const send = (report: Report<Result>, transfer?: ArrayBuffer[]): void => parentPort!.postMessage(report, transfer);
  let controller: AbortController | undefined;
  let reportedMs = 0;
  const onShare = (share: number): void => {
    if (performance.now() - reportedMs < REPORT_MS) return;
    reportedMs = performance.now();
    send({ share });
  };
  parentPort!.on('message', async (order: Order<Task>) => {
    if (order === 'stop') return controller?.abort();
    controller = new AbortController();
    try {
      const result = await work(order.task, { signal: controller.signal, onShare });
      send({ result }, memoryOf(result));
    } catch (error) {
      send({ error: toPlainError(error) });
    }
  });
  send('ready');
}
