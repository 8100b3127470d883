import type { FastifyReply } from 'fastify';
import type { ErrorCode } from '../../errors.js';

const STATUSES = {
  INVALID_ARGUMENT: 400,
  INVALID_VERSION: 400,
  UNKNOWN_VERSION: 404,
  NOT_FOUND: 404,
  ROOT_MISMATCH: 409,
  TOO_LARGE: 413,
  LIMIT_EXCEEDED: 422,
  TIMED_OUT: 422,
  RATE_LIMITED: 429,
  BUSY: 503,
} satisfies Partial<Record<ErrorCode, number>>;

export const JSON_TYPE = 'application/json; charset=utf-8';

/** An error as a client sees it. It is plain data, so it crosses threads. */
export interface Problem {
  status: number;
  code: string;
  message: string;
  /** Of a fault on the server's side. It may name files, so it goes to the log alone. */
  cause?: string;
}

/** An error whose message was written for the client. */
export class Refusal extends Error {
  readonly problem: Problem;

  constructor(code: keyof typeof STATUSES, message: string, status: number = STATUSES[code]) {
    super(message);
    this.problem = { status, code, message };
  }
}

/** The library's errors that come from the request, and whose messages name no file. */
const CALLERS_FAULTS = [
  'INVALID_ARGUMENT',
  'INVALID_VERSION',
  'UNKNOWN_VERSION',
  'TOO_LARGE',
  'LIMIT_EXCEEDED',
] as const;

export function problemOf(error: unknown): Problem {
  if (error instanceof Refusal) return error.problem;
  const { name, code, message, stack } = Object(error) as NodeJS.ErrnoException;
  const fault = CALLERS_FAULTS.find((known) => known === code);
  if (fault) return { status: STATUSES[fault], code: fault, message };
  return {
    status: 500,
    code: name === 'AldbaranError' && code ? code : 'REQUEST_FAILED',
    message: 'The server could not answer from its store; its log says why',
    cause: stack ?? String(error),
  };
}

export function sendProblem(reply: FastifyReply, { status, code, message, cause }: Problem): void {
  if (cause !== undefined) reply.log.error({ code }, cause);
  if (code === 'BUSY' || code === 'RATE_LIMITED') reply.header('retry-after', 1);
  // A version that is unknown now may exist in a moment.
  reply.header('cache-control', 'no-store');
  reply.code(status).type(JSON_TYPE).send(JSON.stringify({ code, message }));
}
