// A worker's way to the values of a store that has them in files.
import { type BuiltInHash, resolveSuite } from '../../commitment/suite.js';
import { AldbaranError } from '../../errors.js';
import { isFileFault } from '../../snapshot/format/faults.js';
import { Chain } from '../../snapshot/reader/chain.js';
import { locate, newestCommit } from '../../snapshot/reader/versions.js';
import { BorrowedJournal } from '../../snapshot/writer/lent-journal.js';
import { LiveStreams } from '../../snapshot/writer/live-streams.js';
import type { Value } from '../../state/source.js';
import { WriteIndex } from '../../writes/write-index.js';
import { type Journals, StoredValues } from '../history/stored-values.js';
import { fileOfRow } from '../history/stretches.js';
import type { LeafPlace, Leaves } from '../reading/leaves.js';
import type { StoredValueSource } from '../reading/reads.js';
import { Tray, pagesOf } from '../staging/tray.js';
import { Trimmer } from '../staging/trimmer.js';
import type { LentFiles } from './handle.js';

/** Rows are read past the cache, which serves archives alone. Each worker has its own, and its own descriptors. */
const CHAIN_OPTIONS = { cacheBytes: 2 ** 23, maxOpenFiles: 32 };

function wasDropped(chain: Chain, version: number): boolean {
  try {
    chain.attempt(() => version < (newestCommit(chain)?.commit.version ?? 0) && locate(chain, version));
    return false;
  } catch (error) {
    return (error as AldbaranError).code === 'UNKNOWN_VERSION';
  }
}

export class BorrowedFiles implements StoredValueSource {
  /** Of the writes that lie over the state. */
  index = new WriteIndex(pagesOf([]));
  readonly #hash: BuiltInHash;
  /** A producer has no `close`, so its files are closed when it stops reading. */
  readonly #trimmer = new Trimmer(() => this.#trim());
  #lent!: LentFiles;
  #indexed: { tray: Tray; generation: number }[] = [];
  #drafts: BorrowedJournal[] = [];
  #open: { chain: Chain; values: StoredValues } | undefined;
  #wasUsed = false;
  /** Whether the chain may lack files that were durable when the handle was made. */
  #isBehind = false;

  constructor(hash: string) {
    this.#hash = hash as BuiltInHash;
  }

  moveTo(lent: LentFiles): void {
    this.#dropDrafts();
    this.#lent = lent;
    this.#isBehind = true;
    this.#drafts = lent.drafts.map((draft) => new BorrowedJournal(draft));
    const trays = lent.buffers.map((buffer) => new Tray(buffer));
    // The next round of a block only adds trays, so each write is indexed once.
    const goesOn = this.#indexed.every(
      ({ tray, generation }, i) => trays[i]?.id === tray.id && tray.generation === generation,
    );
    if (!goesOn) this.index.release();
    this.index.moveTo(pagesOf(trays));
    this.#indexed = trays.map((tray) => ({ tray, generation: tray.generation }));
  }

  get(leaves: Leaves, key: Uint8Array): Value {
    this.#wasUsed = true;
    const { chain, values } = (this.#open ??= this.#openChain());
    if (this.#isBehind) chain.refresh();
    this.#isBehind = false;
    try {
      return values.get(leaves, key);
    } catch (cause) {
      const { version } = this.#lent;
      if (!isFileFault(cause) || !wasDropped(chain, version)) throw cause;
      throw new AldbaranError('STALE_VIEW', `this state is stale: a compaction dropped version ${version}`, { cause });
    }
  }

  /** For when its handle has ended, and the trays may have been reused while they were indexed. */
  forgetWrites(): void {
    this.index.release();
    this.#indexed = [];
  }

  close(): void {
    for (const draft of this.#drafts) draft.close();
    this.#open?.chain.close();
    this.#open = undefined;
    this.#trimmer.stop();
  }

  #openChain(): { chain: Chain; values: StoredValues } {
    const chain = Chain.open(this.#lent.directory, resolveSuite(this.#hash), CHAIN_OPTIONS);
    const journals: Journals = {
      streams: new LiveStreams(chain, () => this.#drafts),
      readRow: (leaf, read) => this.#readRow(chain, leaf, read),
    };
    this.#trimmer.start();
    return { chain, values: new StoredValues(journals) };
  }

  /** A row moves from the writer's pages to its unfinished file, and with that file into the directory. */
  #readRow(chain: Chain, leaf: LeafPlace, read: (sequence: number) => Uint8Array): Uint8Array {
    const { version, sequence: noted, rowOffset } = leaf;
    // A leaf may have learnt of a snapshot that was begun after the handle was made, and is not in the directory yet.
    const sequence = Math.min(fileOfRow(this.#lent, version, noted), this.#lent.newestSequence);
    try {
      return chain.attempt(() => read(sequence));
    } catch (error) {
      const holder = this.#drafts.findLastIndex(
        (draft) => draft.sequence <= sequence && draft.journalStart <= rowOffset,
      );
      if (holder < 0) throw error;
      // Files become durable in order.
      for (const draft of this.#drafts.splice(0, holder + 1)) draft.close();
      chain.refresh();
      return chain.attempt(() => read(sequence));
    }
  }

  #dropDrafts(): void {
    for (const draft of this.#drafts.splice(0)) draft.close();
  }

  #trim(): boolean {
    if (!this.#wasUsed) this.close();
    this.#wasUsed = false;
    return this.#open !== undefined;
  }
}
