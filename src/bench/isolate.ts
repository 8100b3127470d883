// Each job gets a fresh process, so that none inherits another's heap, compiled code or peak memory.
import { fork } from 'node:child_process';
import { once } from 'node:events';
import { mkdtemp, rm } from 'node:fs/promises';
import { join } from 'node:path';
import { AldbaranError, fromPlainError } from '../errors.js';
import { fileThreads, usableCpus } from '../runtime/machine.js';
import { entryPath } from '../runtime/threads.js';
import type { ChildMessage } from './child.js';
import type { Case, Job, Measurement } from './types.js';

export interface CaseOptions {
  /** Where the case's directory is made, and later removed. */
  scratch: string;
  signal?: AbortSignal;
  onProgress?(share: number): void;
}

async function runJob(job: Job, directory: string, { signal, onProgress }: CaseOptions): Promise<Measurement> {
  signal?.throwIfAborted();
  const child = fork(entryPath('bench/child.js'), [JSON.stringify(job), directory], {
    execArgv: [],
    // Each of these threads keeps one write in flight, and a large machine's disks take many.
    env: { UV_THREADPOOL_SIZE: String(Math.max(fileThreads(), usableCpus() >> 2)), ...process.env },
    stdio: ['ignore', 'ignore', 'inherit', 'ipc'],
  });
  let outcome: Exclude<ChildMessage, { share: number }> | undefined;
  child.on('message', (message: ChildMessage) => {
    if ('share' in message) onProgress?.(message.share);
    else outcome ??= message;
  });
  const stop = (): boolean => child.kill('SIGKILL');
  signal?.addEventListener('abort', stop);
  const [exitCode, killedBy] = await once(child, 'close').finally(() => signal?.removeEventListener('abort', stop));
  signal?.throwIfAborted();
  if (!outcome) {
    const hint = killedBy === 'SIGKILL' ? ', which usually means that memory ran out' : '';
    throw new AldbaranError('WORKER_FAILED', `the ${job.kind} process ended with ${killedBy ?? exitCode}${hint}`);
  }
  if ('error' in outcome) throw fromPlainError(outcome.error);
  return outcome.measurement;
}

export async function inScratchDirectory<T>(parent: string, work: (directory: string) => Promise<T>): Promise<T> {
  const directory = await mkdtemp(join(parent, 'aldbaran-bench-'));
  return work(directory).finally(() => rm(directory, { recursive: true, force: true }));
}

export function runCase({ label, jobs }: Case, options: CaseOptions): Promise<Measurement> {
  return inScratchDirectory(options.scratch, async (directory) => {
    const steps: Measurement[] = [];
    for (const job of jobs) {
      const onProgress = (share: number): void => options.onProgress?.((steps.length + share) / jobs.length);
      onProgress(0);
      steps.push(await runJob(job, directory, { ...options, onProgress }));
    }
    if (steps.some(({ root }) => root !== steps[0].root)) {
      throw new AldbaranError('ROOT_MISMATCH', `${label}: the files give another root than the one that was timed`);
    }
    return { ...steps[0], metrics: Object.assign({}, ...steps.map(({ metrics }) => metrics)) };
  });
}
