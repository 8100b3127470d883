// The feed gives each commit's writes again, in order, from the journal that made them durable. It needs no tree and
// hashes nothing, so it keeps up with the writer. It holds only the next version to read, and finds its place afresh
// for each batch, so compaction may move the files under it. A rollback is told from the trail of what it has yielded.
import { setTimeout as sleep } from 'node:timers/promises';
import { copyBytes, equalHashes } from '../../commitment/bits.js';
import { checkHash, checkVersion, describe } from '../../commitment/guards.js';
import { AldbaranError, typeError } from '../../errors.js';
import type { Commit } from '../../results.js';
import { Pacer } from '../../runtime/pacer.js';
import { isFileFault } from '../../snapshot/format/faults.js';
import { lastCommit } from '../../snapshot/format/record.js';
import { RowCursor } from '../../snapshot/format/rows.js';
import type { Chain } from '../../snapshot/reader/chain.js';
import {
  commitsFrom,
  nearestCommit,
  newestCommit,
  unknownVersion,
  type Located,
} from '../../snapshot/reader/versions.js';
import type { BlockWrite } from '../../state/types.js';
import { rangeOf, signalOf } from '../iterations.js';
import type { Reader } from '../reader.js';
import type { BlocksOptions, FeedBlock } from '../types.js';
import { readPart, type BlockPart } from './parts.js';
import { blocksFrom, startOfBlocks, type BlockSource } from './sources.js';
import { Trail } from './trail.js';

/** Of a larger block, the rest is read while its writes are iterated. */
const PART_BYTES = 16 * 2 ** 20;
const BATCH = { blocks: 256, bytes: 2 ** 20 };
/** A rollback takes several syncs, far longer than this. */
const RECHECK_MS = 0.2;
const POLL_MS = { first: 2, last: 32 };
/** How many versions before the first block go on the trail, so that a rollback to one of them can be named. */
const VERSIONS_BEHIND = 256;

interface Fetched {
  source: BlockSource;
  first: BlockPart;
}

function readLaterPart(chain: Chain, { commit, record }: BlockSource, partition: number): BlockPart {
  for (;;) {
    chain.refresh();
    const { branch } = chain.catalog;
    const part = chain.attempt(() => {
      const source = blocksFrom(chain, commit.version, commit.version).next().value;
      const isSame =
        source && equalHashes(source.commit.root, commit.root) && source.record.sequence === record.sequence;
      if (isSame) return readPart(chain, source, { partition, bytes: PART_BYTES });
      throw new AldbaranError('ROLLED_BACK', `Version ${commit.version} was rolled back while its writes were read`);
    });
    chain.refresh();
    if (chain.catalog.branch === branch) return part;
  }
}

function writesOf(chain: Chain, { source, first }: Fetched): Iterator<BlockWrite, undefined> {
  const row = new RowCursor();
  let [{ rows, next }, at] = [first, 0];
  return {
    next() {
      while (at === rows.length) {
        if (next === undefined) return { done: true, value: undefined };
        ({ rows, next } = readLaterPart(chain, source, next));
        at = 0;
      }
      const { keyStart, keyLength, valueLength } = row.moveTo(rows, at);
      const valueStart = keyStart + keyLength;
      at = valueLength < 0 ? valueStart : valueStart + valueLength;
      const value = valueLength < 0 ? undefined : rows.slice(valueStart, at);
      return { done: false, value: { key: rows.slice(keyStart, valueStart), value } };
    },
  };
}

function blockOf(chain: Chain, fetched: Fetched): FeedBlock {
  const { version, root }: Commit = fetched.source.commit;
  const writes = { [Symbol.iterator]: () => writesOf(chain, fetched) };
  return { version, root: copyBytes(root), writes } as FeedBlock;
}

class Feed {
  readonly #chain: Chain;
  readonly #to: number;
  readonly #trail = new Trail();
  /** The lowest version that is still to be yielded. */
  #from: number;
  /** Whether the files reach `to`, and the last batch was the last. */
  #isAtEnd = false;

  constructor(chain: Chain, from: number, to: number) {
    this.#chain = chain;
    this.#from = from;
    this.#to = to;
  }

  /** Makes the caller's last commit count as yielded. */
  resumeAfter({ version, root }: Commit): void {
    const chain = this.#chain;
    const found = nearestCommit(chain, version, 1)?.commit;
    if (found?.version !== version && version < this.#lastArchivedVersion) throw unknownVersion(chain, version);
    if (found?.version !== version || !equalHashes(found.root, root)) {
      const message = `The history does not have this root for version ${version}; undo that block, and try the one before`;
      throw Object.assign(new AldbaranError('ROLLED_BACK', message), { version: undefined });
    }
    for (const place of this.#lookBehind()) this.#trail.add(place);
  }

  get #lastArchivedVersion(): number {
    const { archive } = this.#chain.catalog;
    return archive ? lastCommit(archive.last).version : -1;
  }

  #read(): { batch: Fetched[]; behind: Located[] } {
    const chain = this.#chain;
    this.#trail.check(chain);
    const batch: Fetched[] = [];
    let bytes = 0;
    try {
      for (const source of blocksFrom(chain, this.#from, this.#to)) {
        const first = readPart(chain, source, { partition: 0, bytes: PART_BYTES });
        if (batch.push({ source, first }) === BATCH.blocks || (bytes += first.rows.length) >= BATCH.bytes) break;
      }
    } catch (error) {
      // The next batch meets it again, after the blocks before it.
      if (batch.length === 0) throw error;
    }
    const behind = this.#trail.isEmpty && batch.length > 0 ? this.#lookBehind() : [];
    this.#isAtEnd = batch.length === 0 && (newestCommit(chain)?.commit.version ?? -1) >= this.#to;
    return { batch, behind };
  }

  #lookBehind(): Located[] {
    const behind: Located[] = [];
    try {
      for (const place of commitsFrom(this.#chain, this.#from - 1, -1))
        if (behind.unshift(place) === VERSIONS_BEHIND) break;
    } catch (error) {
      // A damaged file before the range must not stop the feed.
      if (!isFileFault(error)) throw error;
    }
    return behind;
  }

  async *blocks(follows: boolean, signal: AbortSignal | undefined): AsyncGenerator<FeedBlock, void, undefined> {
    const [chain, pacer] = [this.#chain, new Pacer(signal)];
    for (let pollMs = POLL_MS.first; this.#from <= this.#to;) {
      signal?.throwIfAborted();
      chain.refresh();
      const { branch } = chain.catalog;
      const { batch, behind } = chain.attempt(() => this.#read());
      let checkedAt = -Infinity;
      for (const fetched of batch) {
        if (performance.now() - checkedAt > RECHECK_MS || chain.catalog.source.isClosed) {
          chain.refresh();
          checkedAt = performance.now();
        }
        if (chain.catalog.branch !== branch) break;
        for (const place of behind.splice(0)) this.#trail.add(place);
        this.#trail.add(fetched.source);
        this.#from = fetched.source.commit.version + 1;
        yield blockOf(chain, fetched);
        signal?.throwIfAborted();
        if (pacer.isDue) await pacer.pause();
      }
      if (batch.length > 0) pollMs = POLL_MS.first;
      else if (this.#isAtEnd || !follows) return;
      else {
        await sleep(pollMs, undefined, { signal }).catch(() => undefined);
        pollMs = Math.min(2 * pollMs, POLL_MS.last);
      }
    }
    chain.refresh();
    chain.attempt(() => this.#trail.check(chain));
  }
}

function afterOf({ after, from }: BlocksOptions): Commit | undefined {
  if (after === undefined) return undefined;
  if (from !== undefined) throw typeError('from and after both say where to start; pass one');
  checkVersion(after?.version, 'after.version');
  checkHash('after.root', after.root);
  return { version: after.version, root: copyBytes(after.root) };
}

/** Takes the options now, and keeps an error in them for the first `next`. */
export function feedOf(reader: Reader, prepare: () => BlocksOptions): AsyncGenerator<FeedBlock, void, undefined> {
  const prepared = (async () => {
    const options = prepare();
    const range = rangeOf(options, ['after', 'follow', 'signal']);
    const { follow = false } = options;
    if (typeof follow !== 'boolean') throw typeError(`follow must be true or false, got ${describe(follow)}`);
    return { ...range, after: afterOf(options), follow, signal: signalOf(options) };
  })();
  prepared.catch(() => {});
  return (async function* () {
    const { chain } = reader;
    const { from, to = Infinity, after, follow, signal } = await prepared;
    signal?.throwIfAborted();
    // Without an end of its own, a slow reader beside a writer would never finish.
    const last = follow ? to : Math.min(to, reader.latest()?.commit.version ?? -1);
    const first = after ? after.version + 1 : (from ?? (await reader.run(() => startOfBlocks(chain, to))));
    const feed = new Feed(chain, first, last);
    if (after) reader.read(() => feed.resumeAfter(after));
    yield* feed.blocks(follow, signal);
  })();
}
