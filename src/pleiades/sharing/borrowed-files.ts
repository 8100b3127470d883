// A worker's way to the values of a store that has them in files.
import { type BuiltInHash, resolveSuite } from '../../commitment/suite.js';
import { Chain } from '../../snapshot/reader/chain.js';
import { BorrowedJournal } from '../../snapshot/writer/lent-journal.js';
import { LiveStreams } from '../../snapshot/writer/live-streams.js';
import type { Value } from '../../state/source.js';
import { WriteIndex } from '../../writes/write-index.js';
import { type Journals, StoredValues } from '../history/stored-values.js';
import { fileOfRow } from '../history/stretches.js';
import type { LeafPlace, Leaves } from '../reading/leaves.js';
import type { StoredValueSource } from '../reading/reads.js';
import { Chunk, pagesOf } from '../staging/chunk.js';
import { Trimmer } from '../staging/trimmer.js';
import type { LentFiles } from './handle.js';

/** Rows are read past the cache, which serves archives alone. Each worker has its own, and its own descriptors. */
const CHAIN_OPTIONS = { cacheBytes: 2 ** 23, maxOpenFiles: 32 };

export class BorrowedFiles implements StoredValueSource {
  /** Of the writes that lie over the state. */
  index = new WriteIndex(pagesOf([]));
  readonly #hash: BuiltInHash;
  /** A producer has no `close`, so its files are closed when it stops reading. */
  readonly #trimmer = new Trimmer(() => this.#trim());
  #lent!: LentFiles;
  #indexed: { chunk: Chunk; generation: number }[] = [];
  #drafts: BorrowedJournal[] = [];
  #open: { chain: Chain; values: StoredValues } | undefined;
  #wasUsed = false;

  constructor(hash: string) {
    this.#hash = hash as BuiltInHash;
  }

  moveTo(lent: LentFiles): void {
    this.#dropDrafts();
    this.#lent = lent;
    this.#drafts = lent.drafts.map((draft) => new BorrowedJournal(draft));
    const chunks = lent.buffers.map((buffer) => new Chunk(buffer));
    // The next round of a block only adds chunks, so each write is indexed once.
    const goesOn = this.#indexed.every(
      ({ chunk, generation }, i) => chunks[i]?.id === chunk.id && chunk.generation === generation,
    );
    if (!goesOn) this.index.release();
    this.index.moveTo(pagesOf(chunks));
    this.#indexed = chunks.map((chunk) => ({ chunk, generation: chunk.generation }));
  }

  get(leaves: Leaves, key: Uint8Array): Value {
    this.#wasUsed = true;
    return (this.#open ??= this.#openChain()).values.get(leaves, key);
  }

  /** For when its handle has ended, and the chunks may have been reused while they were indexed. */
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
    const attempt = (): Uint8Array => chain.attempt(() => read(fileOfRow(this.#lent, leaf.version, leaf.sequence)));
    if (this.#drafts.length === 0) return attempt();
    try {
      return attempt();
    } catch {
      const holder = this.#drafts.findLast(({ sequence, journalStart }) => {
        return sequence <= fileOfRow(this.#lent, leaf.version, leaf.sequence) && journalStart <= leaf.rowOffset;
      });
      holder?.forgetPages();
      try {
        return attempt();
      } catch {
        // Files become durable in order.
        for (const draft of this.#drafts.splice(0, holder ? this.#drafts.indexOf(holder) + 1 : 0)) draft.close();
        chain.refresh();
        return attempt();
      }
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
