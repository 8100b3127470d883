// The calling thread's line to one shard.
import { fromPlainError } from '../../errors.js';
import type { Tray } from '../staging/tray.js';
import type { Host } from './hosts.js';
import type { Tickets } from './progress.js';
import type { Call, Method, Reply, Request, Shard } from './shard.js';
import type { PartitionRange } from './tree.js';

const MAX_POSTPONED_CALLS = 256;
const NO_TICKETS: Tickets = [];

export class ShardHandle {
  readonly thread: number;
  readonly range: PartitionRange;
  readonly host: Host;
  /** As of its last reply. */
  hashCount = 0;
  /** How many calls it has been sent. It wraps around. */
  ticket = 0;
  /** Whether it has had a request. Until then it has nothing. */
  isStarted = false;
  #waiting: { resolve(result: unknown): void; reject(error: Error): void }[] = [];
  #failure: Error | undefined;
  #forgottenCount = 0;
  /** By tray id; sent with the next request. */
  readonly #news = new Map<number, Request['news'][number]>();
  readonly #postponed: Call[] = [];

  constructor(thread: number, range: PartitionRange, startHost: (onReply: (reply: Reply) => void) => Host) {
    this.thread = thread;
    this.range = range;
    this.host = startHost((reply) => {
      const call = this.#waiting.shift();
      this.hashCount = reply.hashCount;
      if (call && this.#waiting.length === 0) this.host.setBusy(false);
      if ('error' in reply) call?.reject(fromPlainError(reply.error));
      else call?.resolve(reply.result);
    });
  }

  call<M extends Method>(method: M, args: Parameters<Shard[M]>, after = NO_TICKETS): Promise<ReturnType<Shard[M]>> {
    return new Promise((resolve, reject) => {
      if (this.#failure) throw this.#failure;
      this.send(method, args, after);
      this.ticket = (this.ticket + 1) | 0;
      if (this.#waiting.push({ resolve, reject }) === 1) this.host.setBusy(true);
    });
  }

  /** For a call that only renames what the shard has, and that no other thread waits for. */
  postpone<M extends Method>(method: M, ...args: Parameters<Shard[M]>): void {
    if (!this.isStarted || this.#failure) return;
    if (this.#postponed.push({ method, args }) >= MAX_POSTPONED_CALLS) this.send('prepare', [[]]);
  }

  send(method: Method, args: unknown[], after = NO_TICKETS): void {
    const news = [...this.#news.values()];
    this.#news.clear();
    this.isStarted = true;
    this.host.send({ method, args, news, postponed: this.#postponed.splice(0), after });
  }

  introduce({ id, buffer }: Tray): void {
    this.#news.set(id, buffer);
  }

  forget(trayId: number): void {
    if (this.isStarted) this.#news.set(trayId, trayId);
    else this.#news.delete(trayId);
    // A shard that gets no work must still let go of them.
    if (this.isStarted && !this.#failure && ++this.#forgottenCount % MAX_POSTPONED_CALLS === 0)
      this.send('prepare', [[]]);
  }

  async stop(reason: Error): Promise<void> {
    this.#failure ??= reason;
    for (const call of this.#waiting.splice(0)) call.reject(this.#failure);
    this.host.setBusy(true);
    await this.host.stop();
  }
}
