// Answers a light query at once, and sends a heavy one to a pool of threads, so that it stalls no other.
import type { ServerResponse } from 'node:http';
import { setImmediate } from 'node:timers/promises';
import { AldbaranError } from '../../errors.js';
import type { Commit } from '../../results.js';
import { ThreadPool } from '../../runtime/pool.js';
import { TOO_HEAVY } from './budget.js';
import { Responder, type ResponderSettings } from './responder.js';
import type { Answer, Query } from './query.js';
import { problemOf, Refusal, type Problem } from './refusal.js';
import type { HeavyQuery } from './worker.js';

/** A turn's answers leave together, so a longer one would keep its clients waiting. */
const QUERIES_PER_TURN = 8;

export class Dispatcher {
  /** Queued or running. */
  pendingHeavy = 0;
  totalHeavy = 0;
  unsentBytes = 0;

  readonly #settings: ResponderSettings;
  readonly #workers: number;
  readonly #responder: Responder;
  readonly #pool: ThreadPool<HeavyQuery, Answer<Uint8Array> | Problem> | undefined;
  #turn: { start: Promise<void>; size: number } | undefined;
  #isClosed = false;

  constructor(settings: ResponderSettings, workers: number) {
    this.#settings = settings;
    this.#workers = workers;
    if (workers > 0) this.#pool = new ThreadPool('service/http/worker.js', workers);
    this.#responder = new Responder(settings);
  }

  latest(): Commit | undefined {
    return this.#responder.latest();
  }

  /** A heavy answer counts as unsent until `response` closes. */
  async run(query: Query, response: ServerResponse): Promise<Answer | Problem> {
    try {
      await this.#joinTurn();
      return await this.#responder.answer(query, this.#workers > 0);
    } catch (error) {
      return error === TOO_HEAVY ? this.#runHeavy(query, response).catch(problemOf) : problemOf(error);
    }
  }

  /** Queries that arrive together go to the reader together, and so share one look at the directory. */
  #joinTurn(): Promise<void> {
    if (this.#turn && this.#turn.size++ < QUERIES_PER_TURN) return this.#turn.start;
    const start = setImmediate().then(() => {
      if (this.#turn?.start === start) this.#turn = undefined;
    });
    this.#turn = { start, size: 1 };
    return start;
  }

  async #runHeavy(query: Query, response: ServerResponse): Promise<Answer | Problem> {
    const { maxQueued } = this.#settings.limits;
    if (this.pendingHeavy >= this.#workers + maxQueued) {
      throw new Refusal('BUSY', `All workers are busy and ${maxQueued} heavy queries are waiting; try again shortly`);
    }
    this.#checkUnsent();
    const outcome = await this.#runOnWorker(query);
    if ('body' in outcome && !response.closed) {
      this.#checkUnsent();
      const { length } = outcome.body;
      this.unsentBytes += length;
      response.once('close', () => (this.unsentBytes -= length));
    }
    return outcome;
  }

  #checkUnsent(): void {
    if (this.unsentBytes <= this.#settings.limits.maxUnsentBytes) return;
    throw new Refusal('BUSY', 'Too many large answers are still being sent; try again shortly');
  }

  async #runOnWorker(query: Query): Promise<Answer<Uint8Array> | Problem> {
    if (this.#isClosed) throw new AldbaranError('CLOSED', 'The server is closed');
    const { maxQueryMs } = this.#settings.limits;
    // Aborting a running task ends its thread, and the pool starts another.
    const deadline = new AbortController();
    const timer = setTimeout(() => deadline.abort(), maxQueryMs);
    this.pendingHeavy++;
    this.totalHeavy++;
    try {
      return await this.#pool!.run({ settings: this.#settings, query }, { signal: deadline.signal });
    } catch (error) {
      if (!deadline.signal.aborted) throw new AldbaranError('WORKER_FAILED', `A worker failed: ${String(error)}`);
      throw new Refusal('TIMED_OUT', `The query did not end within ${maxQueryMs} ms; ask for less, or try again later`);
    } finally {
      clearTimeout(timer);
      this.pendingHeavy--;
    }
  }

  async close(): Promise<void> {
    this.#isClosed = true;
    this.#responder.close();
    await this.#pool?.close();
  }
}
