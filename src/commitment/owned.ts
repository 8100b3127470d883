import type { Owned } from '../bytes.js';

/** States, where a result leaves the package, that its bytes are copies in private memory. It changes the type alone. */
export function owned<T>(result: Promise<T>): Promise<Owned<T>>;
export function owned<T>(result: AsyncGenerator<T, void, undefined>): AsyncGenerator<Owned<T>, void, undefined>;
export function owned<T>(result: T): Owned<T>;
export function owned(result: unknown): unknown {
  return result;
}
