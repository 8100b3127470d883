// Waits that end with their signal, even if what they wait for is a stranger's and ignores it. Free of Node.

/** Rejects with the signal's reason as soon as it aborts. The work itself goes on, and its outcome is dropped. */
export function unlessAborted<T>(work: T | PromiseLike<T>, signal: AbortSignal | undefined): Promise<T> {
  if (!signal) return Promise.resolve(work);
  return new Promise((resolve, reject) => {
    const abort = (): void => reject(signal.reason);
    if (signal.aborted) abort();
    signal.addEventListener('abort', abort);
    void Promise.resolve(work)
      .then(resolve, reject)
      .finally(() => signal.removeEventListener('abort', abort));
  });
}

/** The items, until the signal aborts. The source is told to end whenever the loop over these ends early. */
export async function* untilAborted<T>(
  items: Iterable<T> | AsyncIterable<T>,
  signal: AbortSignal | undefined,
): AsyncGenerator<T, void, undefined> {
  const source = (async function* () {
    yield* items;
  })();
  try {
    for (;;) {
      signal?.throwIfAborted();
      const step = await unlessAborted(source.next(), signal);
      if (step.done) return;
      yield step.value;
    }
  } finally {
    // A Node stream's iterator would hear of the end only after the read that has stalled.
    if (signal?.aborted) (items as { destroy?: () => void }).destroy?.();
    await unlessAborted(source.return(), signal);
  }
}
