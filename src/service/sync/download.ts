// Fills an import's gaps from several servers at once.
import { setMaxListeners } from 'node:events';
import { setTimeout as sleep } from 'node:timers/promises';
import { AldbaranError, ProofError, type ErrorCode } from '../../errors.js';
import { defer } from '../../runtime/promises.js';
import type { Importer, Target } from '../../snapshot/import/importer.js';
import type { Span } from '../../snapshot/import/spans.js';
import { RequestError } from '../client/transport.js';
import { Claims, type Claim } from './claims.js';
import type { Source } from './source.js';
import type { FaultKind, ServerFault, SyncOptions } from './types.js';

/** With two, a server cuts one chunk while the other travels. */
const REQUESTS_PER_SERVER = 2;
/** How long requests that are no longer needed may go on, so that a slow server is told from one that stalls or lies. */
const GRACE_MS = 3000;
const IDLE_MS = 10;
const WATCH_MS = 50;

/** Why the sync failed, where every server has the same fault. */
const VERDICTS: Partial<Record<FaultKind, [ErrorCode, string]>> = {
  pruned: ['UNKNOWN_VERSION', 'every server has pruned it, or has not reached it. Pick a version that they hold'],
  otherRoot: ['ROOT_MISMATCH', 'every server has another root for it'],
  lied: ['INVALID_PROOF', "no server's chunks lead to the root. Is the hash suite right?"],
};

export class Download {
  readonly faults: ServerFault[] = [];

  readonly #target: Target;
  readonly #sources: readonly Source[];
  readonly #giveUpMs: number;
  readonly #onFault: SyncOptions['onFault'];
  readonly #claims = new Claims();
  readonly #outcome = defer<void>();
  /** The first ends pauses and new requests, the second those under way. */
  readonly #over = new AbortController();
  readonly #cut = new AbortController();
  #lastChunkAt = 0;

  constructor(target: Target, sources: readonly Source[], giveUpMs: number, onFault: SyncOptions['onFault']) {
    this.#target = target;
    this.#sources = sources;
    this.#giveUpMs = giveUpMs;
    this.#onFault = onFault;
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
    this.#lastChunkAt = performance.now();
    const askers = Array.from({ length: REQUESTS_PER_SERVER }, () => this.#sources).flat();
    const ended = Promise.all(askers.map((source) => this.#ask(source, importer).catch(this.#outcome.reject)));
    const watch = setInterval(() => this.#watch(), WATCH_MS);
    let grace: NodeJS.Timeout | undefined;
    try {
      await this.#outcome.promise;
      grace = setTimeout(() => this.#cut.abort(), GRACE_MS);
    } catch (error) {
      this.#cut.abort();
      throw error;
    } finally {
      clearInterval(watch);
      this.#over.abort();
      await ended;
      clearTimeout(grace);
      signal?.removeEventListener('abort', abort);
    }
    signal?.throwIfAborted();
  }

  async #ask(source: Source, importer: Importer): Promise<void> {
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
  async #fill(source: Source, claim: Claim, importer: Importer): Promise<bigint | undefined> {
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
    this.#lastChunkAt = performance.now();
    if (importer.gaps.length === 0) this.#outcome.resolve();
    return span.to;
  }

  #handle(source: Source, error: unknown, isComplete: boolean): void {
    if (this.#cut.signal.aborted) {
      if (isComplete && !this.#target.signal?.aborted) this.#name(source, 'stalled', 'A request was never answered');
      return;
    }
    if (!(error instanceof RequestError || error instanceof ProofError)) throw error;
    this.#name(source, source.fail(error), error.message);
    if (!isComplete && this.#sources.every((each) => this.#isLost(each, this.#lastChunkAt))) throw this.#failure();
  }

  #isLost({ isHopeless, fault }: Source, lastHopeAt: number): boolean {
    return isHopeless || (fault !== undefined && performance.now() - lastHopeAt >= this.#giveUpMs);
  }

  /** Gives up during a pause or a silent request too. An answer that is coming in may run to its end or its timeout. */
  #watch(): void {
    const isLost = (source: Source): boolean => this.#isLost(source, Math.max(this.#lastChunkAt, source.lastBytesAt));
    if (this.#sources.every(isLost)) this.#outcome.reject(this.#failure());
  }

  #name({ url }: Source, kind: FaultKind, message: string): void {
    if (this.faults.some((fault) => fault.url === url && fault.kind === kind)) return;
    this.faults.push({ url, kind, message });
    this.#onFault?.({ url, kind, message });
  }

  #failure(): Error {
    const faults = this.#sources.map(({ url, fault }) => ({ url, ...fault! }));
    const shared = faults.every(({ kind }) => kind === faults[0].kind) ? VERDICTS[faults[0].kind] : undefined;
    const [code, reason] = shared ?? ['REQUEST_FAILED', 'no server gives the rest. A new sync keeps what has come'];
    const lines = faults.map(({ url, kind, message }) => `\n  ${url} (${kind}): ${message}`);
    const { version, suite } = this.#target;
    const verdict = code === 'INVALID_PROOF' ? `${reason} This sync uses ${suite.name}` : reason;
    const error = new AldbaranError(code, `Could not sync version ${version}: ${verdict}${lines.join('')}`);
    return Object.assign(error, { faults: this.faults });
  }
}
