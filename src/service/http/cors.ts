// Lets pages from other origins read the routes. @fastify/cors would claim every OPTIONS request of the host.
import type { FastifyReply, FastifyRequest } from 'fastify';
import { describe } from '../../commitment/guards.js';
import { typeError } from '../../errors.js';

export function resolveOrigins(cors: string | readonly string[] = []): ReadonlySet<string> {
  const origins: unknown[] = [cors].flat();
  for (const origin of origins) {
    if (origin === '*' || (typeof origin === 'string' && /^[a-z][a-z\d+.-]*:\/\/[a-z\d_.:[\]-]+$/.test(origin)))
      continue;
    throw typeError(
      `cors takes '*' or origins such as https://app.example, in lower case and with no path; got ${describe(origin)}`,
    );
  }
  return new Set(origins as string[]);
}

export function allowOrigin(origins: ReadonlySet<string>, request: FastifyRequest, reply: FastifyReply): void {
  const allowed = origins.has('*') ? '*' : request.headers.origin;
  // Also when the origin is refused, or a cache would give that answer to one that is allowed.
  if (!origins.has('*')) reply.header('vary', [reply.getHeader('vary') ?? [], 'Origin'].flat().join(', '));
  if (allowed === undefined || !origins.has(allowed)) return;
  reply.header('access-control-allow-origin', allowed);
  reply.header('access-control-expose-headers', 'etag, retry-after');
}

export function answerPreflight(_request: FastifyRequest, reply: FastifyReply): void {
  reply.header('access-control-allow-methods', 'GET, POST');
  reply.header('access-control-allow-headers', 'authorization, content-type, if-none-match');
  reply.header('access-control-max-age', 7200);
  reply.code(204).send();
}
