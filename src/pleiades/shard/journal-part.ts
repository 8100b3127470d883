// A shard's share of a commit's journal: the rows of its partitions, grouped by partition and laid out in pages.
import { PARTITION_COUNT } from '../../commitment/partitions.js';
import { JOURNAL_STREAM } from '../../snapshot/format/address.js';
import { PAGE_BYTES, PAGE_PAYLOAD_BYTES, stampPages } from '../../snapshot/format/pages.js';
import type { JournalPart } from '../../snapshot/writer/journal-pages.js';
import { RowCursor } from '../../snapshot/format/rows.js';
import { ROW_BYTE_STARTS, type Tray } from '../staging/tray.js';
import type { PagePool } from './page-pool.js';
import type { PartitionRange } from './tree.js';

/** Where a commit's rows start: in their file's journal, and in that of their stretch. */
export interface JournalTarget {
  sequence: number;
  offset: number;
  start: number;
}

export interface WrittenRows extends JournalPart {
  /** For each partition that has any, ascending. */
  writeCounts: number[];
  partitionBytes: number[];
}

/** Takes a shard's rows out of a block's trays. */
export interface RowGrouper {
  /** Adds each partition's writes and row bytes to `sizes`. Returns the row bytes of the partitions before the shard's. */
  measureRows(trays: readonly Tray[], sizes: Float64Array): number;
  /** Copies the rows into pages, each to its partition's cursor plus `shift`, and notes its place. */
  groupRows(trays: readonly Tray[], cursors: Float64Array, pages: Uint8Array, shift: number): void;
}

// For each partition, where its next row goes in the commit's journal. Every use is synchronous.
const nextRows = new Float64Array(PARTITION_COUNT);
const rowSizes = new Float64Array(2 * PARTITION_COUNT);
const row = new RowCursor();

function groupTray(
  { rows, tags, starts, places }: Tray,
  { first, end }: PartitionRange,
  cursors: Float64Array,
  pages: Uint8Array,
  shift: number,
): void {
  for (let partition = first; partition < end; partition++) {
    for (let i = starts[partition]; i < starts[partition + 1]; i++) {
      const start = tags[2 * i] >>> 1;
      const stop = row.moveTo(rows, start).end;
      places[i] = cursors[partition];
      for (let from = start, count; from < stop; from += count, cursors[partition] += count) {
        const page = Math.floor((cursors[partition] + shift) / PAGE_PAYLOAD_BYTES);
        const within = cursors[partition] + shift - page * PAGE_PAYLOAD_BYTES;
        count = Math.min(stop - from, PAGE_PAYLOAD_BYTES - within);
        pages.set(rows.subarray(from, from + count), page * PAGE_BYTES + within);
      }
    }
  }
}

/** The twin of the native tree's methods. */
export function jsRowGrouper(range: PartitionRange): RowGrouper {
  return {
    measureRows(trays, sizes) {
      let bytesBefore = 0;
      for (const tray of trays) {
        const { starts } = tray;
        bytesBefore += starts[ROW_BYTE_STARTS + range.first];
        for (let partition = range.first; partition < range.end; partition++) {
          sizes[2 * partition] += starts[partition + 1] - starts[partition];
          sizes[2 * partition + 1] += starts[ROW_BYTE_STARTS + partition + 1] - starts[ROW_BYTE_STARTS + partition];
        }
      }
      return bytesBefore;
    },
    groupRows(trays, cursors, pages, shift) {
      for (const tray of trays) groupTray(tray, range, cursors, pages, shift);
    },
  };
}

/** It also fills in the trays' `places`, so it comes before the tree takes the trays. */
export function writeJournalPart(
  trays: readonly Tray[],
  range: PartitionRange,
  { sequence, offset }: JournalTarget,
  pool: PagePool,
  grouper: RowGrouper,
): WrittenRows | undefined {
  const { first, end } = range;
  const start = grouper.measureRows(trays, rowSizes.fill(0, 2 * first, 2 * end));
  const [writeCounts, partitionBytes]: number[][] = [[], []];
  let rowBytes = 0;
  for (let partition = first; partition < end; rowBytes += rowSizes[2 * partition++ + 1]) {
    nextRows[partition] = start + rowBytes;
    if (rowSizes[2 * partition] === 0) continue;
    writeCounts.push(rowSizes[2 * partition]);
    partitionBytes.push(rowSizes[2 * partition + 1]);
  }
  if (rowBytes === 0) return undefined;

  const [from, to] = [(offset + start) / PAGE_PAYLOAD_BYTES, (offset + start + rowBytes) / PAGE_PAYLOAD_BYTES];
  const firstPage = Math.floor(from);
  const pages = pool.allocate((Math.ceil(to) - firstPage) * PAGE_BYTES);
  const shift = offset - firstPage * PAGE_PAYLOAD_BYTES;
  grouper.groupRows(trays, nextRows, pages, shift);
  const firstOwn = Math.ceil(from);
  const ownPages = pages.subarray((firstOwn - firstPage) * PAGE_BYTES);
  const digest = stampPages(ownPages, (Math.floor(to) - firstOwn) * PAGE_PAYLOAD_BYTES, {
    sequence,
    stream: JOURNAL_STREAM,
    firstPage: firstOwn,
  });
  return { pages, rowBytes, digest, writeCounts, partitionBytes };
}
