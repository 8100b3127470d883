import { hasherOf } from '../../commitment/batch.js';
import { checkNoOptions } from '../../commitment/extras.js';
import { checkKeys } from '../../commitment/guards.js';
import { owned } from '../../commitment/owned.js';
import type { HashSuite } from '../../commitment/suite.js';
import { encodeTableName, tableKey } from '../../commitment/table-keys.js';
import { ProofError } from '../../errors.js';
import { intervalAfter, RANGE_FIELDS, resolveInterval, type ScanRange } from '../../proof/table-range.js';
import { checkScanProof, type ScanResult, type TableEntry } from '../../proof/table-scan.js';
import type { Bytes, Commit, Owned } from '../../results.js';
import { DEFAULT_MAX_KEYS, PATHS } from '../protocol.js';
import { bytesOf, toHex } from './answer.js';
import type { LightClient } from './light-client.js';
import { type CallOptions, iterate, MOST_IN_PAGE, oneSignal, type Pager, PageSize } from './paging.js';
import type { Transport } from './transport.js';

interface Connection {
  client: LightClient;
  transport: Transport;
  suite: HashSuite;
}

/** The server may lower the limit to keep its answer small. It cannot hide a row that way, as the next page has it. */
function limitOf(sent: unknown, asked: number | undefined): number {
  if (typeof sent === 'number' && Number.isSafeInteger(sent) && sent >= 1 && sent <= (asked ?? Infinity)) return sent;
  throw new ProofError("The server's answer is rejected: its limit is not from 1 to the one asked for");
}

/**
 * A table of a trusted state, read from a server that is not trusted.
 *
 * @example
 * for await (const { key, value } of client.table(trusted, 'bank').scan({ prefix })) console.log(key, value);
 */
export class VerifiedTable {
  /** The name that `table()` was given. */
  readonly name: string;
  readonly #nameBytes: Uint8Array;
  readonly #at: Commit;
  readonly #connection: Connection;

  /** Made by `client.table()`. */
  constructor(name: string, at: Commit, connection: unknown) {
    this.#nameBytes = encodeTableName(name);
    this.name = name;
    this.#at = at;
    this.#connection = connection as Connection;
  }

  /** The row's value, or undefined if it is proved absent. */
  async get(key: Uint8Array, options: CallOptions = {}, ...extra: []): Promise<Bytes | undefined> {
    return this.#connection.client.get(this.#at, tableKey(this.name, key), options, ...extra);
  }

  /** `get` for each key, in the order given. */
  async getMany(keys: readonly Uint8Array[], options: CallOptions = {}, ...extra: []): Promise<(Bytes | undefined)[]> {
    checkKeys(keys);
    const storeKeys = keys.map((key) => tableKey(this.name, key));
    return this.#connection.client.getMany(this.#at, storeKeys, options, ...extra);
  }

  /** The rows of a range, fetched in pages. `limit` is of the whole scan. If it ends without an error, none was left out. */
  scan(
    range: ScanRange & CallOptions = {},
    options: CallOptions = {},
    ...extra: []
  ): AsyncGenerator<Owned<TableEntry>, void, undefined> {
    return owned(
      iterate(() => {
        checkNoOptions('scan', extra, 'it takes { signal } in its last argument');
        return this.#pagerOf(range, options);
      }),
    );
  }

  #pagerOf(range: ScanRange & CallOptions, options: CallOptions): Pager<TableEntry> {
    const signal = oneSignal(range, RANGE_FIELDS, options);
    const { signal: _signal, ...bounds } = range;
    let rest = resolveInterval(bounds);
    const { transport, suite } = this.#connection;
    const { version, root } = this.#at;
    const fetchPage = (most: number): Promise<ScanResult> => {
      // A long page is left to the server, whose limit is not known here.
      const asked = most > DEFAULT_MAX_KEYS ? undefined : most;
      const { low, high, reverse } = rest;
      const question = { table: this.name, gte: toHex(low), lt: high && toHex(high), reverse, limit: asked };
      return transport.ask(PATHS.scan, { ...question, version, root: toHex(root) }, signal, ({ limit, proof }) => {
        const page = { ...rest, limit: limitOf(limit, asked) };
        return checkScanProof(root, this.#nameBytes, page, bytesOf(proof, 'proof'), suite, hasherOf(suite));
      });
    };
    const size = new PageSize(Infinity);
    return async () => {
      if (rest.limit === 0) return { items: [], next: undefined };
      const page = await size.ask(Math.min(rest.limit, MOST_IN_PAGE), (most) => fetchPage(Math.min(most, rest.limit)));
      const items = page.entries.slice(0, rest.limit);
      if (page.complete || items.length === rest.limit) return { items, next: undefined };
      rest = { ...intervalAfter(rest, items[items.length - 1].key), limit: rest.limit - items.length };
      return { items, next: rest.low };
    };
  }
}
