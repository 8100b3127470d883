import { existsSync, readFileSync } from 'node:fs';
import { monitorEventLoopDelay } from 'node:perf_hooks';
import { setTimeout as sleep } from 'node:timers/promises';
import type { Metrics } from './types.js';

const SCHEDULER_STATISTICS = '/proc/thread-self/schedstat';
const SAMPLE_PERIOD_MS = 2;

/** How `threadBusyNs` measures here. Event-loop time also counts waiting for a CPU, so it can only be higher. */
export const THREAD_CLOCK = existsSync(SCHEDULER_STATISTICS) ? 'thread CPU time' : 'event-loop active time';

/** All the time this thread has worked, in the kernel and in handling replies too. */
export async function threadBusyNs(): Promise<number> {
  // The kernel brings a thread's account up to date when it sleeps.
  await sleep(2);
  if (THREAD_CLOCK === 'thread CPU time') return Number.parseInt(readFileSync(SCHEDULER_STATISTICS, 'latin1'), 10);
  return performance.eventLoopUtilization().active * 1e6;
}

export function processCpuNs(): number {
  const { user, system } = process.cpuUsage();
  return (user + system) * 1000;
}

/** Samples how late a timer fires until the returned function is called. */
export async function sampleEventLoop(): Promise<() => Promise<Metrics>> {
  const histogram = monitorEventLoopDelay({ resolution: SAMPLE_PERIOD_MS });
  const latenessMs = (intervalNs: number): number => Math.max(intervalNs / 1e6 - SAMPLE_PERIOD_MS, 0);
  histogram.enable();
  // A sample is the time between two ticks, so a stall at either end needs a tick beyond it.
  await sleep(2 * SAMPLE_PERIOD_MS);
  return async () => {
    await sleep(2 * SAMPLE_PERIOD_MS);
    histogram.disable();
    return { eventLoopP99Ms: latenessMs(histogram.percentile(99)), eventLoopMaxMs: latenessMs(histogram.max) };
  };
}
