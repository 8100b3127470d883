// Everything that reads a store's files reads them here: Hyades, the server, a resuming writer, `check` and compaction.
// A node is named by the address at which it was first written, and the page reader finds those bytes wherever they are
// now. Nodes and rows are decoded into flat tables first and then held against their parents' hashes, many at a time,
// so whatever leaves this folder is vouched for by a root. A version between two snapshots has no stored tree; the
// rebuilder lays the journal over the tree before it. All of this is synchronous, and each thread opens its own chain.
import { isBuiltInHash, resolveSuite, type HashSuite } from '../../commitment/suite.js';
import { AldbaranError } from '../../errors.js';
import { Catalog } from '../directory/catalog.js';
import { isFileFault } from '../format/faults.js';
import type { SnapshotRecord } from '../format/record.js';
import { Derived } from './derived.js';
import { PageReader } from './page-reader.js';

export const DEFAULT_CACHE_BYTES = 128 * 2 ** 20;

/** How a chain's `cacheBytes` are shared out. */
export const CACHE_SHARES = { pages: 1 / 4, paths: 3 / 16, footers: 3 / 16, derived: 3 / 8 };

export interface ChainOptions {
  cacheBytes?: number;
  maxOpenFiles?: number;
}

export class Chain {
  readonly directory: string;
  readonly catalog: Catalog;
  readonly pages: PageReader;
  /** What a table of verified paths may take. */
  readonly pathBytes: number;
  /** It lasts as long as the branch. */
  readonly derived: Derived;
  #suite: HashSuite | undefined;

  private constructor(directory: string, { cacheBytes = DEFAULT_CACHE_BYTES, maxOpenFiles }: ChainOptions) {
    const onForget = (isAll: boolean): void => {
      this.pages.forget(isAll);
      if (isAll) this.derived.clear();
    };
    const maxFooterBytes = Math.ceil(cacheBytes * CACHE_SHARES.footers);
    this.directory = directory;
    this.catalog = new Catalog(directory, { maxOpenFiles, maxFooterBytes, onForget });
    this.pages = new PageReader(this.catalog, Math.ceil(cacheBytes * CACHE_SHARES.pages));
    this.pathBytes = cacheBytes * CACHE_SHARES.paths;
    this.derived = new Derived(cacheBytes * CACHE_SHARES.derived);
  }

  /** Without a suite, the files' own is taken when it is first needed. */
  static open(directory: string, suite?: HashSuite, options: ChainOptions = {}): Chain {
    const chain = new Chain(directory, options);
    chain.#suite = suite;
    try {
      chain.refresh();
      const head = chain.attempt(() => chain.catalog.head());
      if (head && suite) chain.useSuiteOf(head);
      return chain;
    } catch (error) {
      chain.close();
      throw error;
    }
  }

  /** The default, as long as no snapshot has settled it. */
  get suite(): HashSuite {
    return this.#suite ?? resolveSuite();
  }

  useSuiteOf({ suiteName }: SnapshotRecord): void {
    if (!this.#suite && isBuiltInHash(suiteName)) this.#suite = resolveSuite(suiteName);
    if (this.#suite?.name === suiteName) return;
    const option = isBuiltInHash(suiteName) ? `'${suiteName}'` : `{ name: '${suiteName}', digest }`;
    const message = `${this.directory} was written with the hash ${suiteName}, not ${this.suite.name}`;
    throw new AldbaranError('HASH_MISMATCH', `${message}; open it with hash: ${option}`);
  }

  /** Catches up with the directory; cheap when nothing has changed. */
  refresh(): void {
    this.catalog.refresh();
  }

  /** Runs a read, which may be asynchronous, and again if a compaction or a rollback came in its way. */
  attempt<T>(read: () => T): T {
    const { generation } = this.catalog;
    try {
      const result = read();
      return result instanceof Promise ? (result.catch((error) => this.#retry(read, error, generation)) as T) : result;
    } catch (error) {
      return this.#retry(read, error, generation);
    }
  }

  #retry<T>(read: () => T, error: unknown, generation: number): T {
    if (!this.isOutdatedBy(error, generation)) throw error;
    return this.attempt(read);
  }

  /** Catches up after an error, and says whether files that changed under the reader may explain it. */
  isOutdatedBy(error: unknown, generation: number): boolean {
    if (!isFileFault(error)) return false;
    this.catalog.rescan();
    if (this.catalog.generation !== generation) return true;
    // Once the file is replaced by a good one, nothing of the bad one may linger.
    this.catalog.forget();
    return false;
  }

  /** The error for bad data in one of these snapshots. */
  blame(sequences: readonly number[], problem: string): Error {
    return this.catalog.blame(sequences, problem);
  }

  close(): void {
    this.catalog.close();
    this.pages.close();
  }
}
