// The proof server on a Fastify instance of its own.
import { setTimeout } from 'node:timers/promises';
import Fastify, { type FastifyInstance, type FastifyServerOptions } from 'fastify';
import { checkNoArguments, checkNoOptions } from '../../commitment/extras.js';
import { checkInteger, checkOptions, describe } from '../../commitment/guards.js';
import { typeError } from '../../errors.js';
import { MAX_TIMEOUT_MS } from '../protocol.js';
import { DEFAULT_GRACE_MS, DEFAULT_HOST, DEFAULT_PORT, MAX_PORT, resolveLimits } from './limits.js';
import { PLUGIN_OPTIONS, proofRoutes, type ProofRoutesOptions } from './plugin.js';
import { problemOf, Refusal, sendProblem } from './refusal.js';

/** For `serve`. */
export interface ServeOptions extends ProofRoutesOptions {
  /** 127.0.0.1 by default. */
  host?: string;
  /** 0 takes any free port. */
  port?: number;
  /** The addresses or subnets of proxies whose X-Forwarded-For names the client, for the rate limit. */
  trustProxy?: string | string[];
  /** How long `close` waits for requests under way. 10 s by default. */
  graceMs?: number;
  /** Fastify's option. By default warnings and errors go to stderr. */
  logger?: FastifyServerOptions['logger'];
}

/** A running server, as `serve` gives it. */
export interface ProofServer extends AsyncDisposable {
  /** Such as http://127.0.0.1:7450, with the port that was really taken. */
  readonly url: string;
  /** Refuses new requests, lets those under way finish, and frees the port, the threads and the files. */
  close(): Promise<void>;
}

const RECEIVE_TIMEOUT_MS = 30_000;
const DRAIN_POLL_MS = 10;

/** Node takes a connection for idle once its answer is queued, so closing it then would cut a long one short. */
function drainOnClose(app: FastifyInstance, graceMs: number): void {
  const unfinished = new Set<object>();
  let isClosing = false;
  app.addHook('onRequest', (_request, reply, done) => {
    if (isClosing) return sendProblem(reply, new Refusal('BUSY', 'The server is shutting down').problem);
    unfinished.add(reply);
    reply.raw.on('close', () => unfinished.delete(reply));
    done();
  });
  app.addHook('preClose', async () => {
    isClosing = true;
    const deadline = performance.now() + graceMs;
    while (unfinished.size > 0 && performance.now() < deadline) await setTimeout(DRAIN_POLL_MS);
  });
}

function answerStrays(app: FastifyInstance): void {
  app.setNotFoundHandler((_request, reply) => {
    sendProblem(reply, new Refusal('NOT_FOUND', 'There is no such route; /openapi.json lists them').problem);
  });
  app.setErrorHandler((error: Error & { statusCode?: number }, _request, reply) => {
    const { statusCode = 500 } = error;
    const malformed = new Refusal('INVALID_ARGUMENT', 'The request is malformed or cut short', statusCode);
    sendProblem(reply, problemOf(statusCode < 500 ? malformed : error));
  });
}

/**
 * Serves a store's directory until `close` is called.
 *
 * @example
 * await using server = await serve({ directory: 'store', port: 7450 });
 */
export async function serve(options: ServeOptions, ...extra: []): Promise<ProofServer> {
  checkNoOptions('serve', extra, 'all options go in its first argument');
  checkOptions('options', options, [...PLUGIN_OPTIONS, 'host', 'port', 'trustProxy', 'graceMs', 'logger']);
  const {
    host = DEFAULT_HOST,
    port = DEFAULT_PORT,
    graceMs = DEFAULT_GRACE_MS,
    logger = { level: 'warn', stream: process.stderr },
    trustProxy,
    ...routeOptions
  } = options;
  // An empty host, as from an unset variable, would mean every interface.
  if (typeof host !== 'string' || host === '') throw typeError(`host must be an address, got ${describe(host)}`);
  checkInteger('port', port, 0, MAX_PORT);
  checkInteger('graceMs', graceMs, 0, MAX_TIMEOUT_MS);
  const { maxQueryMs } = resolveLimits(options.limits);

  const app = Fastify({
    logger,
    trustProxy,
    requestTimeout: RECEIVE_TIMEOUT_MS,
    // Frees an answer whose reader has stopped reading.
    connectionTimeout: Math.min(maxQueryMs + RECEIVE_TIMEOUT_MS, MAX_TIMEOUT_MS),
    forceCloseConnections: true,
    return503OnClosing: false,
    // It would also cut the drain short.
    pluginTimeout: 0,
    frameworkErrors: (_error, _request, reply) =>
      sendProblem(reply, new Refusal('INVALID_ARGUMENT', 'The URL is malformed').problem),
  });
  try {
    drainOnClose(app, graceMs);
    answerStrays(app);
    await app.register(proofRoutes, routeOptions);
    await app.listen({ host, port });
  } catch (error) {
    await app.close();
    throw error;
  }
  let closing: Promise<void> | undefined;
  async function close(...extra: []): Promise<void> {
    checkNoArguments('close', extra, 'serve({ graceMs }) says how long it waits');
    await (closing ??= app.close());
  }
  return { url: app.listeningOrigin, close, [Symbol.asyncDispose]: close };
}
