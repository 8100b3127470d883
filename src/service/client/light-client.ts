import { copyBytes } from '../../commitment/bits.js';
import {
  checkHash,
  checkInteger,
  checkKey,
  checkKeys,
  checkOptions,
  checkVersion,
  describe,
} from '../../commitment/guards.js';
import { resolveSuite, type HashOption, type HashSuite } from '../../commitment/suite.js';
import { typeError } from '../../errors.js';
import { checkChangeProof } from '../../proof/changes.js';
import { checkKeyProof } from '../../proof/key.js';
import { checkMultiProof } from '../../proof/many.js';
import { checkRangeProof, resolveRange, type RangeOptions, type ResolvedRange } from '../../proof/range.js';
import type { Commit } from '../../results.js';
import { DEFAULT_MAX_BODY_BYTES, DEFAULT_MAX_KEYS, PATHS } from '../protocol.js';
import { bytesOf, fieldsOf, provedKey, provedValue, toHex, zip } from './answer.js';
import { Transport, type Fields, type TransportOptions } from './transport.js';

export interface LightClientOptions extends TransportOptions {
  /** The suite that the trusted roots were made with; 'blake2s' by default. The server is never asked. */
  hash?: HashOption;
  /** `getMany` asks for at most this many keys a request. 1000 by default, like the server's limit. */
  keysPerRequest?: number;
}

export interface CallOptions {
  signal?: AbortSignal;
}

export interface VerifiedEntry {
  key: Uint8Array;
  value: Uint8Array;
  /** Of the commit that last put the key. */
  version: number;
}

export interface VerifiedPage {
  /** In the order of key hashes, with none left out. */
  entries: VerifiedEntry[];
  /** The `start` of the next page. The range is complete only when this is undefined. */
  next: Uint8Array | undefined;
}

/** No `before` is an insert and no `after` a delete. A value that was put again has both, and they are equal. */
export interface VerifiedChange {
  key: Uint8Array;
  before: Uint8Array | undefined;
  after: Uint8Array | undefined;
}

/** In hex, with their commas and quotes, keys of this many bytes fit the server's default body. */
const BATCH_BYTES = DEFAULT_MAX_BODY_BYTES / 4;

function copyTrusted(trusted: Commit, name = 'trusted'): Commit {
  if (typeof trusted !== 'object' || trusted === null || ArrayBuffer.isView(trusted)) {
    throw typeError(`${name} must be { version, root }, from a source you trust; got ${describe(trusted)}`);
  }
  const { version, root } = trusted;
  checkVersion(version, `${name}.version`);
  checkHash(`${name}.root`, root);
  return { version, root: copyBytes(root) };
}

function pinOf({ version, root }: Commit): Fields {
  return { version, root: toHex(root) };
}

function signalOf(options: CallOptions, others: readonly string[] = []): AbortSignal | undefined {
  checkOptions('options', options, [...others, 'signal']);
  const { signal } = options;
  if (signal === undefined || typeof signal?.throwIfAborted === 'function') return signal;
  throw typeError(`signal must be an AbortSignal, got ${describe(signal)}`);
}

function* batchesOf(keys: readonly Uint8Array[], maxKeys: number): Generator<Uint8Array[]> {
  let batch: Uint8Array[] = [];
  let bytes = 0;
  for (const key of keys) {
    if (batch.length === maxKeys || bytes + key.length > BATCH_BYTES) {
      yield batch;
      [batch, bytes] = [[], 0];
    }
    batch.push(key);
    bytes += key.length;
  }
  if (batch.length > 0) yield batch;
}

interface RangeRequest {
  trusted: Commit;
  range: ResolvedRange;
  signal: AbortSignal | undefined;
}

function rangeRequest(trusted: Commit, options: RangeOptions & CallOptions): RangeRequest {
  const signal = signalOf(options, ['start', 'end', 'limit']);
  const { start, end, limit } = options;
  return { trusted: copyTrusted(trusted), range: resolveRange({ start, end, limit }), signal };
}

/**
 * Reads a state from a proof server that it does not trust. Each call takes a `{ version, root }` that the caller does
 * trust, and returns only what it has verified against that root. A lie rejects with ProofError, and no answer with
 * RequestError.
 */
export class LightClient {
  readonly #transport: Transport;
  readonly #suite: HashSuite;
  readonly #keysPerRequest: number;

  constructor(options: LightClientOptions) {
    checkOptions('options', options, [
      'url',
      'hash',
      'timeoutMs',
      'maxResponseBytes',
      'keysPerRequest',
      'headers',
      'fetch',
    ]);
    const { keysPerRequest = DEFAULT_MAX_KEYS } = options;
    checkInteger('keysPerRequest', keysPerRequest, 1);
    this.#keysPerRequest = keysPerRequest;
    this.#suite = resolveSuite(options.hash);
    this.#transport = new Transport(options);
  }

  /** The key's value, or undefined if the key is proved absent. */
  async get(trusted: Commit, key: Uint8Array, options: CallOptions = {}): Promise<Uint8Array | undefined> {
    const at = copyTrusted(trusted);
    checkKey(key);
    const suite = this.#suite;
    const keyHash = suite.digest(key);
    return this.#transport.ask(PATHS.key, { key: toHex(key), ...pinOf(at) }, signalOf(options), ({ proof, value }) =>
      provedValue(checkKeyProof(at.root, keyHash, bytesOf(proof, 'proof'), suite), value, suite),
    );
  }

  /** `get` for each key, in the order given, in as few requests as the limits allow. */
  async getMany(
    trusted: Commit,
    keys: readonly Uint8Array[],
    options: CallOptions = {},
  ): Promise<(Uint8Array | undefined)[]> {
    const at = copyTrusted(trusted);
    checkKeys(keys);
    const signal = signalOf(options);
    const suite = this.#suite;
    const copies = keys.map((key) => copyBytes(key));
    const results: (Uint8Array | undefined)[][] = [];
    for (const batch of batchesOf(copies, this.#keysPerRequest)) {
      const fields = { keys: batch.map(toHex), ...pinOf(at), values: true };
      const found = await this.#transport.ask(PATHS.many, fields, signal, ({ proof, values }) => {
        const keyHashes = batch.map((key) => suite.digest(key));
        const leaves = checkMultiProof(at.root, keyHashes, bytesOf(proof, 'proof'), suite);
        return zip(leaves, values, 'values', (leaf, value) => provedValue(leaf, value, suite));
      });
      results.push(found);
    }
    return results.flat();
  }

  /** One page of a range of key hashes. The server may end it before `limit`. */
  async range(trusted: Commit, options: RangeOptions & CallOptions = {}): Promise<VerifiedPage> {
    return this.#page(rangeRequest(trusted, options));
  }

  /** The whole range, fetched in pages of at most `limit`. If it ends without an error, nothing was left out. */
  entries(trusted: Commit, options: RangeOptions & CallOptions = {}): AsyncGenerator<VerifiedEntry, void, undefined> {
    // The arguments are copied now, and an error in them waits for the first `next`.
    const request = (async () => rangeRequest(trusted, options))();
    request.catch(() => {});
    return this.#pages(request);
  }

  async *#pages(pending: Promise<RangeRequest>): AsyncGenerator<VerifiedEntry, void, undefined> {
    const request = await pending;
    for (;;) {
      const { entries, next } = await this.#page(request);
      yield* entries;
      if (!next) return;
      request.range.start = next;
    }
  }

  #page({ trusted, range, signal }: RangeRequest): Promise<VerifiedPage> {
    const suite = this.#suite;
    const limit = range.limit === Infinity ? undefined : range.limit;
    const fields = { start: toHex(range.start), end: toHex(range.end), limit, ...pinOf(trusted), values: true };
    return this.#transport.ask(PATHS.range, fields, signal, (answer) => {
      const { leaves, next } = checkRangeProof(trusted.root, range, bytesOf(answer.proof, 'proof'), suite);
      const entries = zip(leaves, answer.entries, 'entries', (leaf, sent) => ({
        key: provedKey(leaf.keyHash, fieldsOf(sent).key, suite),
        value: provedValue(leaf, fieldsOf(sent).value, suite)!,
        version: leaf.version,
      }));
      return { entries, next };
    });
  }

  /** Every key that differs between two trusted states, in the order of key hashes. */
  async changes(from: Commit, to: Commit, options: CallOptions = {}): Promise<VerifiedChange[]> {
    const [older, newer] = [copyTrusted(from, 'from'), copyTrusted(to, 'to')];
    const suite = this.#suite;
    const roots = { fromRoot: toHex(older.root), toRoot: toHex(newer.root) };
    const fields = { from: older.version, to: newer.version, ...roots, values: true };
    return this.#transport.ask(PATHS.changes, fields, signalOf(options), (answer) => {
      const changes = checkChangeProof(older.root, newer.root, bytesOf(answer.proof, 'proof'), suite);
      return zip(changes, answer.changes, 'changes', ({ keyHash, before, after }, sent) => ({
        key: provedKey(keyHash, fieldsOf(sent).key, suite),
        before: provedValue(before, fieldsOf(sent).before, suite),
        after: provedValue(after, fieldsOf(sent).after, suite),
      }));
    });
  }
}
