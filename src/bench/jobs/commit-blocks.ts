import { equalHashes } from '../../commitment/bits.js';
import { AldbaranError } from '../../errors.js';
import { Pleiades, type View } from '../../index.js';
import type { Commit } from '../../results.js';
import type { Feed } from '../feeds.js';
import type { Job, JobContext, Pace } from '../types.js';

export function openStore({ options }: Job, { directory }: JobContext): Promise<Pleiades> {
  return Pleiades.open(options.snapshotEvery ? { ...options, directory } : options);
}

export function rootHex(commit: Commit | undefined): string {
  return Buffer.from(commit?.root ?? []).toString('hex');
}

/** Commits a view whose root a validator has compared with the block's, and holds the commit to that root. */
export async function commitRooted(view: View, root: Uint8Array): Promise<Commit> {
  const commit = await view.commit();
  if (equalHashes(commit.root, root)) return commit;
  throw new AldbaranError('ROOT_MISMATCH', 'a view had another root than its commit');
}

/** Commits `count` blocks, durably if the store has a directory. Returns the last commit and each one's latency. */
export async function commitBlocks(
  state: Pleiades,
  feed: Feed,
  count: number,
  pace: Pace,
  onBlock: (block: number) => void,
): Promise<{ last: Commit | undefined; latenciesMs: number[] }> {
  const latenciesMs: number[] = [];
  async function timed(commit: () => Promise<Commit>): Promise<Commit> {
    const startMs = performance.now();
    const result = await commit();
    latenciesMs.push(performance.now() - startMs);
    return result;
  }

  let inFlight: Promise<Commit> | undefined;
  for (let block = 0; block < count; block++) {
    const view = pace === 'view' ? state.view() : undefined;
    await feed(view ?? state, block);
    const previous = inFlight;
    inFlight = timed(() => (view ? view.root().then((root) => commitRooted(view, root)) : state.commit()));
    await (pace === 'pipelined' ? previous : inFlight);
    if (pace === 'durable') await state.snapshot();
    onBlock(block);
  }
  const last = await inFlight;
  if (state.info().directory !== undefined) await state.snapshot();
  return { last, latenciesMs };
}
