// The calling thread's handle on all the shards.
import { fromPlainError } from '../../errors.js';
import type { Settings } from '../options.js';
import type { Chunk } from '../staging/chunk.js';
import { configureShards } from './config.js';
import { type Host, inlineHost, ThreadHost } from './hosts.js';
import type { Method, Reply, Request, RunNumbers, Shard } from './shard.js';
import type { PartitionRange, Run } from './tree.js';

/** Many small shards keep each turn of the caller's event loop short. */
const INLINE_SHARDS = 32;
/** A chunk is forgotten after this many lists of runs without it, in case its producer is gone. */
const CHUNK_MEMORY = 256;
const CHUNKS_PER_MESSAGE = 8;

export class ShardHandle {
  readonly range: PartitionRange;
  readonly #host: Host;
  #waiting: { resolve(result: unknown): void; reject(error: Error): void }[] = [];
  #failure: Error | undefined;
  /** By chunk id; sent with the next request. */
  readonly #news = new Map<number, Request['news'][number]>();
  /** Whether it has had a request. Until then it is empty, and has no thread. */
  isStarted = false;

  constructor(range: PartitionRange, startHost: (onReply: (reply: Reply) => void) => Host) {
    this.range = range;
    this.#host = startHost((reply) => {
      const call = this.#waiting.shift();
      if (call && this.#waiting.length === 0) this.#host.setBusy(false);
      if ('error' in reply) call?.reject(fromPlainError(reply.error));
      else call?.resolve(reply.result);
    });
  }

  call<M extends Method>(method: M, ...args: Parameters<Shard[M]>): Promise<ReturnType<Shard[M]>> {
    return new Promise((resolve, reject) => {
      if (this.#failure) throw this.#failure;
      this.send(method, args);
      if (this.#waiting.push({ resolve, reject }) === 1) this.#host.setBusy(true);
    });
  }

  send(method: Method, args: unknown[]): void {
    const news = [...this.#news.values()];
    this.#news.clear();
    this.isStarted = true;
    this.#host.send({ method, args, news });
  }

  introduce({ id, buffer }: Chunk): void {
    this.#news.set(id, buffer);
  }

  forget(chunkId: number): void {
    if (this.isStarted) this.#news.set(chunkId, chunkId);
    else this.#news.delete(chunkId);
  }

  async stop(reason: Error): Promise<void> {
    this.#failure ??= reason;
    for (const call of this.#waiting.splice(0)) call.reject(this.#failure);
    this.#host.setBusy(true);
    await this.#host.stop();
  }
}

export class Shards {
  readonly all: ShardHandle[] = [];
  /** Why the shards stopped. Every call then rejects with it. */
  failure: Error | undefined;
  readonly #byPartition: ShardHandle[] = [];
  readonly #lastUses = new Map<number, number>();
  #clock = 0;
  #turn = 0;
  #stopped: Promise<unknown> | undefined;

  constructor(settings: Settings) {
    const { suite, threads } = settings;
    // One death stops them all, since the others may be waiting for a chunk that it was routing.
    const onFailure = (error: Error): void => void this.stop(error);
    try {
      for (const config of configureShards(settings, suite.isBuiltIn ? threads : INLINE_SHARDS)) {
        const shard = new ShardHandle(config.range, (onReply) =>
          suite.isBuiltIn
            ? new ThreadHost(config, { onReply, onFailure })
            : inlineHost(config, suite, { onReply, onFailure }),
        );
        this.all.push(shard);
        while (this.#byPartition.length < config.range.end) this.#byPartition.push(shard);
      }
    } catch (error) {
      onFailure(error as Error);
      throw error;
    }
  }

  get started(): ShardHandle[] {
    return this.all.filter((shard) => shard.isStarted);
  }

  owning(partition: number): ShardHandle {
    return this.#byPartition[partition];
  }

  /** Starts hashing chunks before their block has a version. One message covers several, as each has a cost. */
  prepare(chunks: readonly Chunk[]): void {
    for (const chunk of chunks) this.#introduce(chunk);
    for (let first = 0; first < chunks.length; first += CHUNKS_PER_MESSAGE) {
      const share = chunks.slice(first, first + CHUNKS_PER_MESSAGE);
      this.next().send('prepare', [share.map((chunk) => [chunk.id, chunk.generation])]);
    }
  }

  /** Each shard in turn, for work that any of them can do. */
  next(): ShardHandle {
    return this.all[(this.#turn = (this.#turn + 1) % this.all.length)];
  }

  /** The runs as the shards take them. The call that uses this must be made before the next one is described. */
  describe(runs: readonly Run[]): RunNumbers {
    if (++this.#clock % CHUNK_MEMORY === 0) this.#forgetUnused();
    const numbers = new Float64Array(3 * runs.length);
    runs.forEach(({ chunk, version, journalOffset }, i) => {
      this.#introduce(chunk);
      numbers[3 * i] = chunk.id;
      numbers[3 * i + 1] = version;
      numbers[3 * i + 2] = journalOffset;
    });
    return numbers;
  }

  async stop(reason: Error): Promise<void> {
    this.failure ??= reason;
    await (this.#stopped ??= Promise.all(this.all.map((shard) => shard.stop(reason))));
  }

  #introduce(chunk: Chunk): void {
    chunk.submit();
    if (!this.#lastUses.has(chunk.id)) for (const shard of this.all) shard.introduce(chunk);
    this.#lastUses.set(chunk.id, this.#clock);
  }

  #forgetUnused(): void {
    for (const [id, lastUse] of this.#lastUses) {
      if (this.#clock - lastUse < CHUNK_MEMORY) continue;
      this.#lastUses.delete(id);
      for (const shard of this.all) shard.forget(id);
    }
  }
}
