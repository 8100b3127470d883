// One server of a sync: how it is asked for a chunk.
import { ProofError } from '../../errors.js';
import { MAX_CHUNK_BYTES, MAX_CHUNK_ROWS } from '../../proof/chunk.js';
import type { Commit } from '../../results.js';
import { hexAt, KEY_SPACE, type Span } from '../../snapshot/import/spans.js';
import { toHex } from '../client/answer.js';
import { SlowAnswer, type RequestError, type TransportOptions } from '../client/transport.js';
import { PATHS } from '../protocol.js';
import type { Claimant } from './claims.js';
import { Peer } from './peers.js';

const SHRINK_FACTOR = 4;
/** After an answer within this part of the timeout, the link is trusted with twice as much. */
const QUICK_SHARE = 1 / 8;

export class SyncServer extends Peer implements Claimant {
  chunkWidth = 0n;

  /** Lowered for a server whose limits a whole chunk is too much for. */
  #serverLimit = MAX_CHUNK_ROWS;
  /** Lowered while a whole chunk does not arrive in time. */
  #linkLimit = MAX_CHUNK_ROWS;

  constructor(options: TransportOptions) {
    super({ ...options, maxResponseBytes: MAX_CHUNK_BYTES });
  }

  /** Not yet verified. */
  async fetch({ version, root }: Commit, { from, to }: Span, signal: AbortSignal): Promise<Uint8Array> {
    const range = { start: hexAt(from), end: to < KEY_SPACE ? hexAt(to - 1n) : undefined };
    for (;;) {
      const rows = Math.min(this.#serverLimit, this.#linkLimit);
      const fields = { version, root: toHex(root), ...range, limit: rows < MAX_CHUNK_ROWS ? rows : undefined };
      const quickUntil = performance.now() + QUICK_SHARE * this.transport.timeoutMs;
      try {
        const chunk = await this.transport.askBytes(PATHS.chunk, fields, signal);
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
    this.recover();
  }
}
