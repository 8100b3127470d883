// Reads entries and rows by address, wherever compaction has put them. Synchronous; each thread opens its own.
import { LRUCache } from 'lru-cache';
import { copyBytes, equalHashes } from '../../commitment/bits.js';
import { isBuiltInHash, resolveSuite, type HashSuite } from '../../commitment/suite.js';
import { ByteReader } from '../../commitment/varint.js';
import { AldbaranError } from '../../errors.js';
import type { Leaf } from '../../proof/tree.js';
import type { Address } from '../format/address.js';
import { readBlock, type Archive } from '../format/archive.js';
import { findPlace, placeOf, rowStream, type Block } from '../format/blocks.js';
import { Catalog } from '../directory/catalog.js';
import { MAX_ENTRY_BYTES, readEntry, type Entry, type LeafEntry } from '../format/entries.js';
import { readSection, sectionOf } from '../format/footer.js';
import { readRowAt, type ByteSource } from '../format/journal.js';
import { JOURNAL_STREAM, PAGE_BYTES, PAGE_PAYLOAD_BYTES, type Span } from '../format/pages.js';
import type { SnapshotRecord } from '../format/record.js';
import { readRow, type Row } from '../format/rows.js';

/** Neighbours in the tree are neighbours in a stream, so a few recent pages save most reads. */
const PAGE_SLOTS = 1024;
const BLOCK_CACHE_BYTES = 32 * 2 ** 20;

interface CachedPage extends Span {
  sequence: number;
  stream: number;
}

export type LeafHashes = Pick<Leaf, 'keyHash' | 'valueHash'>;

export function rowAddress(leafAddress: Address, leaf: LeafEntry): Address {
  return { sequence: leafAddress.sequence, stream: rowStream(leafAddress.stream), offset: leaf.rowOffset };
}

export class Chain extends Catalog {
  #suite: HashSuite | undefined;
  readonly #pages = Array.from<CachedPage | undefined>({ length: PAGE_SLOTS });
  readonly #blocks = new LRUCache<number, Block>({
    maxSize: BLOCK_CACHE_BYTES,
    sizeCalculation: (block) => 300 + block.bytes.length + 80 * block.runs.length,
  });

  /** Without a suite, the files' own is taken when it is first needed. */
  static open(directory: string, suite?: HashSuite, maxOpenFiles?: number): Chain {
    const chain = new Chain(directory, maxOpenFiles);
    chain.#suite = suite;
    try {
      chain.rescan();
      chain.attempt(() => {
        const head = chain.head();
        if (head && suite) chain.useSuiteOf(head);
      });
      return chain;
    } catch (error) {
      chain.close();
      throw error;
    }
  }

  /** The newest snapshot. */
  head(): SnapshotRecord | undefined {
    if (this.newest === 0) return undefined;
    this.vouch(this.newest);
    const head = this.recordOf(this.newest);
    if (!head) throw this.blame([this.newest], `it lacks snapshot ${this.newest}, which a rollback returns to`);
    return head;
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

  protected override forget(): void {
    super.forget();
    this.#pages.fill(undefined);
    this.#blocks.clear();
  }

  #failure(sequence: number): (problem: string) => Error {
    return (problem) => this.blame([sequence], problem);
  }

  /**
   * Checked bytes from the address on. A snapshot gives the `ahead` bytes asked for, as far as the stream goes.
   * An archive gives the run that holds the address, and never splits an entry between runs.
   */
  span(address: Address, ahead: number): Span {
    const { sequence, offset } = address;
    if (sequence <= this.through) return this.#archiveSpan(this.archive!, address) ?? this.#lacks(address);
    const stream = Math.min(address.stream, JOURNAL_STREAM);
    const slot = (sequence * 389 + stream * 37 + Math.floor(offset / PAGE_PAYLOAD_BYTES)) % PAGE_SLOTS;
    const cached = this.#pages[slot];
    if (cached?.sequence === sequence && cached.stream === stream && cached.start <= offset) {
      const available = cached.start + cached.bytes.length - offset;
      // Only a stream's last page is short.
      if (available >= (cached.bytes.length % PAGE_PAYLOAD_BYTES === 0 ? ahead : 1)) return cached;
    }
    const section = sectionOf(this.footer(sequence), stream);
    if (offset >= section.length) this.#lacks(address);
    const range = { from: offset, to: offset + ahead };
    const { bytes, start } = readSection(this.fileOf(sequence), section, range, this.#failure(sequence));
    const span = { bytes, start, sequence, stream };
    if (bytes.length <= 2 * PAGE_BYTES) this.#pages[slot] = span;
    return span;
  }

  #lacks({ sequence, stream, offset }: Address): never {
    throw this.blame([sequence], `it lacks byte ${offset} of stream ${stream} of snapshot ${sequence}`);
  }

  #archiveSpan(archive: Archive, address: Address): Span | undefined {
    const isInJournal = address.stream > JOURNAL_STREAM && archive.journals.has(address.sequence);
    const place = placeOf(isInJournal ? { ...address, stream: JOURNAL_STREAM } : address);
    const index = findPlace(archive.blocks, place);
    if (index < 0) return undefined;
    let block = this.#blocks.get(index);
    if (!block) this.#blocks.set(index, (block = readBlock(this.fileOf(address.sequence), archive, index)));
    return block.span(place);
  }

  /** The entry and its bytes, as views of the cache. Checksummed, but not yet held against a hash. */
  readEntry(address: Address): { entry: Entry; input: ByteReader; start: number } {
    const span = this.span(address, MAX_ENTRY_BYTES);
    const start = address.offset - span.start;
    const input = new ByteReader(span.bytes, this.#failure(address.sequence), start);
    return { entry: readEntry(input, address), input, start };
  }

  /** One stream of one snapshot, by default its journal. */
  source(sequence: number, stream = JOURNAL_STREAM): ByteSource {
    return { span: (offset, ahead) => this.span({ sequence, stream, offset }, ahead), fail: this.#failure(sequence) };
  }

  /** A leaf's key and value, held against its hashes. They are views of the cache. */
  readLeafRow({ sequence, stream, offset }: Address, leaf: LeafHashes): Row & { value: Uint8Array } {
    const source = this.source(sequence, stream);
    const { key, value } = readRow(new ByteReader(readRowAt(source, offset), source.fail));
    const { suite } = this;
    if (value && equalHashes(suite.digest(key), leaf.keyHash) && equalHashes(suite.digest(value), leaf.valueHash)) {
      return { key, value };
    }
    throw source.fail(`the row at ${offset} in the journal of snapshot ${sequence} does not match its leaf`);
  }

  /** The value of the leaf at the address, verified. The caller owns it. */
  readValue(leafAddress: Address, leaf: LeafHashes): Uint8Array {
    return this.attempt(() => {
      const { entry } = this.readEntry(leafAddress);
      if (entry.kind !== 'leaf') throw this.blame([leafAddress.sequence], 'an inner node stands where a leaf should');
      return copyBytes(this.readLeafRow(rowAddress(leafAddress, entry), leaf).value);
    });
  }
}
