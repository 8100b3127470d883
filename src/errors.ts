/** Stable across releases; docs/errors.md says when each is raised. */
export type ErrorCode =
  | 'INVALID_ARGUMENT'
  | 'TOO_LARGE'
  | 'INVALID_VERSION'
  | 'CLOSED'
  | 'UNSUPPORTED'
  | 'VALUES_NOT_KEPT'
  | 'NO_DIRECTORY'
  | 'STALE_VIEW'
  | 'UNCOMMITTED_WRITES'
  | 'OUT_OF_MEMORY'
  | 'WORKER_FAILED'
  | 'UNKNOWN_VERSION'
  | 'ROLLED_BACK'
  | 'LOCKED'
  | 'NOT_A_STORE'
  | 'HASH_MISMATCH'
  | 'UNSUPPORTED_FORMAT'
  | 'CORRUPT_FILE'
  | 'MISSING_FILE'
  | 'FOREIGN_FILE'
  | 'FOREIGN_CHAIN'
  | 'DISK_FULL'
  | 'IO_ERROR'
  | 'ROOT_MISMATCH'
  | 'TABLE_MISMATCH'
  | 'LIMIT_EXCEEDED'
  | 'INVALID_PROOF'
  | 'INVALID_INPUT'
  | 'REQUEST_FAILED'
  | 'TIMED_OUT'
  | 'RATE_LIMITED'
  | 'BUSY'
  | 'NOT_FOUND'
  | 'REPLICATION_FAILED';

/** A failure of the store, its files or a peer. Test its `code`, which is stable; the message is for people. */
export class AldbaranError extends Error {
  override name = 'AldbaranError';
  readonly code: ErrorCode;

  constructor(code: ErrorCode, message: string, options?: ErrorOptions) {
    super(message, options);
    this.code = code;
  }
}

/** A proof is malformed, or does not lead to the trusted root. Its `code` is INVALID_PROOF. */
export class ProofError extends AldbaranError {
  override name = 'ProofError';

  constructor(message: string) {
    super('INVALID_PROOF', message);
  }
}

export function typeError(message: string): TypeError & { code: ErrorCode } {
  return Object.assign(new TypeError(message), { code: 'INVALID_ARGUMENT' as const });
}

export function rangeError(message: string, code: ErrorCode = 'INVALID_ARGUMENT'): RangeError & { code: ErrorCode } {
  return Object.assign(new RangeError(message), { code });
}

/** An error as it crosses a thread boundary, where structured cloning would drop its code. */
export interface PlainError {
  code: ErrorCode;
  message: string;
}

export function toPlainError(error: unknown): PlainError {
  const { code, message } = error as Partial<PlainError>;
  const isOurs = error instanceof AldbaranError || code === 'OUT_OF_MEMORY' || code === 'INVALID_ARGUMENT';
  if (isOurs && code) return { code, message: String(message) };
  const isAllocation = error instanceof RangeError && /allocation failed/i.test(error.message);
  return { code: isAllocation ? 'OUT_OF_MEMORY' : 'WORKER_FAILED', message: message ?? String(error) };
}

export function fromPlainError({ code, message }: PlainError): AldbaranError {
  return new AldbaranError(code, message);
}
