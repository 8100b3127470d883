// Promises that are meant to be awaited late. Node would end the process over one that rejects before its `await`.

const WARN_AFTER_MS = 10_000;

/** One failure may reject many promises, and it is enough that a caller heard of it once. */
const heard = new WeakSet<object>();
const unheard = new Set<Error>();

class Pipelined<T> extends Promise<T> {
  static override get [Symbol.species](): PromiseConstructor {
    return Promise;
  }

  // oxlint-disable-next-line unicorn/no-thenable
  override then<Fulfilled = T, Rejected = never>(
    onFulfilled?: ((value: T) => Fulfilled | PromiseLike<Fulfilled>) | null,
    onRejected?: ((reason: unknown) => Rejected | PromiseLike<Rejected>) | null,
  ): Promise<Fulfilled | Rejected> {
    return super.then(onFulfilled, (error) => {
      heard.add(Object(error));
      if (onRejected) return onRejected(error);
      throw error;
    });
  }
}

function warnOf(error: Error): void {
  if (!unheard.delete(error)) return;
  if (unheard.size === 0) process.off('beforeExit', warnOfAll);
  if (heard.has(Object(error))) return;
  process.emitWarning(`A call that nobody has awaited failed: ${error?.message}`, { code: 'ALDBARAN_UNAWAITED' });
}

function warnOfAll(): void {
  unheard.forEach(warnOf);
}

function watch(error: Error): void {
  if (unheard.has(error)) return;
  if (unheard.size === 0) process.on('beforeExit', warnOfAll);
  unheard.add(error);
  setTimeout(warnOf, WARN_AFTER_MS, error).unref();
}

/** Starts `work` now. Its failure waits for whoever awaits it, and becomes a process warning if nobody does. */
export function pipelined<T>(work: () => Promise<T>): Promise<T> {
  const result = new Pipelined<T>((resolve, reject) => void work().then(resolve, reject));
  void Promise.prototype.then.call(result, undefined, watch);
  return result;
}
