// The servers of one sync or catch-up: what each one's failures mean, and when none is left to hope for.
import { checkInteger, checkListener, describe } from '../../commitment/guards.js';
import { AldbaranError, ProofError, rangeError, typeError, type ErrorCode } from '../../errors.js';
import { Transport, type RequestError, type TransportOptions } from '../client/transport.js';
import type { FaultKind, ServerFault, ServerOptions } from './types.js';

export const SERVER_OPTIONS = ['urls', 'onFault', 'timeoutMs', 'giveUpMs', 'headers', 'fetch'];

const MAX_SERVERS = 64;
const FIRST_PAUSE_MS = 100;
const MAX_PAUSE_MS = 5000;
const MAX_RETRY_AFTER_MS = 30_000;
const WATCH_MS = 50;
/** A server that has not answered in so many tries is likely a wrong address, and is not waited for. */
const FIRST_CONTACT_TRIES = 6;
const FINAL_FAULTS: readonly FaultKind[] = ['lied', 'pruned', 'otherRoot', 'refused'];

/** The error's code, where every server has the same fault. */
const CODES: Partial<Record<FaultKind, ErrorCode>> = {
  pruned: 'UNKNOWN_VERSION',
  otherRoot: 'ROOT_MISMATCH',
  lied: 'INVALID_PROOF',
};

/** What was being done, and why it failed: where every server has that fault, or else. */
export type Verdicts = { action: string; otherwise: string } & Partial<Record<FaultKind, string>>;

function kindOf(error: RequestError | ProofError): FaultKind {
  if (error instanceof ProofError) return 'lied';
  const { code, status = 500, serverCode } = error;
  if (code === 'TIMED_OUT' || serverCode === 'TIMED_OUT' || status === 408) return 'stalled';
  if (status === 429 || serverCode === 'BUSY') return 'rateLimited';
  if (serverCode === 'UNKNOWN_VERSION') return 'pruned';
  if (serverCode === 'ROOT_MISMATCH') return 'otherRoot';
  return status >= 500 ? 'failed' : 'refused';
}

export class Peer {
  readonly url: string;
  readonly transport: Transport;
  /** Of its last request, unless that succeeded. */
  fault: { kind: FaultKind; message: string } | undefined;
  /** It is not asked before this time. */
  resumesAt = 0;
  #failures = 0;
  #hasAnswered = false;

  constructor(options: TransportOptions) {
    this.transport = new Transport(options);
    this.url = String(options.url);
  }

  get isDropped(): boolean {
    return this.fault !== undefined && FINAL_FAULTS.includes(this.fault.kind);
  }

  get isHopeless(): boolean {
    const isSilent = !this.#hasAnswered && this.#failures >= FIRST_CONTACT_TRIES;
    return this.isDropped || (isSilent && this.fault?.kind === 'failed');
  }

  recover(): void {
    this.#hasAnswered = true;
    if (this.isDropped) return;
    this.fault = undefined;
    this.#failures = 0;
  }

  fail(error: RequestError | ProofError): FaultKind {
    const kind = kindOf(error);
    if (!this.isDropped) this.fault = { kind, message: error.message };
    const now = performance.now();
    // Requests that were under way together count as one try.
    if (now < this.resumesAt) return kind;
    const pauseMs = Math.min(FIRST_PAUSE_MS * 2 ** this.#failures++, MAX_PAUSE_MS);
    const askedMs = Math.min((error as RequestError).retryAfterMs ?? 0, MAX_RETRY_AFTER_MS);
    this.resumesAt = now + Math.max(pauseMs, askedMs);
    return kind;
  }
}

export class Peers<Each extends Peer> {
  readonly all: readonly Each[];
  readonly faults: ServerFault[] = [];
  readonly #giveUpMs: number;
  readonly #onFault: ServerOptions['onFault'];
  readonly #verdicts: Verdicts;
  #progressAt = 0;

  constructor(options: ServerOptions, create: (options: TransportOptions) => Each, verdicts: Verdicts) {
    const { urls, giveUpMs = 30_000, onFault, timeoutMs, headers, fetch } = options;
    checkInteger('giveUpMs', giveUpMs, 0);
    checkListener('onFault', onFault);
    if (!Array.isArray(urls)) throw typeError(`urls must be an array of servers' URLs, got ${describe(urls)}`);
    const peers = Array.from(urls, (url: string | URL) => create({ url, timeoutMs, headers, fetch }));
    this.all = [...new Map(peers.map((peer) => [peer.url, peer])).values()];
    if (this.all.length < 1 || this.all.length > MAX_SERVERS) {
      throw rangeError(`urls must name 1 to ${MAX_SERVERS} servers, got ${this.all.length}`);
    }
    this.#giveUpMs = giveUpMs;
    this.#onFault = onFault;
    this.#verdicts = verdicts;
  }

  noteProgress(): void {
    this.#progressAt = performance.now();
  }

  name({ url }: Peer, kind: FaultKind, message: string): void {
    if (this.faults.some((fault) => fault.url === url && fault.kind === kind)) return;
    this.faults.push({ url, kind, message });
    this.#onFault?.({ url, kind, message });
  }

  /** After a failure. */
  throwIfLost(): void {
    if (this.all.every((peer) => this.#isLost(peer, this.#progressAt))) throw this.#failure();
  }

  /**
   * Starts the clock, and gives up during a pause or a silent request too. An answer that is coming in may run to its
   * end or its timeout. Returns what ends the watch.
   */
  watch(giveUp: (failure: Error) => void): () => void {
    this.noteProgress();
    const isLost = (peer: Peer): boolean => this.#isLost(peer, Math.max(this.#progressAt, peer.transport.lastBytesAt));
    const timer = setInterval(() => this.all.every(isLost) && giveUp(this.#failure()), WATCH_MS);
    return () => clearInterval(timer);
  }

  #isLost({ isHopeless, fault }: Peer, lastHopeAt: number): boolean {
    return isHopeless || (fault !== undefined && performance.now() - lastHopeAt >= this.#giveUpMs);
  }

  #failure(): Error {
    const faults = this.all.map(({ url, fault }) => ({ url, ...fault! }));
    const shared = faults.every(({ kind }) => kind === faults[0].kind) ? faults[0].kind : 'failed';
    const { action, [shared]: reason = this.#verdicts.otherwise } = this.#verdicts;
    const lines = faults.map(({ url, kind, message }) => `\n  ${url} (${kind}): ${message}`);
    const error = new AldbaranError(
      CODES[shared] ?? 'REQUEST_FAILED',
      `Could not ${action}: ${reason}${lines.join('')}`,
    );
    return Object.assign(error, { faults: this.faults });
  }
}
