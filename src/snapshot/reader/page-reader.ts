// The bytes of any stream by address, wherever compaction has put them, through one cache of fixed size.
import { viewOf } from '../../runtime/flat.js';
import { partitionPoint } from '../../runtime/search.js';
import type { Catalog } from '../directory/catalog.js';
import { INDEX_STREAM, JOURNAL_STREAM, TOP_STREAM, type Address } from '../format/address.js';
import { laneOf, MAX_BLOCK_BYTES } from '../format/blocks.js';
import { MAX_ENTRY_BYTES } from '../format/entries.js';
import { isFileFault } from '../format/faults.js';
import { sectionOf } from '../format/footer.js';
import { checkPage, isBigStream, PAGE_BYTES, PAGE_PAYLOAD_BYTES, sealedLength } from '../format/pages.js';
import { lastCommit, offsetIn } from '../format/record.js';
import { ARCHIVE_EXTENT, ArchiveBlocks } from './archive-blocks.js';
import { DiskWaits } from './disk-waits.js';
import { PageCache } from './page-cache.js';
import type { Streams } from './streams.js';
import { readJournalUnchecked } from './unchecked.js';

// What a walk reads at once. A small stream's neighbours and a commit's next rows are those of the next partitions.
const SMALL_EXTENT_BYTES = 8 * 1024;
const JOURNAL_EXTENT_BYTES = 32 * 1024;
const LARGE_EXTENT_BYTES = 128 * 1024;
const EXTENTS_AHEAD = 8;

/** What a verified query reads of a page: a quarter, and enough of the next for an entry that starts in it. */
const SLICES_PER_PAGE = 4;
const SLICE_BYTES = PAGE_PAYLOAD_BYTES / SLICES_PER_PAGE;
/** In the cache, a stream's slices stand under this plus its number. */
const SLICED = 2 ** 16;

/** In a cached page's tag, beside its length: the stream goes on after it. */
const IS_CUT = PAGE_BYTES;
const HOLDER_SLOTS = 1024;
const NO_BYTES = new Uint8Array(0);

/** Which file of a stretch has a range of its journal or index. */
interface Holder {
  /** The file that it was asked of. */
  asked: number;
  stream: number;
  sequence: number;
  from: number;
  to: number;
}

export class PageReader implements Streams {
  bytes: Uint8Array = NO_BYTES;
  view = viewOf(NO_BYTES);
  available = 0;
  isCut = false;
  /** Apart, as a writer that resumes leaves the nodes in the system's cache, but not the rows. */
  readonly waits = { nodes: new DiskWaits(), rows: new DiskWaits() };

  readonly #catalog: Catalog;
  readonly #cacheBytes: number;
  #reading: 'pages' | 'ahead' | 'slices' = 'pages';
  /** Made at the first read, as many chains are opened for their footers alone. */
  #cache: { pages: PageCache; blocks: ArchiveBlocks } | undefined;
  readonly #holders = Array.from<Holder | undefined>({ length: HOLDER_SLOTS });

  constructor(catalog: Catalog, cacheBytes: number) {
    this.#catalog = catalog;
    this.#cacheBytes = cacheBytes;
  }

  /** Drops what it has of the archive, or all. */
  forget(isAll: boolean): void {
    if (this.#cache) this.#cache.blocks.edition++;
    if (!isAll) return;
    this.#cache?.pages.clear();
    this.#holders.fill(undefined);
  }

  close(): void {
    this.#cache = undefined;
    this.view = viewOf((this.bytes = NO_BYTES));
  }

  #readAs<T>(reading: 'pages' | 'ahead' | 'slices', work: () => T): T {
    const outer = this.#reading;
    this.#reading = reading;
    try {
      return work();
    } finally {
      this.#reading = outer;
    }
  }

  /** For a walk, which comes to want the neighbours of what it reads. */
  walking<T>(walk: () => T): T {
    return this.#readAs('ahead', walk);
  }

  /** For work within a verifying read that keeps more than the hashes vouch for. */
  checking<T>(work: () => T): T {
    return this.#reading === 'slices' ? this.#readAs('pages', work) : work();
  }

  /**
   * For a read that holds all it finds against hashes, and so needs neither whole pages nor their checksums. If it
   * fails, it runs again with those, which tell the damaged file from its neighbours.
   */
  verifying<T>(read: () => T): T {
    try {
      return this.#readAs('slices', read);
    } catch (error) {
      if (!isFileFault(error)) throw error;
      return read();
    }
  }

  #startCache(): { pages: PageCache; blocks: ArchiveBlocks } {
    const catalog = this.#catalog;
    const pages = new PageCache(this.#cacheBytes);
    const blocks = new ArchiveBlocks(pages, {
      get path() {
        return catalog.pathOf(catalog.through);
      },
      size: () => catalog.archive!.fileBytes,
      read: (position, length) => {
        if (this.#reading !== 'ahead' || length > MAX_BLOCK_BYTES) {
          const startMs = performance.now();
          const bytes = catalog.source.fileOf(catalog.through).read(position, length);
          this.waits.nodes.noteRead(startMs);
          return bytes;
        }
        const at = this.#readInExtent(pages, catalog.through, position, LARGE_EXTENT_BYTES, MAX_BLOCK_BYTES);
        return pages.bytes.subarray(at, at + length);
      },
    });
    this.bytes = pages.bytes;
    this.view = pages.view;
    return (this.#cache = { pages, blocks });
  }

  blame(sequences: readonly number[], problem: string): Error {
    return this.#catalog.blame(sequences, problem);
  }

  seek(sequence: number, stream: number, offset: number): number {
    if (stream > TOP_STREAM) return this.#seekInStretch(sequence, stream, offset);
    if (sequence <= this.#catalog.through) return this.#seekInArchive(sequence, stream, offset);
    return this.#seekInFile(sequence, stream, offset);
  }

  #seekInStretch(asked: number, stream: number, offset: number): number {
    if (stream > INDEX_STREAM) {
      if (asked <= this.#catalog.through && !this.#catalog.archive!.journals.has(asked))
        return this.#seekInArchive(asked, stream, offset);
      stream = JOURNAL_STREAM;
    }
    const { sequence, from } = this.#holderOf(asked, stream, offset);
    return sequence <= this.#catalog.through
      ? this.#seekInArchive(sequence, stream, offset)
      : this.#seekInFile(sequence, stream, offset - from);
  }

  /** Up to `length` bytes of a stretch's journal, as `readJournalUnchecked` gives them. Undefined in an archive. */
  readUnchecked(asked: number, offset: number, length: number): Uint8Array | undefined {
    if (asked <= this.#catalog.through) return undefined;
    const { sequence, from, to } = this.#holderOf(asked, JOURNAL_STREAM, offset);
    if (sequence <= this.#catalog.through) return undefined;
    return readJournalUnchecked(
      this.#catalog.source.fileOf(sequence),
      offset - from,
      Math.min(offset + length, to) - from,
    );
  }

  /** Has the disk start on what a verifying read is about to need. False if that is in the cache already. */
  willRead({ sequence, stream, offset }: Address): boolean {
    const catalog = this.#catalog;
    const { pages, blocks } = this.#cache ?? this.#startCache();
    let from = 0;
    if (stream > INDEX_STREAM && (sequence > catalog.through || catalog.archive!.journals.has(sequence))) {
      ({ sequence, from } = this.#holderOf(sequence, (stream = JOURNAL_STREAM), offset));
    }
    if (sequence <= catalog.through) {
      return blocks.willRead(
        catalog.archive!,
        laneOf(stream),
        sequence,
        offset,
        catalog.source.fileOf(catalog.through),
      );
    }
    const slice = Math.floor((offset - from) / SLICE_BYTES);
    if (pages.find(sequence, SLICED + stream, slice) >= 0) return false;
    const { position } = sectionOf(catalog.footer(sequence), stream);
    const inFile =
      position + Math.floor(slice / SLICES_PER_PAGE) * PAGE_BYTES + (slice % SLICES_PER_PAGE) * SLICE_BYTES;
    catalog.source.fileOf(sequence).willRead(inFile, SLICE_BYTES);
    return true;
  }

  #holderOf(asked: number, stream: number, offset: number): Holder {
    const holder = this.#holders[asked % HOLDER_SLOTS];
    if (holder?.asked === asked && holder.stream === stream && offset >= holder.from && offset < holder.to)
      return holder;
    return (this.#holders[asked % HOLDER_SLOTS] = this.#findHolder(asked, stream, offset));
  }

  #findHolder(asked: number, stream: number, offset: number): Holder {
    let record = this.#catalog.neededRecord(asked);
    if (offset < offsetIn(record.start, stream)) {
      const first = record.base + 1;
      const isBefore = (index: number): boolean =>
        offsetIn(lastCommit(this.#catalog.neededRecord(first + index)), stream) <= offset;
      record = this.#catalog.neededRecord(first + partitionPoint(asked - first, isBefore));
    }
    const [from, to] = [offsetIn(record.start, stream), offsetIn(lastCommit(record), stream)];
    if (offset < from || offset >= to) this.#lacks(asked, stream, offset);
    return { asked, stream, sequence: record.sequence, from, to };
  }

  #seekInArchive(sequence: number, stream: number, offset: number): number {
    const { blocks } = this.#cache ?? this.#startCache();
    const position = blocks.seek(this.#catalog.archive!, laneOf(stream), sequence, offset);
    if (position < 0) this.#lacks(sequence, stream, offset);
    this.available = blocks.available;
    this.isCut = false;
    return position;
  }

  #seekInFile(sequence: number, stream: number, offset: number): number {
    const { pages } = this.#cache ?? this.#startCache();
    const isSliced = this.#reading === 'slices';
    const part = Math.floor(isSliced ? offset / SLICE_BYTES : offset / PAGE_PAYLOAD_BYTES);
    let position = pages.find(sequence, isSliced ? SLICED + stream : stream, part);
    if (position < 0)
      position = isSliced
        ? this.#loadSlice(pages, sequence, stream, part)
        : this.#loadPage(pages, sequence, stream, part);
    const within = (offset - part * (isSliced ? SLICE_BYTES : PAGE_PAYLOAD_BYTES)) | 0;
    this.available = (pages.tag & (IS_CUT - 1)) - within;
    this.isCut = pages.tag >= IS_CUT;
    if (this.available <= 0) this.#lacks(sequence, stream, offset);
    return position + within;
  }

  #loadSlice(pages: PageCache, sequence: number, stream: number, slice: number): number {
    const section = sectionOf(this.#catalog.footer(sequence), stream);
    const left = section.length - slice * SLICE_BYTES;
    if (left <= 0) this.#lacks(sequence, stream, slice * SLICE_BYTES);
    const inPage = (slice % SLICES_PER_PAGE) * SLICE_BYTES;
    const length = Math.min(left, SLICE_BYTES + MAX_ENTRY_BYTES, PAGE_PAYLOAD_BYTES - inPage);
    const inFile = section.position + Math.floor(slice / SLICES_PER_PAGE) * PAGE_BYTES + inPage;
    const startMs = performance.now();
    const position = this.#readIntoCache(pages, sequence, inFile, length);
    (stream > TOP_STREAM ? this.waits.rows : this.waits.nodes).noteRead(startMs);
    pages.put(sequence, SLICED + stream, slice, position, left > length ? length + IS_CUT : length);
    return position;
  }

  #loadPage(pages: PageCache, sequence: number, stream: number, page: number): number {
    const footer = this.#catalog.footer(sequence);
    const section = sectionOf(footer, stream);
    const left = section.length - page * PAGE_PAYLOAD_BYTES;
    if (left <= 0) this.#lacks(sequence, stream, page * PAGE_PAYLOAD_BYTES);
    const length = Math.min(left, PAGE_PAYLOAD_BYTES);
    const inFile = section.position + page * PAGE_BYTES;
    let position: number;
    // Format 1 has its rows in the order written, so their neighbours are of no use to a walk.
    if (this.#reading === 'ahead' && (stream !== JOURNAL_STREAM || footer.isIndexed)) {
      const bigBytes = stream > TOP_STREAM ? JOURNAL_EXTENT_BYTES : LARGE_EXTENT_BYTES;
      position = this.#readInExtent(
        pages,
        sequence,
        inFile,
        isBigStream(section.length) ? bigBytes : SMALL_EXTENT_BYTES,
        PAGE_BYTES,
      );
    } else position = this.#readIntoCache(pages, sequence, inFile, sealedLength(length));
    checkPage(pages.bytes, position, length, { sequence, stream, firstPage: page }, (problem) =>
      this.blame([sequence], problem),
    );
    pages.put(sequence, stream, page, position, left > length ? length + IS_CUT : length);
    return position;
  }

  #readIntoCache(pages: PageCache, sequence: number, inFile: number, length: number): number {
    const position = pages.allocate(length);
    this.#catalog.source.fileOf(sequence).readInto(pages.bytes, position, inFile, length);
    return position;
  }

  /** Extents are raw parts of a file. Each overlaps the next, so that what starts in one ends in it. */
  #readInExtent(pages: PageCache, sequence: number, inFile: number, extentBytes: number, overlapBytes: number): number {
    const extent = Math.floor(inFile / extentBytes);
    const start = extent * extentBytes;
    const isArchive = sequence <= this.#catalog.through;
    const file = isArchive ? this.#cache!.blocks.edition : sequence;
    const kind = isArchive ? ARCHIVE_EXTENT : -extentBytes;
    let position = pages.find(file, kind, extent);
    if (position < 0) {
      const { fileBytes } = isArchive ? this.#catalog.archive! : this.#catalog.footer(sequence);
      position = this.#readIntoCache(pages, sequence, start, Math.min(extentBytes + overlapBytes, fileBytes - start));
      pages.put(file, kind, extent, position, 0);
      // A walk that has come here from the extent before is likely to go on, and a cold disk can start on that now.
      // The hints do not overlap, as the system goes through each page of one.
      if (
        extentBytes > SMALL_EXTENT_BYTES &&
        extent % EXTENTS_AHEAD === 0 &&
        (pages.find(file, kind, extent - 1) >= 0 || pages.find(file, kind, extent - 2) >= 0)
      ) {
        this.#catalog.source
          .fileOf(sequence)
          .willRead(start + EXTENTS_AHEAD * extentBytes, EXTENTS_AHEAD * extentBytes);
      }
    }
    return position + inFile - start;
  }

  #lacks(sequence: number, stream: number, offset: number): never {
    throw this.blame([sequence], `it lacks byte ${offset} of stream ${stream} of snapshot ${sequence}`);
  }
}
