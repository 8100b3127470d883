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
import type { ShardConfig } from './config.js';
import { joinPages, PagePool } from './page-pool.js';
import { writeJournalPart, type JournalTarget, type RowGrouper, type WrittenRows } from './journal-part.js';
import type { Tray } from '../staging/tray.js';
import { RestoredValues } from './restored-values.js';
import type { Built, Job, LeafNews, PartitionRange, ShardTree } from './tree.js';

interface SealedPages {
  /** To be given to `releasePages` once written. */
  pages: Uint8Array;
  digest: number;
}

/** Few objects, as the calling thread pays for each. */
export interface Saved {
  groups: SealedStreams[];
  /** For each partition, its number and its root's sequence (0 if empty) and offset. */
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

  constructor(tree: ShardTree, addon: Addon | undefined, { hugePages, pageBytes }: ShardConfig) {
    this.#tree = tree;
    this.#addon = addon;
    this.#pool = new PagePool(addon, hugePages !== false, pageBytes);
  }

  save(sequence: number, version: number): Saved {
    const groups: SealedStreams[] = [];
    const roots = this.#tree.save(sequence, version, (stream, entries) => {
      if (entries.length > 0)
        addStream(groups, stream, entries.length, this.#seal(entries, { sequence, stream, firstPage: 0 }));
    });
    return { groups, roots, news: this.#tree.takeNews() };
  }

  writeRows(
    trays: readonly Tray[],
    range: PartitionRange,
    target: JournalTarget,
    grouper: RowGrouper,
  ): WrittenRows | undefined {
    return writeJournalPart(trays, range, target, this.#pool, grouper);
  }

  restore(
    job: Job,
    directory: string,
    suite: HashSuite,
    { baseSequence, moves, reading }: RestoreJob,
    keepsValues: boolean,
  ): Built[] {
    const tree = this.#tree;
    let next = job.first;
    const shareUpTo = (end: number): void => {
      tree.begin({ ...job, first: next, end });
      tree.share();
    };
    if (moves.length === 0) {
      shareUpTo(job.end);
      return [];
    }
    const chain = Chain.open(directory, suite, reading);
    const collector = new RestoreCollector(chain);
    const values = keepsValues ? new RestoredValues(chain, this.#tree) : undefined;
    try {
      const built = moves.map(({ partition, current, target }) => {
        const restore = collector.collect(target, current, baseSequence);
        shareUpTo(partition);
        tree.begin({ ...job, first: partition, end: (next = partition + 1) });
        const restored = tree.restore(restore);
        values?.load(partition, restore);
        if (tree.label(partition, restore.labels)) return restored;
        throw new AldbaranError(
          'CORRUPT_FILE',
          `the nodes stored in ${directory} do not fit their leaves; run \`aldbaran check\` to find the file`,
        );
      });
      shareUpTo(job.end);
      return built;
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
