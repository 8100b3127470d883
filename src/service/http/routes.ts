// Turns requests into queries, and answers into responses with the right cache headers.
import type { FastifyInstance, FastifyReply, FastifyRequest, FastifySchema } from 'fastify';
import type { Registry } from 'prom-client';
import { answerPreflight } from './cors.js';
import type { Dispatcher } from './dispatcher.js';
import { endpointsFor, objectOf, orNull, type Endpoint } from './endpoints.js';
import type { Limits } from './limits.js';
import type { ServerMetrics } from './metrics.js';
import { VERSION, type Schema } from './parameters.js';
import { BINARY_TYPE, isImmutable, type Answer, type Query } from './query.js';
import { JSON_TYPE, problemOf, Refusal, sendProblem } from './refusal.js';

export interface RouteContext {
  dispatcher: Dispatcher;
  limits: Limits;
  metrics: ServerMetrics;
  registry: Registry;
  hasCors: boolean;
  /** Absent when there is no limit. */
  isOverRate: ((request: FastifyRequest) => Promise<boolean>) | undefined;
  describeApi(): object;
}

const PROBLEM = {
  ...objectOf({ code: { type: 'string' }, message: { type: 'string' } }),
  description: 'A refusal or a failure. Its `code` is stable.',
};

function schemaOf({ name, summary, parameters, result }: Endpoint, method: 'GET' | 'POST'): FastifySchema {
  const entries = Object.entries(parameters);
  const input: Schema = {
    type: 'object',
    properties: Object.fromEntries(entries.map(([field, { schema }]) => [field, schema])),
    required: entries.filter(([, { isRequired }]) => isRequired).map(([field]) => field),
    additionalProperties: false,
  };
  const response = { 200: { ...result, description: summary }, '4xx': PROBLEM, '5xx': PROBLEM };
  if (method === 'GET') return { operationId: name, summary, querystring: input, response };
  return { operationId: `${name}ByPost`, summary, body: input, response };
}

function queryOf(endpoint: Endpoint, request: FastifyRequest): Query {
  if (request.method !== 'POST') return endpoint.read(request.query);
  if (Object.keys(request.query as object).length === 0) return endpoint.read(request.body);
  throw new Refusal('INVALID_ARGUMENT', 'A POST takes all its parameters in the body, and none in the URL');
}

/** A version number may come to mean another root, so what is not pinned to a root is checked at every use. */
function sendAnswer(request: FastifyRequest, reply: FastifyReply, query: Query, { body, entityTag }: Answer): void {
  if (request.method === 'POST') reply.header('cache-control', 'no-store');
  else {
    reply.header('cache-control', isImmutable(query) ? 'max-age=31536000, immutable' : 'no-cache');
    if (entityTag) reply.header('etag', entityTag);
    // The comparison is weak, so the W/ in front does not count.
    if (entityTag && request.headers['if-none-match']?.includes(entityTag.slice(2))) return void reply.code(304).send();
  }
  reply.type(query.kind === 'chunk' ? BINARY_TYPE : JSON_TYPE);
  reply.send(typeof body === 'string' ? body : Buffer.from(body.buffer, body.byteOffset, body.length));
}

export function addQueryRoutes(app: FastifyInstance, context: RouteContext): void {
  const { dispatcher, limits, metrics, isOverRate } = context;
  const tooFast = `More than ${limits.maxRequestsPerSecond} requests a second came from this address; slow down`;
  const limitRate = async (request: FastifyRequest): Promise<void> => {
    if (await isOverRate?.(request)) throw new Refusal('RATE_LIMITED', tooFast);
  };
  for (const endpoint of endpointsFor(limits)) {
    const handler = async (request: FastifyRequest, reply: FastifyReply): Promise<FastifyReply> => {
      let query: Query;
      try {
        query = queryOf(endpoint, request);
      } catch (error) {
        sendProblem(reply, problemOf(error));
        return reply;
      }
      const outcome = await dispatcher.run(query, reply.raw);
      if ('body' in outcome) sendAnswer(request, reply, query, outcome);
      else sendProblem(reply, outcome);
      return reply;
    };
    for (const method of endpoint.takesPost ? (['GET', 'POST'] as const) : (['GET'] as const)) {
      app.route({
        method,
        url: endpoint.path,
        schema: schemaOf(endpoint, method),
        bodyLimit: limits.maxBodyBytes,
        onRequest: isOverRate ? [limitRate] : [],
        onResponse(_request, reply, done) {
          metrics.observe(endpoint.name, reply);
          done();
        },
        handler,
      });
    }
    if (context.hasCors) app.options(endpoint.path, { schema: { hide: true } }, answerPreflight);
  }
}

/** They are cheap and have no rate limit, so that a busy server can still be watched. */
export function addStatusRoutes(app: FastifyInstance, { dispatcher, registry, describeApi }: RouteContext): void {
  const health = objectOf({
    status: { enum: ['ok'] },
    version: orNull(VERSION, 'The newest; null in an empty store.'),
  });
  const healthSchema = {
    operationId: 'health',
    summary: 'Whether the store can be read',
    response: { 200: { ...health, description: 'It can.' }, 503: PROBLEM },
  };
  app.get('/health', { schema: healthSchema }, (_request, reply) => {
    try {
      const body = JSON.stringify({ status: 'ok', version: dispatcher.latest()?.version ?? null });
      reply.header('cache-control', 'no-store').type(JSON_TYPE).send(body);
    } catch (error) {
      sendProblem(reply, { ...problemOf(error), status: 503 });
    }
  });

  const metricsSchema = {
    operationId: 'metrics',
    summary: 'Metrics for Prometheus',
    response: { 200: { description: 'The text format.', content: { 'text/plain': { schema: { type: 'string' } } } } },
  };
  app.get('/metrics', { schema: metricsSchema }, async (_request, reply) => {
    const text = await registry.metrics();
    return reply.header('cache-control', 'no-store').type(registry.contentType).send(text);
  });

  let description: string | undefined;
  app.get('/openapi.json', { schema: { hide: true } }, (_request, reply) => {
    description ??= JSON.stringify(describeApi());
    reply.header('cache-control', 'no-cache').type(JSON_TYPE).send(description);
  });
}
