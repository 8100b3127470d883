// Fetches JSON or bytes from a server that is not trusted: within a time, up to a size, and from no other address.
import { checkInteger, describe } from '../../commitment/guards.js';
import { ByteWriter } from '../../commitment/varint.js';
import { AldbaranError, ProofError, typeError, type ErrorCode } from '../../errors.js';
import { unlessAborted } from '../../runtime/abortable.js';
import { MAX_TIMEOUT_MS } from '../protocol.js';

export interface TransportOptions {
  /** The server, with the prefix of its routes if they have one. */
  url: string | URL;
  /** For each request, to the last byte of its answer. 30 s by default. */
  timeoutMs?: number;
  /** For each answer, in which a value takes twice its length. 32 MiB by default. */
  maxResponseBytes?: number;
  /** Sent with each request. */
  headers?: Record<string, string>;
  fetch?: typeof fetch;
}

export type Fields = Record<string, string | number | boolean | string[] | undefined>;

/** Proxies commonly allow 4 to 8 KiB. A longer request goes by POST. */
const MAX_QUERY_LENGTH = 2000;
const MAX_REFUSAL_BYTES = 4096;
const MAX_QUOTED_LENGTH = 300;

/** No answer came. What the server says of why cannot be verified, and never shows that a key is absent. */
export class RequestError extends AldbaranError {
  override name = 'RequestError';
  /** The HTTP status of a refusal. */
  status: number | undefined;
  /** The server's own code, such as UNKNOWN_VERSION or RATE_LIMITED. */
  serverCode: string | undefined;
  retryAfterMs: number | undefined;

  constructor(message: string, code: ErrorCode = 'REQUEST_FAILED', options?: ErrorOptions) {
    super(code, message, options);
  }
}

/** The time ran out while bytes were still coming, so a shorter answer may get through. */
export class SlowAnswer extends RequestError {}

function baseOf(url: string | URL): string {
  const page = (globalThis as { location?: { href: string } }).location?.href;
  const isUrl = (typeof url === 'string' || url instanceof URL) && URL.canParse(String(url), page);
  const parsed = isUrl ? new URL(url, page) : undefined;
  if (!parsed || !/^https?:$/.test(parsed.protocol)) {
    throw typeError(`url must start with http:// or https://, got ${describe(url)}`);
  }
  if (parsed.search || parsed.hash || parsed.username || parsed.password) {
    throw typeError('url must have no query, fragment or credentials; pass credentials in headers');
  }
  return parsed.origin + parsed.pathname.replace(/\/$/, '');
}

/** `undefined` if the body is longer than `maxBytes` once decompressed. */
async function readBytes(
  response: Response,
  maxBytes: number,
  signal: AbortSignal,
  onBytes?: () => void,
): Promise<Uint8Array | undefined> {
  if (Number(response.headers.get('content-length')) > maxBytes) return undefined;
  const reader = response.body?.getReader();
  // Node's fetch can lose its signal to the garbage collector, and a body that stalls would then never end.
  signal.addEventListener('abort', () => void reader?.cancel().catch(() => undefined));
  signal.throwIfAborted();
  const body = new ByteWriter();
  for (let piece = await reader?.read(); piece && !piece.done; piece = await reader?.read()) {
    if (body.length + piece.value.length > maxBytes) return undefined;
    body.bytes(piece.value);
    onBytes?.();
  }
  signal.throwIfAborted();
  return body.written;
}

function parseObject(body: Uint8Array | undefined): Record<string, unknown> | undefined {
  try {
    const parsed: unknown = JSON.parse(new TextDecoder().decode(body));
    return typeof parsed === 'object' && parsed !== null ? (parsed as Record<string, unknown>) : undefined;
  } catch {
    return undefined;
  }
}

async function refusalOf(response: Response, signal: AbortSignal): Promise<RequestError> {
  const { code, message } = parseObject(await readBytes(response, MAX_REFUSAL_BYTES, signal)) ?? {};
  // The words are a stranger's, and may end up on a terminal.
  const words = typeof message === 'string' ? `: ${message.slice(0, MAX_QUOTED_LENGTH).replace(/[^ -~]/g, '?')}` : '';
  const error = new RequestError(`The server answered ${response.status}${words}`);
  const retryAfter = response.headers.get('retry-after') ?? '';
  error.status = response.status;
  if (typeof code === 'string' && /^[A-Z_]{1,40}$/.test(code)) error.serverCode = code;
  if (/^\d{1,5}$/.test(retryAfter)) error.retryAfterMs = 1000 * Number(retryAfter);
  return error;
}

/** A browser hides a redirect's status, and a caller's `fetch` may have followed it all the same. */
function isRedirect({ type, status, redirected }: Response): boolean {
  return type === 'opaqueredirect' || redirected || (status >= 300 && status < 400);
}

export class Transport {
  /** When a part of an answer last came, by `performance.now()`. */
  lastBytesAt = -Infinity;
  readonly timeoutMs: number;
  readonly #base: string;
  readonly #advice: string;
  readonly #maxResponseBytes: number;
  readonly #headers: Headers;
  readonly #fetch: typeof fetch;
  /**
   * A browser would serve a rejected answer again from its cache, for good. `no-cache` replaces it there, unless the
   * server confirms its entity tag; then `no-store` goes around it. Cloudflare's workerd knows no other mode.
   */
  #cacheMode: 'no-cache' | 'no-store' | undefined;

  /** `advice` is added to the message of each proof that is rejected. */
  constructor(
    { url, timeoutMs = 30_000, maxResponseBytes = 32 * 2 ** 20, headers, fetch = globalThis.fetch }: TransportOptions,
    advice = '',
  ) {
    checkInteger('timeoutMs', timeoutMs, 1, MAX_TIMEOUT_MS);
    checkInteger('maxResponseBytes', maxResponseBytes, 1);
    if (typeof fetch !== 'function') throw typeError(`fetch must be a function, got ${describe(fetch)}`);
    this.#base = baseOf(url);
    this.#advice = advice;
    this.timeoutMs = timeoutMs;
    this.#maxResponseBytes = maxResponseBytes;
    try {
      this.#headers = new Headers(headers);
    } catch {
      throw typeError('headers must be an object of valid HTTP header names and values');
    }
    // A browser's fetch refuses to be called as a method of anything else.
    this.#fetch = (...request) => fetch(...request);
  }

  /** Returns what `verify` makes of the answer. */
  async ask<T>(
    path: string,
    fields: Fields,
    signal: AbortSignal | undefined,
    verify: (answer: Record<string, unknown>) => T,
  ): Promise<T> {
    const body = await this.askBytes(path, fields, signal);
    try {
      const answer = parseObject(body);
      if (!answer) throw new RequestError(`The answer from ${this.#base} is no JSON object; is that a proof server?`);
      return verify(answer);
    } catch (error) {
      this.#cacheMode = this.#cacheMode ? 'no-store' : 'no-cache';
      throw error instanceof ProofError ? new ProofError(error.message + this.#advice) : error;
    }
  }

  async askBytes(path: string, fields: Fields, signal: AbortSignal | undefined): Promise<Uint8Array> {
    signal?.throwIfAborted();
    const controller = new AbortController();
    const abort = (): void => controller.abort();
    const timer = setTimeout(abort, this.timeoutMs);
    let bytesAt = -Infinity;
    const onBytes = (): void => void (this.lastBytesAt = bytesAt = performance.now());
    signal?.addEventListener('abort', abort);
    try {
      const response = await unlessAborted(this.#send(path, fields, controller.signal), controller.signal);
      if (isRedirect(response)) throw new RequestError(`${this.#base} answered with a redirect, which is not followed`);
      if (response.status !== 200) throw await refusalOf(response, controller.signal);
      const body = await readBytes(response, this.#maxResponseBytes, controller.signal, onBytes);
      if (body !== undefined) return body;
      const problem = `The answer is longer than ${this.#maxResponseBytes} bytes`;
      throw new RequestError(`${problem}; raise maxResponseBytes`, 'TOO_LARGE');
    } catch (cause) {
      signal?.throwIfAborted();
      if (cause instanceof RequestError) throw cause;
      if (controller.signal.aborted) {
        const limit = `within ${this.timeoutMs} ms`;
        const wasFlowing = performance.now() - bytesAt < this.timeoutMs / 2;
        if (wasFlowing)
          throw new SlowAnswer(`${this.#base} did not finish its answer ${limit}; raise the timeout`, 'TIMED_OUT');
        throw new RequestError(`${this.#base} did not answer ${limit}`, 'TIMED_OUT');
      }
      const reason = (cause as Error | undefined)?.cause ?? cause;
      throw new RequestError(`The request to ${this.#base} failed: ${String(reason)}`, 'REQUEST_FAILED', { cause });
    } finally {
      clearTimeout(timer);
      signal?.removeEventListener('abort', abort);
      // Drops the rest of a body that was not read to its end.
      abort();
    }
  }

  #send(path: string, fields: Fields, signal: AbortSignal): Promise<Response> {
    const headers = new Headers(this.#headers);
    // workerd refuses `redirect: 'error'`.
    const init = { headers, signal, redirect: 'manual', ...(this.#cacheMode && { cache: this.#cacheMode }) } as const;
    // Only a table's name needs escaping. A list is of hex, and keeps its commas.
    const spell = (field: Fields[string]): unknown => (typeof field === 'string' ? encodeURIComponent(field) : field);
    const pairs = Object.entries(fields).flatMap(([name, field]) =>
      field === undefined ? [] : `${name}=${spell(field)}`,
    );
    const query = pairs.join('&');
    if (query.length <= MAX_QUERY_LENGTH) return this.#fetch(`${this.#base}${path}?${query}`, init);
    headers.set('content-type', 'application/json');
    return this.#fetch(this.#base + path, { ...init, method: 'POST', body: JSON.stringify(fields) });
  }
}
