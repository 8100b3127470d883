// How many jobs each shard thread has finished, in shared memory. A job that must follow another thread's waits for that
// thread's count, so no lock is needed and no message passes through the calling thread.

/** Pairs of a thread's number and a count of its jobs. Counts wrap around. */
export type Tickets = readonly number[];

export function newProgress(threadCount: number): Int32Array {
  return new Int32Array(new SharedArrayBuffer(4 * threadCount));
}

export function isDone(progress: Int32Array, thread: number, ticket: number): boolean {
  return ((Atomics.load(progress, thread) - ticket) | 0) >= 0;
}

export function noteDone(progress: Int32Array, thread: number): void {
  Atomics.add(progress, thread, 1);
  Atomics.notify(progress, thread);
}

/** Blocks the thread. False if `timeoutMs` passed without any progress. */
export function awaitTickets(progress: Int32Array, tickets: Tickets, timeoutMs = Infinity): boolean {
  for (let i = 0; i < tickets.length; i += 2) {
    for (let count; (((count = Atomics.load(progress, tickets[i])) - tickets[i + 1]) | 0) < 0;) {
      if (Atomics.wait(progress, tickets[i], count, timeoutMs) === 'timed-out') return false;
    }
  }
  return true;
}
