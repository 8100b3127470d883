// One server of a sync: how it is asked for a chunk, and what its failures mean.
import { ProofError } from '../../errors.js';
import { MAX_CHUNK_BYTES, MAX_CHUNK_ROWS } from '../../proof/chunk.js';
import type { Commit } from '../../results.js';
import { hexAt, KEY_SPACE, type Span } from '../../snapshot/import/spans.js';
import { toHex } from '../client/answer.js';
import { SlowAnswer, Transport, type RequestError, type TransportOptions } from '../client/transport.js';
import { PATHS } from '../protocol.js';
import type { Claimant } from './claims.js';
import type { FaultKind } from './types.js';

const FIRST_PAUSE_MS = 100;
const MAX_PAUSE_MS = 5000;
const MAX_RETRY_AFTER_MS = 30_000;
/** A server that has sent no chunk in so many tries is likely a wrong address, and is not waited for. */
const FIRST_CONTACT_TRIES = 6;
const SHRINK_FACTOR = 4;
/** After an answer within this part of the timeout, the link is trusted with twice as much. */
const QUICK_SHARE = 1 / 8;
const FINAL_FAULTS: readonly FaultKind[] = ['lied', 'pruned', 'otherRoot', 'refused'];

function kindOf(error: RequestError | ProofError): FaultKind {
  if (error instanceof ProofError) return 'lied';
  const { code, status = 500, serverCode } = error;
  if (code === 'TIMED_OUT' || serverCode === 'TIMED_OUT' || status === 408) return 'stalled';
  if (status === 429 || serverCode === 'BUSY') return 'rateLimited';
  if (serverCode === 'UNKNOWN_VERSION') return 'pruned';
  if (serverCode === 'ROOT_MISMATCH') return 'otherRoot';
  return status >= 500 ? 'failed' : 'refused';
}

export class Source implements Claimant {
  readonly url: string;
  chunkWidth = 0n;
  /** Of its last request, unless that brought a chunk. */
  fault: { kind: FaultKind; message: string } | undefined;
  /** It is not asked before this time. */
  resumesAt = 0;

  readonly #transport: Transport;
  #failures = 0;
  /** Lowered for a server whose limits a whole chunk is too much for. */
  #serverLimit = MAX_CHUNK_ROWS;
  /** Lowered while a whole chunk does not arrive in time. */
  #linkLimit = MAX_CHUNK_ROWS;

  constructor(options: Omit<TransportOptions, 'maxResponseBytes'>) {
    this.#transport = new Transport({ ...options, maxResponseBytes: MAX_CHUNK_BYTES });
    this.url = String(options.url);
  }

  get isDropped(): boolean {
    return this.fault !== undefined && FINAL_FAULTS.includes(this.fault.kind);
  }

  get lastBytesAt(): number {
    return this.#transport.lastBytesAt;
  }

  get isHopeless(): boolean {
    const isSilent = this.chunkWidth === 0n && this.#failures >= FIRST_CONTACT_TRIES;
    return this.isDropped || (isSilent && this.fault?.kind === 'failed');
  }

  /** Not yet verified. */
  async fetch({ version, root }: Commit, { from, to }: Span, signal: AbortSignal): Promise<Uint8Array> {
    const range = { start: hexAt(from), end: to < KEY_SPACE ? hexAt(to - 1n) : undefined };
    for (;;) {
      const rows = Math.min(this.#serverLimit, this.#linkLimit);
      const fields = { version, root: toHex(root), ...range, limit: rows < MAX_CHUNK_ROWS ? rows : undefined };
      const quickUntil = performance.now() + QUICK_SHARE * this.#transport.timeoutMs;
      try {
        const chunk = await this.#transport.askBytes(PATHS.chunk, fields, signal);
        if (performance.now() < quickUntil) this.#linkLimit = Math.max(this.#linkLimit, 2 * rows);
        return chunk;
      } catch (error) {
        const { code, serverCode } = Object(error) as RequestError;
        if (code === 'TOO_LARGE') throw new ProofError('The answer is longer than any chunk');
        const fewer = Math.ceil(rows / SHRINK_FACTOR);
        if (serverCode === 'LIMIT_EXCEEDED') this.#serverLimit = fewer;
        // Silence is a fault, but it too may come of the size: a proxy can hold an answer back until it is whole.
        if (code === 'TIMED_OUT' || serverCode === 'TIMED_OUT') this.#linkLimit = fewer;
        if (rows === 1 || !(serverCode === 'LIMIT_EXCEEDED' || error instanceof SlowAnswer)) throw error;
      }
    }
  }

  succeed({ from, to }: Span): void {
    if (to - from > this.chunkWidth) this.chunkWidth = to - from;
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
