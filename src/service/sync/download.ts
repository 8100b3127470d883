// Sync lets a new node take a state from servers that it does not trust. The key space is shared out among them, each
// chunk is verified against the trusted root as it comes, and what a server fails to deliver goes to another. One
// honest server is therefore enough. This file fills an import's gaps from all of them at once.
import { setMaxListeners } from 'node:events';
import { setTimeout as sleep } from 'node:timers/promises';
import { ProofError } from '../../errors.js';
import { defer } from '../../runtime/promises.js';
import type { Importer, Target } from '../../snapshot/import/importer.js';
import type { Span } from '../../snapshot/import/spans.js';
import { RequestError } from '../client/transport.js';
import { Claims, type Claim } from './claims.js';
import { Peers } from './peers.js';
import { SyncServer } from './source.js';
import type { ServerOptions } from './types.js';

/** With two, a server cuts one chunk while the other travels. */
const REQUESTS_PER_SERVER = 2;
/** How long requests that are no longer needed may go on, so that a slow server is told from one that stalls or lies. */
const GRACE_MS = 3000;
const IDLE_MS = 10;

export class Download {
  readonly peers: Peers<SyncServer>;

  readonly #target: Target;
  readonly #claims = new Claims();
  readonly #outcome = defer<void>();
  /** The first ends pauses and new requests, the second those under way. */
  readonly #over = new AbortController();
  readonly #cut = new AbortController();

  constructor(target: Target, options: ServerOptions) {
    this.#target = target;
    this.peers = new Peers(options, (each) => new SyncServer(each), {
      action: `sync version ${target.version}`,
      pruned: 'every server has pruned it, or has not reached it. Pick a version that they hold',
      otherRoot: 'every server has another root for it',
      lied: `no server's chunks lead to the root. Is the hash suite right? This sync uses ${target.suite.name}`,
      otherwise: 'no server gives the rest. A new sync keeps what has come',
    });
    setMaxListeners(0, this.#over.signal, this.#cut.signal);
  }

  /** Nothing is still running when it settles. */
  async run(importer: Importer): Promise<void> {
    const { signal } = this.#target;
    signal?.throwIfAborted();
    if (importer.gaps.length === 0) return;
    const abort = (): void => this.#cut.abort(signal?.reason);
    signal?.addEventListener('abort', abort);
    this.#cut.signal.addEventListener('abort', () => this.#outcome.reject(this.#cut.signal.reason));
    const endWatch = this.peers.watch(this.#outcome.reject);
    const askers = Array.from({ length: REQUESTS_PER_SERVER }, () => this.peers.all).flat();
    const ended = Promise.all(askers.map((source) => this.#ask(source, importer).catch(this.#outcome.reject)));
    let grace: NodeJS.Timeout | undefined;
    try {
      await this.#outcome.promise;
      grace = setTimeout(() => this.#cut.abort(), GRACE_MS);
    } catch (error) {
      this.#cut.abort();
      throw error;
    } finally {
      endWatch();
      this.#over.abort();
      await ended;
      clearTimeout(grace);
      signal?.removeEventListener('abort', abort);
    }
    signal?.throwIfAborted();
  }

  async #ask(source: SyncServer, importer: Importer): Promise<void> {
    const { signal } = this.#over;
    for (let reached: bigint | undefined; !signal.aborted && !source.isDropped && importer.gaps.length > 0;) {
      const pauseMs = source.resumesAt - performance.now();
      const claim = pauseMs > 0 ? undefined : this.#claims.take(importer.gaps, source, reached);
      if (!claim) {
        await sleep(Math.max(pauseMs, IDLE_MS), undefined, { signal }).catch(() => undefined);
        continue;
      }
      try {
        reached = await this.#fill(source, claim, importer);
      } finally {
        this.#claims.release(claim);
      }
    }
  }

  /** Resolves to where the chunk ends, if one came. */
  async #fill(source: SyncServer, claim: Claim, importer: Importer): Promise<bigint | undefined> {
    let chunk: Uint8Array;
    let span: Span;
    try {
      chunk = await source.fetch(this.#target, claim, this.#cut.signal);
      span = importer.verifyFrom(chunk, claim.from);
    } catch (error) {
      this.#handle(source, error, importer.gaps.length === 0);
      return undefined;
    }
    source.succeed(span);
    if (this.#over.signal.aborted) return undefined;
    await importer.keep(chunk, span);
    this.peers.noteProgress();
    if (importer.gaps.length === 0) this.#outcome.resolve();
    return span.to;
  }

  #handle(source: SyncServer, error: unknown, isComplete: boolean): void {
    if (this.#cut.signal.aborted) {
      if (isComplete && !this.#target.signal?.aborted)
        this.peers.name(source, 'stalled', 'A request was never answered');
      return;
    }
    if (!(error instanceof RequestError || error instanceof ProofError)) throw error;
    this.peers.name(source, source.fail(error), error.message);
    if (!isComplete) this.peers.throwIfLost();
  }
}
