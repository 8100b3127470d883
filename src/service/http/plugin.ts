// The proof server answers Hyades' queries over HTTP. An endpoint turns a request into a query of plain data. The
// dispatcher tries it on the serving thread with a small budget, and if that runs out, again on a worker, so that a slow
// query delays no quick one. On either thread a responder runs it and writes the answer. This file is the server as a
// Fastify plugin, whose hooks, parsers and error handler touch its own routes only.
import rateLimit from '@fastify/rate-limit';
import swagger from '@fastify/swagger';
import type { FastifyError, FastifyInstance, FastifyRequest } from 'fastify';
import { Registry } from 'prom-client';
import { checkInteger, checkOptions } from '../../commitment/guards.js';
import type { HashOption } from '../../commitment/suite.js';
import { AldbaranError } from '../../errors.js';
import { DEFAULT_CACHE_BYTES } from '../../snapshot/reader/chain.js';
import { resolveDirectory } from '../../snapshot/directory/names.js';
import { allowOrigin, resolveOrigins } from './cors.js';
import { Dispatcher } from './dispatcher.js';
import { DEFAULT_WORKERS, MAX_WORKERS, resolveLimits, type Limits } from './limits.js';
import { checkRegistry, registerPleiadesMetrics, registerServerMetrics, type StatsSource } from './metrics.js';
import { Refusal, sendProblem } from './refusal.js';
import { addQueryRoutes, addStatusRoutes, type RouteContext } from './routes.js';

/** For the `proofRoutes` plugin. */
export interface ProofRoutesOptions {
  directory: string;
  /** Needed only for a custom hash; a built-in one is read from the files. */
  hash?: HashOption;
  /** For each thread. 128 MiB by default. */
  cacheBytes?: number;
  /** Threads for heavy queries; 2 by default. With 0, which a custom hash needs, all run on the calling thread. */
  workers?: number;
  limits?: Partial<Limits>;
  /** The origins whose pages may read the routes, or '*'. None by default. */
  cors?: string | readonly string[];
  /** The prom-client registry that the metrics join and /metrics shows. By default a new one. */
  registry?: Registry;
  /** A live store, whose `stats()` join the metrics. */
  pleiades?: StatsSource;
}

export const PLUGIN_OPTIONS = ['directory', 'hash', 'cacheBytes', 'workers', 'limits', 'cors', 'registry', 'pleiades'];
/** Fastify passes its own on to the plugin. */
const REGISTER_OPTIONS = ['prefix', 'logLevel', 'logSerializers'];
const SWAGGER_DECORATOR = 'aldbaranOpenApi';

function openDispatcher(app: FastifyInstance, options: ProofRoutesOptions, limits: Limits): Dispatcher {
  const isCustomHash = typeof options.hash === 'object';
  const { hash, cacheBytes = DEFAULT_CACHE_BYTES, workers = isCustomHash ? 0 : DEFAULT_WORKERS } = options;
  checkInteger('cacheBytes', cacheBytes, 0);
  checkInteger('workers', workers, 0, MAX_WORKERS);
  if (isCustomHash && workers > 0) {
    throw new AldbaranError('UNSUPPORTED', 'A custom hash cannot be sent to other threads; leave workers at 0');
  }
  const settings = { directory: resolveDirectory(options.directory), hash, cacheBytes, limits };
  const dispatcher = new Dispatcher(settings, workers);
  app.addHook('onClose', () => dispatcher.close());
  return dispatcher;
}

/** Whatever parsers and compilers the host has set, bodies are JSON and schemas only describe. */
function ownBodies(app: FastifyInstance): void {
  app.setValidatorCompiler(() => () => true);
  app.setSerializerCompiler(() => (payload) => JSON.stringify(payload));
  app.removeAllContentTypeParsers();
  app.addContentTypeParser('application/json', { parseAs: 'string' }, async (_request: unknown, text: string) => {
    try {
      return JSON.parse(text) as unknown;
    } catch {
      throw new Refusal('INVALID_ARGUMENT', 'The body is not valid JSON');
    }
  });
}

function refusalOf(error: FastifyError, { maxBodyBytes }: Limits): Refusal | undefined {
  if (error instanceof Refusal) return error;
  switch (error?.code) {
    case 'FST_ERR_CTP_BODY_TOO_LARGE':
      return new Refusal('TOO_LARGE', `The body is longer than ${maxBodyBytes} bytes; send fewer keys at a time`);
    case 'FST_ERR_CTP_INVALID_MEDIA_TYPE':
      return new Refusal('INVALID_ARGUMENT', 'The body must be sent as application/json', 415);
    case 'FST_ERR_CTP_INVALID_CONTENT_LENGTH':
      return new Refusal('INVALID_ARGUMENT', 'The body is not UTF-8 of the length that was announced');
    default:
      return undefined;
  }
}

async function rateLimiter(app: FastifyInstance, max: number): Promise<RouteContext['isOverRate']> {
  if (max === 0) return undefined;
  await app.register(rateLimit, { global: false });
  const count = app.createRateLimit({ max, timeWindow: 1000 });
  return async (request: FastifyRequest) => {
    const verdict = await count(request);
    return !verdict.isAllowed && verdict.isExceeded;
  };
}

async function apiDescriber(app: FastifyInstance): Promise<RouteContext['describeApi']> {
  const info = { title: 'aldbaran proof server', version: '1', description: 'Read-only. Bytes are written as 0x hex.' };
  await app.register(swagger, { decorator: SWAGGER_DECORATOR, openapi: { openapi: '3.1.0', info } });
  // The components would be the host's shared schemas, which these routes do not use.
  return () => ({ ...app.getDecorator<() => object>(SWAGGER_DECORATOR)(), components: undefined });
}

/**
 * `await app.register(proofRoutes, { directory, prefix: '/state' })`
 *
 * @example
 * await app.register(proofRoutes, { directory: 'store', prefix: '/state' });
 */
export async function proofRoutes(app: FastifyInstance, options: ProofRoutesOptions): Promise<void> {
  checkOptions('options', options, [...PLUGIN_OPTIONS, ...REGISTER_OPTIONS]);
  const { registry = new Registry(), pleiades } = options;
  checkRegistry(registry);
  const limits = resolveLimits(options.limits);
  const origins = resolveOrigins(options.cors);
  const dispatcher = openDispatcher(app, options, limits);

  const metrics = registerServerMetrics(dispatcher, registry);
  app.addHook('onClose', async () => metrics.unregister());
  if (pleiades !== undefined) {
    const unregister = registerPleiadesMetrics(pleiades, registry);
    app.addHook('onClose', async () => unregister());
  }

  ownBodies(app);
  app.setErrorHandler((error: FastifyError, _request, reply) => {
    const refusal = refusalOf(error, limits);
    // Any other comes from the host's hooks, and goes on to the host's handler.
    if (!refusal) throw error;
    sendProblem(reply, refusal.problem);
  });
  app.addHook('onRequest', (request, reply, done) => {
    reply.header('x-content-type-options', 'nosniff');
    if (origins.size > 0) allowOrigin(origins, request, reply);
    done();
  });

  const isOverRate = await rateLimiter(app, limits.maxRequestsPerSecond);
  const describeApi = await apiDescriber(app);
  const context = { dispatcher, limits, metrics, registry, hasCors: origins.size > 0, isOverRate, describeApi };
  addQueryRoutes(app, context);
  addStatusRoutes(app, context);
}
