// The long queries, each in a form that can go on from its last batch.
import { checkInteger, checkKey, checkKeys, checkOptions, checkSignal, checkVersion } from '../commitment/guards.js';
import { compareHashes, copyBytes } from '../commitment/bits.js';
import { rangeError } from '../errors.js';
import { resolveRange } from '../proof/build.js';
import { MAX_CHUNK_ROWS } from '../proof/chunk.js';
import type { VersionOption } from '../results.js';
import { nearestCommit } from '../snapshot/reader/versions.js';
import type { Chain } from '../snapshot/reader/chain.js';
import { ChangeWalk, type WalkStart } from '../snapshot/reader/change-walk.js';
import { ChunkCutter } from '../snapshot/reader/chunk-cutter.js';
import { EMPTY_TREE, NONE, type StoredTree } from '../snapshot/reader/nodes.js';
import { RowBatch } from '../snapshot/reader/row-batch.js';
import { KeyHistory, resolveFrom, type KeyWrite } from './key-history.js';
import type { Iteration, Reader, Wanted } from './reader.js';
import type { ChunkOptions, Difference, SignalOption, StateEntry, VersionRange } from './types.js';

/** Batches grow from this, so that a caller who stops early has paid little. */
const FIRST_BATCH_CHANGES = 16;
/** The nodes of more would outgrow the processor's second-level cache. */
const LARGEST_BATCH_CHANGES = 256;

export function versionOf(options: VersionOption, others: readonly string[] = []): number | undefined {
  checkOptions('options', options, ['version', ...others]);
  if (options.version !== undefined) checkVersion(options.version);
  return options.version;
}

export function rangeOf(options: VersionRange, others: readonly string[]): VersionRange {
  checkOptions('options', options, ['from', 'to', ...others]);
  const { from, to } = options;
  if (from !== undefined) checkVersion(from, 'from');
  if (to !== undefined) checkVersion(to, 'to');
  if ((from ?? 0) > (to ?? Infinity)) throw rangeError(`from must not be above to, got ${from} and ${to}`);
  return { from, to };
}

export function copyKeys(keys: readonly Uint8Array[]): Uint8Array[] {
  checkKeys(keys);
  return keys.map((key) => copyBytes(key));
}

export function signalOf({ signal }: SignalOption): AbortSignal | undefined {
  checkSignal(signal);
  return signal;
}

/** A walk with its rows. After `advance`, `rows` has those of the walk's first `count` changes. */
class RowWalk {
  readonly walk: ChangeWalk;
  readonly rows: RowBatch;
  count = 0;
  readonly #chain: Chain;
  #start: WalkStart | undefined;
  #limit = FIRST_BATCH_CHANGES;
  #isDone = false;

  constructor(chain: Chain, start?: WalkStart) {
    this.#chain = chain;
    this.walk = new ChangeWalk(chain);
    this.rows = new RowBatch(chain.pages);
    this.#start = start;
  }

  /** False at the end. If it throws, it can be called again. */
  advance(older: StoredTree, newer: StoredTree): boolean {
    if (this.#isDone) return false;
    const { walk } = this;
    const read = (): void => {
      walk.next(older, newer, this.#start, this.#limit);
      this.count = walk.readRows(this.rows, 0, true);
    };
    if (this.#start) this.#chain.pages.walking(read);
    else read();
    this.#isDone = walk.isAtEnd && this.count === walk.count;
    if (this.count > 0) this.#start = walk.startAfter(this.count - 1);
    // Large rows fill a batch early, and what was walked beyond them is walked again.
    this.#limit = Math.min(2 * this.count, LARGEST_BATCH_CHANGES);
    return this.count > 0;
  }
}

export function entriesIteration(chain: Chain, wanted: Wanted, signal: AbortSignal | undefined): Iteration<StateEntry> {
  const changes = new RowWalk(chain);
  return {
    signal,
    reads: 'all',
    versions: () => [wanted],
    next(_places, [tree]) {
      if (!changes.advance(EMPTY_TREE, tree)) return undefined;
      const { rows, count } = changes;
      const { nodes, leaves } = changes.walk.after;
      const entries: StateEntry[] = [];
      for (let row = 0; row < count; row++) {
        entries.push({ key: rows.key(row), value: rows.value(row), version: nodes.versions[leaves[row]] });
      }
      return entries;
    },
  };
}

export function chunksIteration(chain: Chain, wanted: Wanted, options: ChunkOptions): Iteration<Uint8Array> {
  checkOptions('options', options, ['start', 'end', 'limit', 'signal']);
  const { limit = MAX_CHUNK_ROWS } = options;
  checkInteger('limit', limit, 1, MAX_CHUNK_ROWS);
  const range = resolveRange({ start: options.start, end: options.end });
  const cutter = new ChunkCutter(chain);
  let start: Uint8Array | undefined = range.start;
  return {
    signal: signalOf(options),
    reads: 'all',
    versions: () => [wanted],
    next(_places, [tree]) {
      if (!start || compareHashes(start, range.end) > 0) return undefined;
      const { chunk, next } = cutter.cut(tree, { start, end: range.end, limit });
      start = next;
      return [chunk];
    },
  };
}

export function diffIteration(chain: Chain, from: number, to: number, options: SignalOption): Iteration<Difference> {
  checkVersion(from, 'from');
  checkVersion(to, 'to');
  checkOptions('options', options, ['signal']);
  const changes = new RowWalk(chain);
  return {
    signal: signalOf(options),
    reads: 'changes',
    versions: () => [from, to],
    next(_places, [older, newer]) {
      if (!changes.advance(older, newer)) return undefined;
      const { rows, walk, count } = changes;
      const differences: Difference[] = [];
      for (let change = 0, row = 0; change < count; change++) {
        const key = rows.key(row);
        const before = walk.before.leaves[change] === NONE ? undefined : rows.value(row++);
        differences.push({ key, before, after: walk.after.leaves[change] === NONE ? undefined : rows.value(row++) });
      }
      return differences;
    },
  };
}

export function keyHistoryIteration(
  reader: Reader,
  callersKey: Uint8Array,
  options: VersionRange & SignalOption,
): Iteration<KeyWrite> {
  checkKey(callersKey);
  const { chain } = reader;
  const key = copyBytes(callersKey);
  const range = rangeOf(options, ['signal']);
  let next = 0;
  let search: { generation: number; history: KeyHistory; steps: Iterator<KeyWrite | undefined> } | undefined;
  return {
    signal: signalOf(options),
    reads: 'past',
    versions() {
      const to = range.to ?? Infinity;
      next = resolveFrom(chain, range.from, to);
      const last = nearestCommit(chain, to, -1)?.commit.version;
      return last === undefined ? [] : [last];
    },
    next([last]) {
      next = Math.max(next, search?.history.reached ?? 0);
      if (!last || next > last.commit.version) return undefined;
      const { generation } = chain.catalog;
      if (search?.generation !== generation) {
        const to = last.commit.version;
        const history = new KeyHistory(reader, key, { from: resolveFrom(chain, next, to), to });
        search = { generation, history, steps: history.steps() };
      }
      const { done, value: write } = search.steps.next();
      if (done) return undefined;
      if (write) next = write.version + 1;
      return write ? [write] : [];
    },
  };
}
