// A shard's share of history: turning its nodes and rows into pages, and reading its partitions back.
import type { HashSuite } from '../../commitment/suite.js';
import { AldbaranError } from '../../errors.js';
import type { Address } from '../../snapshot/format/address.js';
import { Chain, type ChainOptions } from '../../snapshot/reader/chain.js';
import {
  addDigests,
  isBigStream,
  PAGE_BYTES,
  PAGE_PAYLOAD_BYTES,
  paddedLength,
  sealedLength,
  sealPages,
  stampPages,
} from '../../snapshot/format/pages.js';
import { RestoreCollector } from '../../snapshot/reader/restore.js';
import type { SealedStreams } from '../../snapshot/writer/stream-writes.js';
import type { Addon } from '../../addon/addon.js';
import { joinPages, PagePool } from './page-pool.js';
import { writeJournalPart, type JournalTarget, type RowGrouper, type WrittenRows } from './journal-part.js';
import { RestoredValues } from './restored-values.js';
import type { LeafNews, PartitionRange, RootList, Run, ShardTree } from './tree.js';

interface SealedPages {
  /** To be given to `releasePages` once written. */
  pages: Uint8Array;
  digest: number;
}

/** Few objects, as the calling thread pays for each. */
export interface Saved {
  groups: SealedStreams[];
  /** For each partition written since the last save, its number and its root's sequence (0 if empty) and offset. */
  roots: Uint32Array;
  news: LeafNews;
}

export interface RestoreJob {
  baseSequence: number;
  reading: ChainOptions;
  moves: { partition: number; current: Address | undefined; target: Address | undefined }[];
}

function addStream(groups: SealedStreams[], stream: number, length: number, { pages, digest }: SealedPages): void {
  const last = groups.at(-1);
  const joined = last && isBigStream(last.lengths[0]) === isBigStream(length) && joinPages(last.pages, pages);
  if (!joined) return void groups.push({ streams: [stream], lengths: [length], pages, digest });
  last.streams.push(stream);
  last.lengths.push(length);
  last.pages = joined;
  last.digest = addDigests(last.digest, digest);
}

export class ShardStorage {
  readonly #tree: ShardTree;
  readonly #addon: Addon | undefined;
  readonly #pool: PagePool;
  readonly #unsaved = new Set<number>();

  constructor(tree: ShardTree, addon: Addon | undefined, hugePages: boolean) {
    this.#tree = tree;
    this.#addon = addon;
    this.#pool = new PagePool(addon, hugePages);
  }

  get bufferBytes(): number {
    return this.#pool.bytes;
  }

  noteWritten({ partitions }: RootList): void {
    for (const partition of partitions) this.#unsaved.add(partition);
  }

  /** Saves the partitions below `end`. */
  save(sequence: number, end: number): Saved {
    const partitions = [...this.#unsaved].filter((partition) => partition < end).sort((a, b) => a - b);
    const saved: Omit<Saved, 'news'> = { groups: [], roots: new Uint32Array(3 * partitions.length) };
    for (const [index, stream] of partitions.entries()) {
      this.#unsaved.delete(stream);
      const entries = this.#tree.save(stream, sequence);
      const { length } = entries;
      if (length > 0) {
        const sealed = this.#seal(entries, { sequence, stream, firstPage: 0 });
        addStream(saved.groups, stream, length, sealed);
      }
      const root = this.#tree.partition(stream);
      const place = root && this.#tree.placeOf(root);
      saved.roots.set(place ? [stream, place.sequence, place.offset] : [stream], 3 * index);
    }
    return { ...saved, news: this.#tree.takeNews() };
  }

  writeRows(
    runs: readonly Run[],
    range: PartitionRange,
    target: JournalTarget,
    grouper: RowGrouper,
  ): WrittenRows | undefined {
    return writeJournalPart(runs, range, target, this.#pool, grouper);
  }

  restore(
    directory: string,
    suite: HashSuite,
    { baseSequence, moves, reading }: RestoreJob,
    keepsValues: boolean,
  ): RootList[] {
    if (moves.length === 0) return [];
    const chain = Chain.open(directory, suite, reading);
    const collector = new RestoreCollector(chain);
    const values = keepsValues ? new RestoredValues(chain, this.#tree) : undefined;
    try {
      return moves.map(({ partition, current, target }) => {
        const restore = collector.collect(target, current, baseSequence);
        const roots = this.#tree.restore(restore);
        values?.load(partition, restore);
        if (this.#tree.label(partition, restore.labels)) return roots;
        throw new AldbaranError(
          'CORRUPT_FILE',
          `the nodes stored in ${directory} do not fit their leaves; run \`aldbaran check\` to find the file`,
        );
      });
    } finally {
      chain.close();
    }
  }

  #seal(entries: Uint8Array, place: Parameters<typeof stampPages>[2]): SealedPages {
    const pages = this.#pool.allocate(paddedLength(entries.length));
    pages.fill(0, sealedLength(entries.length));
    if (!this.#addon) return { pages, digest: sealPages(pages, [entries], place) };
    this.#addon.spread(pages, 0, entries, PAGE_PAYLOAD_BYTES, PAGE_BYTES);
    return { pages, digest: stampPages(pages, entries.length, place) };
  }
}
