// Shares jobs out among the shards. A native shard can work on any partition, so a job gets as many threads as its size is
// worth, and the smallest get none. A shard of the JS back end keeps its partitions on its own heap, and gets their jobs.
import { PARTITION_COUNT } from '../../commitment/partitions.js';
import type { Hashing } from '../hashing.js';
import type { Settings } from '../options.js';
import { type Tray, countRows } from '../staging/tray.js';
import type { ShardConfig } from './config.js';
import { immediateHost, inlineHost, ThreadHost } from './hosts.js';
import { isDone, newProgress, type Tickets } from './progress.js';
import type { Method, Shard } from './shard.js';
import { ShardHandle } from './shard-handle.js';
import type { PartitionRange } from './tree.js';

/** Many small shards keep each turn of the caller's event loop short. */
const INLINE_SHARDS = 32;
/** Enough that a small machine's first commit does not wait for a thread to start. */
const EARLY_SHARDS = 4;
/** A tray is forgotten after this many blocks without it, in case its producer is gone. */
const TRAY_MEMORY = 256;
const TRAYS_PER_MESSAGE = 8;
/** A thread's message and reply cost about as much as this many writes. */
const ROWS_PER_MESSAGE = 64;
/** Up to this, the calling thread does a native job itself. */
const MAX_IMMEDIATE_ROWS = 2 * ROWS_PER_MESSAGE;
/** Up to this, it routes a block of the JS back end, and wakes only the shards that the block touches. */
const MAX_ROUTED_ROWS = 16;
/** A longer row counts as several. */
const ROW_BYTES = 256;

export interface Part extends PartitionRange {
  shard: ShardHandle;
  /** Of the JS back end: the job changes nothing there. */
  isUntouched?: boolean;
}

export function rangeOf(index: number, count: number): PartitionRange {
  return {
    first: Math.floor((index * PARTITION_COUNT) / count),
    end: Math.floor(((index + 1) * PARTITION_COUNT) / count),
  };
}

export class Shards {
  readonly all: ShardHandle[] = [];
  readonly progress: Int32Array;
  /** Why the shards stopped. Every call then rejects with it. */
  failure: Error | undefined;
  /** The calling thread's own. Only the native back end has it. */
  readonly #immediate: ShardHandle | undefined;
  /** For each partition, the thread and the ticket of its last job. */
  readonly #lastThreads = new Uint16Array(PARTITION_COUNT);
  readonly #lastTickets = new Int32Array(PARTITION_COUNT);
  readonly #pageBytes = new BigInt64Array(new SharedArrayBuffer(8));
  readonly #lastUses = new Map<number, number>();
  /** The first threads, all of which have loaded. */
  #readyCount = 0;
  #lastWidth = 1;
  #clock = 0;
  #turn = 0;
  #stopped: Promise<unknown> | undefined;

  constructor(settings: Settings, treeId: number | undefined) {
    const { suite, threads, kernel, subtreeBits, directory, keepValues, hugePages, pinnedCpus } = settings;
    const count = suite.isBuiltIn ? threads : INLINE_SHARDS;
    const progress = (this.progress = newProgress(count));
    const common = {
      kernel,
      subtreeBits,
      directory,
      keepValues,
      hugePages,
      hash: suite.name,
      treeId,
      progress,
      pageBytes: this.#pageBytes,
    };
    // One death stops them all, since the others may be waiting for it.
    const onFailure = (error: Error): void => void this.stop(error);
    for (let thread = 0; thread < count; thread++) {
      const config: ShardConfig = { ...common, thread, range: rangeOf(thread, count), pinnedCpu: pinnedCpus?.[thread] };
      this.all.push(
        new ShardHandle(thread, config.range, (onReply) =>
          suite.isBuiltIn
            ? new ThreadHost(config, { onReply, onFailure })
            : inlineHost(config, suite, { onReply, onFailure }),
        ),
      );
    }
    if (treeId === undefined) return;
    const own: ShardConfig = { ...common, thread: -1, range: rangeOf(0, 1), pinnedCpu: undefined };
    this.#immediate = new ShardHandle(-1, own.range, (onReply) => immediateHost(own, suite, { onReply, onFailure }));
  }

  /** Resolves once the first shards are running. The others start when there is work for them. */
  async ready(): Promise<void> {
    await Promise.all(this.all.slice(0, EARLY_SHARDS).map((shard) => shard.call('route', [[]])));
  }

  usage(): { hashes: number; bufferBytes: number } {
    const hashes = this.#handles.reduce((sum, { hashCount }) => sum + hashCount, 0);
    return { hashes, bufferBytes: Number(Atomics.load(this.#pageBytes, 0)) };
  }

  owning(partition: number): ShardHandle {
    return this.all[Math.ceil(((partition + 1) * this.all.length) / PARTITION_COUNT) - 1];
  }

  /**
   * How many threads a job of this many writes is worth. More threads share the writes but add messages, and the sum is
   * least at the square root. Threads that are still to be loaded serve later jobs, as a reader may block until this is done.
   */
  widthFor(rowCount: number): number {
    const wanted = Math.min(this.all.length, Math.ceil(Math.sqrt(rowCount / ROWS_PER_MESSAGE)));
    while (this.all[this.#readyCount]?.host.isReady) this.#readyCount++;
    for (let thread = this.#readyCount; thread < wanted; thread++) this.all[thread].host.start();
    return Math.max(1, Math.min(wanted, this.#readyCount));
  }

  /** Parts that cover all the partitions, for a job of this many writes. */
  partsOfSize(rowCount: number): Part[] {
    if (!this.#immediate) return this.all.map((shard) => ({ shard, ...shard.range, isUntouched: !shard.isStarted }));
    const isSmall = rowCount <= MAX_IMMEDIATE_ROWS;
    if (isSmall && this.#isIdle()) return [{ shard: this.#immediate, ...this.#immediate.range }];
    // On one thread, a small job would have to wait for all the others, and they for it.
    if (!isSmall) this.#lastWidth = this.widthFor(rowCount);
    return this.#evenParts(this.#lastWidth);
  }

  /** The same for a block, which has been introduced. */
  partsForRows(trays: readonly Tray[], hashing: Hashing): Part[] {
    const rowCount = Math.max(countRows(trays), trays.reduce((sum, tray) => sum + tray.byteLength, 0) / ROW_BYTES);
    if (this.#immediate) return this.partsOfSize(rowCount);
    if (rowCount <= MAX_ROUTED_ROWS) for (const tray of trays) tryRouting(tray, hashing);
    return this.all.map((shard) => {
      const { first, end } = shard.range;
      const isUntouched = trays.every((tray) => tray.isRouted && tray.starts[first] === tray.starts[end]);
      return { shard, first, end, isUntouched };
    });
  }

  /** The same for long work in each of these partitions, which is worth waiting for threads to load. */
  partsFor(partitions: readonly number[]): Part[] {
    if (this.#immediate) return this.#evenParts(Math.max(1, Math.min(this.all.length, partitions.length)));
    const touched = new Set(partitions.map((partition) => this.owning(partition)));
    return this.all.map((shard) => ({ shard, ...shard.range, isUntouched: !touched.has(shard) }));
  }

  /** Cuts the partitions into about `count` parts in order, which `width` threads take in turn. */
  manyParts(count: number, width: number): Part[] {
    if (this.#immediate) return this.#evenParts(count, width);
    return this.all.flatMap((shard) => {
      const { first, end } = shard.range;
      const own = shard.isStarted ? Math.min(end - first, Math.ceil(count / this.all.length)) : 0;
      const boundary = (index: number): number => first + Math.floor((index * (end - first)) / own);
      return Array.from({ length: own }, (_, index) => ({ shard, first: boundary(index), end: boundary(index + 1) }));
    });
  }

  /** Runs a job after the earlier ones in its partitions, on whichever threads those are. */
  run<M extends Method>(
    { shard, first, end }: Part,
    method: M,
    ...args: Parameters<Shard[M]>
  ): Promise<ReturnType<Shard[M]>> {
    if (!this.#immediate || shard === this.#immediate) return shard.call(method, args);
    const [threads, tickets] = [this.#lastThreads, this.#lastTickets];
    const after: number[] = [];
    for (let partition = first; partition < end; partition++) {
      const [thread, ticket] = [threads[partition], tickets[partition]];
      const isListed = partition > first && thread === threads[partition - 1] && ticket === tickets[partition - 1];
      if (!isListed && thread !== shard.thread && !isDone(this.progress, thread, ticket)) after.push(thread, ticket);
    }
    const result = shard.call(method, args, after);
    threads.fill(shard.thread, first, end);
    tickets.fill(shard.ticket, first, end);
    return result;
  }

  /** Of the jobs that were last sent to these parts. */
  ticketsOf(parts: readonly Part[]): Tickets {
    return parts.flatMap(({ shard }) => (shard === this.#immediate ? [] : [shard.thread, shard.ticket]));
  }

  async release(states: number[], rowCount: number): Promise<unknown> {
    if (!this.#immediate) return this.all.forEach((shard) => shard.postpone('release', states, shard.range));
    const parts = this.partsOfSize(rowCount);
    return Promise.all(parts.map((part) => this.run(part, 'release', states, { first: part.first, end: part.end })));
  }

  /** Starts hashing trays before their block has a version. One message covers several, as each has a cost. */
  prepare(trays: readonly Tray[]): void {
    this.#introduce(trays);
    // A few rows are hashed sooner than a message about them is sent.
    if (
      this.failure ||
      (this.#immediate && trays.every((tray) => tray.byteLength < (MAX_IMMEDIATE_ROWS * ROW_BYTES) / 4))
    )
      return;
    for (let first = 0; first < trays.length; first += TRAYS_PER_MESSAGE) {
      const share = trays.slice(first, first + TRAYS_PER_MESSAGE);
      this.#next().send('prepare', [share.map((tray) => [tray.id, tray.generation])]);
    }
  }

  /** Resolves once the trays are routed. */
  async route(trays: readonly Tray[]): Promise<void> {
    const trayIds = this.introduce(trays);
    if (!trays.every((tray) => tray.isRouted)) await this.#next().call('route', [trayIds]);
  }

  /** The ids by which the shards know a block's trays. The calls that use them are made before the next block's. */
  introduce(trays: readonly Tray[]): number[] {
    if (++this.#clock % TRAY_MEMORY === 0) {
      for (const [id, lastUse] of this.#lastUses) if (this.#clock - lastUse >= TRAY_MEMORY) this.forget(id);
    }
    this.#introduce(trays);
    return trays.map(({ id }) => id);
  }

  forget(trayId: number): void {
    if (this.#lastUses.delete(trayId)) for (const shard of this.#handles) shard.forget(trayId);
  }

  async stop(reason: Error): Promise<void> {
    this.failure ??= reason;
    await (this.#stopped ??= Promise.all(this.#handles.map((shard) => shard.stop(reason))));
  }

  get #handles(): ShardHandle[] {
    return this.#immediate ? [...this.all, this.#immediate] : this.all;
  }

  #isIdle(): boolean {
    return this.all.every(({ thread, ticket }) => isDone(this.progress, thread, ticket));
  }

  #evenParts(count: number, width = count): Part[] {
    return Array.from({ length: count }, (_, index) => ({ shard: this.all[index % width], ...rangeOf(index, count) }));
  }

  /** Each running shard in turn, for work that any of them can do. */
  #next(): ShardHandle {
    this.widthFor(0);
    return this.all[(this.#turn = (this.#turn + 1) % Math.max(1, this.#readyCount))];
  }

  #introduce(trays: readonly Tray[]): void {
    for (const tray of trays) {
      tray.submit();
      if (!this.#lastUses.has(tray.id)) for (const shard of this.#handles) shard.introduce(tray);
      this.#lastUses.set(tray.id, this.#clock);
    }
  }
}

/** A custom hash that throws does so again in the shards, which report it. */
function tryRouting(tray: Tray, hashing: Hashing): void {
  try {
    tray.tryRoute(hashing.route);
  } catch {}
}
