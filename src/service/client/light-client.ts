// A light client holds no state and trusts no server. Its caller gives it a version and a root that came from
// elsewhere, such as a block header. It asks a server for a proof, verifies it against that root, and returns only
// what the proof shows. So a server can refuse or fail, but cannot lie. It uses nothing but `fetch`, and runs in
// browsers too.
import { hasherOf } from '../../commitment/batch.js';
import { copyBytes } from '../../commitment/bits.js';
import { checkNoOptions } from '../../commitment/extras.js';
import {
  checkHash,
  checkInteger,
  checkKey,
  checkKeys,
  checkOptions,
  checkVersion,
  describe,
} from '../../commitment/guards.js';
import { owned } from '../../commitment/owned.js';
import { resolveSuite, type HashOption, type HashSuite } from '../../commitment/suite.js';
import { typeError } from '../../errors.js';
import { checkChangePage } from '../../proof/change-page.js';
import { type Change, checkChangeProof } from '../../proof/changes.js';
import { checkKeyProof } from '../../proof/key.js';
import { checkMultiProof } from '../../proof/many.js';
import { checkRangeProof, type RangeOptions, type ResolvedRange } from '../../proof/range.js';
import type { Bytes, Commit, Owned } from '../../results.js';
import { DEFAULT_MAX_BODY_BYTES, DEFAULT_MAX_KEYS, PATHS } from '../protocol.js';
import { bytesOf, fieldsOf, provedKey, provedValue, toHex, zip } from './answer.js';
import { type CallOptions, isTooMuch, iterate, type Pager, pagerOf, PageSize, signalOf } from './paging.js';
import { VerifiedTable } from './table.js';
import { Transport, type Fields, type RequestError, type TransportOptions } from './transport.js';

/** For `new LightClient`. */
export interface LightClientOptions extends TransportOptions {
  /** The suite that the trusted roots were made with; 'blake2s' by default. The server is never asked. */
  hash?: HashOption;
  /** `getMany` asks for at most this many keys a request. 1000 by default, like the server's limit. */
  keysPerRequest?: number;
}

/** A key and its value, verified against a trusted root. */
export interface VerifiedEntry {
  key: Uint8Array;
  value: Uint8Array;
  /** Of the commit that last put the key. */
  version: number;
}

/** One page of a range, verified against a trusted root. */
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
const ONE_OBJECT = 'it takes { signal } in its last argument';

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

/** The keys from `first` on that go in one request. */
function batchOf(keys: readonly Uint8Array[], first: number, maxKeys: number): Uint8Array[] {
  const batch = keys.slice(first, first + maxKeys);
  let bytes = 0;
  const tooMany = batch.findIndex((key) => (bytes += key.length) > BATCH_BYTES);
  return tooMany < 0 ? batch : batch.slice(0, tooMany);
}

function fieldsBetween(from: Commit, to: Commit): Fields {
  return { from: from.version, to: to.version, fromRoot: toHex(from.root), toRoot: toHex(to.root), values: true };
}

function rangeFields({ start, end, limit }: ResolvedRange): Fields {
  return { start: toHex(start), end: toHex(end), limit: limit === Infinity ? undefined : limit };
}

/**
 * Reads a state from a proof server that it does not trust. Each call takes a `{ version, root }` that the caller does
 * trust, and returns only what it has verified against that root. A lie rejects with ProofError, and no answer with
 * RequestError.
 *
 * @example
 * const client = new LightClient({ url: 'http://127.0.0.1:7450' });
 * const value = await client.get({ version: 7, root: trustedRoot }, key);
 */
export class LightClient {
  readonly #transport: Transport;
  readonly #suite: HashSuite;
  readonly #keysPerRequest: number;

  constructor(options: LightClientOptions, ...extra: []) {
    checkNoOptions('new LightClient', extra, 'all options go in its first argument');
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
    this.#transport = new Transport(
      options,
      `. Is the hash suite right? This client's \`hash\` is ${this.#suite.name}`,
    );
  }

  /** The key's value, or undefined if the key is proved absent. */
  async get(trusted: Commit, key: Uint8Array, options: CallOptions = {}, ...extra: []): Promise<Bytes | undefined> {
    checkNoOptions('get', extra, ONE_OBJECT);
    const at = copyTrusted(trusted);
    checkKey(key);
    const suite = this.#suite;
    const keyHash = suite.digest(key);
    return owned(
      this.#transport.ask(PATHS.key, { key: toHex(key), ...pinOf(at) }, signalOf(options), ({ proof, value }) =>
        provedValue(checkKeyProof(at.root, keyHash, bytesOf(proof, 'proof'), suite), value, suite),
      ),
    );
  }

  /** `get` for each key, in the order given, in as few requests as the limits allow. */
  async getMany(
    trusted: Commit,
    keys: readonly Uint8Array[],
    options: CallOptions = {},
    ...extra: []
  ): Promise<(Bytes | undefined)[]> {
    checkNoOptions('getMany', extra, ONE_OBJECT);
    const at = copyTrusted(trusted);
    checkKeys(keys);
    const signal = signalOf(options);
    const suite = this.#suite;
    const copies = keys.map((key) => copyBytes(key));
    const results: (Uint8Array | undefined)[] = [];
    const size = new PageSize(this.#keysPerRequest);
    while (results.length < copies.length) {
      const found = await size.ask(copies.length - results.length, (maxKeys) => {
        const batch = batchOf(copies, results.length, maxKeys);
        const fields = { keys: batch.map(toHex), ...pinOf(at), values: true };
        return this.#transport.ask(PATHS.many, fields, signal, ({ proof, values }) => {
          const keyHashes = batch.map((key) => suite.digest(key));
          const leaves = checkMultiProof(at.root, keyHashes, bytesOf(proof, 'proof'), hasherOf(suite));
          return zip(leaves, values, 'values', (leaf, value) => provedValue(leaf, value, suite));
        });
      });
      for (const value of found) results.push(value);
    }
    return owned(results);
  }

  /** A table of that state: its rows by key, and its scans. */
  table(trusted: Commit, name: string, ...extra: []): VerifiedTable {
    checkNoOptions('table', extra, "the table's calls take { signal }");
    return new VerifiedTable(name, copyTrusted(trusted), {
      client: this,
      transport: this.#transport,
      suite: this.#suite,
    });
  }

  /** One page of a range of key hashes. It may end before `limit`. */
  async range(
    trusted: Commit,
    range: RangeOptions & CallOptions = {},
    options: CallOptions = {},
    ...extra: []
  ): Promise<Owned<VerifiedPage>> {
    checkNoOptions('range', extra, ONE_OBJECT);
    const { items, next } = await this.#entryPager(trusted, range, options)();
    return owned({ entries: items, next });
  }

  /** The whole range, fetched in pages of at most `limit`. If it ends without an error, nothing was left out. */
  entries(
    trusted: Commit,
    range: RangeOptions & CallOptions = {},
    options: CallOptions = {},
    ...extra: []
  ): AsyncGenerator<Owned<VerifiedEntry>, void, undefined> {
    return owned(
      iterate(() => {
        checkNoOptions('entries', extra, ONE_OBJECT);
        return this.#entryPager(trusted, range, options);
      }),
    );
  }

  #entryPager(trusted: Commit, options: RangeOptions & CallOptions, last: CallOptions): Pager<VerifiedEntry> {
    const at = copyTrusted(trusted);
    const suite = this.#suite;
    return pagerOf(options, last, (range, signal) =>
      this.#transport.ask(PATHS.range, { ...rangeFields(range), ...pinOf(at), values: true }, signal, (answer) => {
        const { leaves, next } = checkRangeProof(at.root, range, bytesOf(answer.proof, 'proof'), hasherOf(suite));
        const items = zip(leaves, answer.entries, 'entries', (leaf, sent) => ({
          key: provedKey(leaf.keyHash, fieldsOf(sent).key, suite),
          value: provedValue(leaf, fieldsOf(sent).value, suite)!,
          version: leaf.version,
        }));
        return { items, next };
      }),
    );
  }

  /** Every key that differs between two trusted states, in the order of key hashes. */
  async changes(from: Commit, to: Commit, options: CallOptions = {}, ...extra: []): Promise<Owned<VerifiedChange>[]> {
    checkNoOptions('changes', extra, ONE_OBJECT);
    const [older, newer] = [copyTrusted(from, 'from'), copyTrusted(to, 'to')];
    const signal = signalOf(options);
    try {
      // One proof of them all is the smaller, and every server has it.
      return await this.#transport.ask(PATHS.changes, fieldsBetween(older, newer), signal, (answer) => {
        const proof = bytesOf(answer.proof, 'proof');
        return owned(this.#provedChanges(checkChangeProof(older.root, newer.root, proof, this.#suite), answer.changes));
      });
    } catch (error) {
      if (!isTooMuch(error)) throw error;
      const changes: Owned<VerifiedChange>[] = [];
      try {
        for await (const change of this.diff(older, newer, { signal })) changes.push(change);
      } catch (pageError) {
        // A server that has no pages has said all there is to say.
        throw (pageError as RequestError)?.serverCode === 'NOT_FOUND' ? error : pageError;
      }
      return changes;
    }
  }

  /** The changes in a range of key hashes, fetched in pages. If it ends without an error, nothing was left out. */
  diff(
    from: Commit,
    to: Commit,
    range: RangeOptions & CallOptions = {},
    options: CallOptions = {},
    ...extra: []
  ): AsyncGenerator<Owned<VerifiedChange>, void, undefined> {
    return owned(
      iterate(() => {
        checkNoOptions('diff', extra, ONE_OBJECT);
        const [older, newer] = [copyTrusted(from, 'from'), copyTrusted(to, 'to')];
        return pagerOf(range, options, (page, signal) =>
          this.#transport.ask(
            PATHS.changePage,
            { ...fieldsBetween(older, newer), ...rangeFields(page) },
            signal,
            (answer) => {
              const proof = bytesOf(answer.proof, 'proof');
              const { changes, next } = checkChangePage(older.root, newer.root, page, proof, hasherOf(this.#suite));
              return { items: this.#provedChanges(changes, answer.changes), next };
            },
          ),
        );
      }),
    );
  }

  #provedChanges(changes: readonly Change[], sent: unknown): VerifiedChange[] {
    return zip(changes, sent, 'changes', ({ keyHash, before, after }, fields) => ({
      key: provedKey(keyHash, fieldsOf(fields).key, this.#suite),
      before: provedValue(before, fieldsOf(fields).before, this.#suite),
      after: provedValue(after, fieldsOf(fields).after, this.#suite),
    }));
  }
}
