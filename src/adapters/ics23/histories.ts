// A reader of a live store's files. Opening one reads every footer since the last snapshot, so the proofs that follow one
// another share it.
import { Hyades } from '../../hyades/hyades.js';
import type { Base } from '../../state/source.js';

const IDLE_MS = 1000;

interface Shared {
  readonly opening: Promise<Hyades>;
  userCount: number;
  timer?: NodeJS.Timeout;
}

const byStore = new WeakMap<object, Shared>();

export async function withHistory<T>(
  { directory, store }: NonNullable<Base['files']>,
  use: (history: Hyades) => Promise<T>,
): Promise<T> {
  const shared = byStore.get(store) ?? {
    opening: Hyades.open({ directory, hash: 'sha256', maxRebuildWrites: Number.MAX_SAFE_INTEGER }),
    userCount: 0,
  };
  const close = (): void => {
    byStore.delete(store);
    shared.opening.then((history) => history.close()).catch(() => {});
  };
  byStore.set(store, shared);
  clearTimeout(shared.timer);
  shared.userCount++;
  let history: Hyades | undefined;
  try {
    return await use((history = await shared.opening));
  } finally {
    if (--shared.userCount === 0 && history) shared.timer = setTimeout(close, IDLE_MS).unref();
    else if (shared.userCount === 0) close();
  }
}
