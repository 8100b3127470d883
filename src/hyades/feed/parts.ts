// Reads a block a run of partitions at a time, as rows with each key once. All of a key's rows are in one partition, so
// a part needs no other, and a partition's number stays a good place to go on from whatever compaction does meanwhile.
import { HASH_BYTES } from '../../commitment/constants.js';
import { PARTITION_BITS, PARTITION_COUNT } from '../../commitment/partitions.js';
import { ByteWriter } from '../../commitment/varint.js';
import { viewOf, withRoom } from '../../runtime/flat.js';
import { JOURNAL_STREAM } from '../../snapshot/format/address.js';
import { RowCursor } from '../../snapshot/format/rows.js';
import type { Chain } from '../../snapshot/reader/chain.js';
import { ChangeWalk, MAX_BATCH_CHANGES, type WalkStart } from '../../snapshot/reader/change-walk.js';
import { NONE, type StoredTree } from '../../snapshot/reader/nodes.js';
import { RowBatch } from '../../snapshot/reader/row-batch.js';
import { copyStream } from '../../snapshot/reader/streams.js';
import { Stretch } from '../../snapshot/reader/stretch.js';
import { tableHash } from '../../writes/table-hash.js';
import type { BlockSource } from './sources.js';

export interface BlockPart {
  /** As a journal has them. */
  rows: Uint8Array;
  /** The partition to go on from; undefined after the block's last part. */
  next: number | undefined;
}

export interface PartRange {
  partition: number;
  /** The part ends with the partition that brings it to this size. */
  bytes: number;
  /** Hears of bytes before memory is taken for them, or of a batch of them just after. It may throw. */
  onRead?: (bytes: number) => void;
}

const BITS_BELOW_PARTITION = 16 - PARTITION_BITS;

/** Where each row starts, and the hash of its key. Every use is synchronous, and a large part gets columns of its own. */
const scratch = { starts: new Uint32Array(2 ** 17), hashes: new Int32Array(2 ** 17), slots: new Int32Array(2 ** 18) };

/** Drops each row that a later one overwrites. Undefined if the bytes are not whole rows. */
function lastRows(rows: Uint8Array): Uint8Array | undefined {
  const row = new RowCursor();
  let { starts, hashes } = scratch;
  let count = 0;
  for (let at = 0; at < rows.length; count++) {
    const { end } = row.moveTo(rows, at);
    if (!row.isWithinLimits || end > rows.length) return undefined;
    if (count + 1 === starts.length) [starts, hashes] = [withRoom(starts, count + 2), withRoom(hashes, count + 2)];
    starts[count] = at;
    hashes[count] = tableHash(rows, row.keyStart, row.keyLength);
    at = end;
  }
  starts[count] = rows.length;
  const overwritten = count < 2 ? [] : findOverwritten(rows, starts, hashes, count);
  let length = overwritten.length > 0 ? starts[overwritten[0]] : rows.length;
  for (let i = 0; i < overwritten.length; i++) {
    const [from, to] = [starts[overwritten[i] + 1], starts[overwritten[i + 1] ?? count]];
    if (to > from) rows.copyWithin(length, from, to);
    length += to - from;
  }
  return rows.subarray(0, length);
}

/** Ascending. */
function findOverwritten(rows: Uint8Array, starts: Uint32Array, hashes: Int32Array, count: number): number[] {
  const [row, later] = [new RowCursor(), new RowCursor()];
  const size = 1 << (33 - Math.clz32(count - 1));
  // Each has a row's number plus one.
  const slots = size <= scratch.slots.length ? scratch.slots.fill(0, 0, size) : new Int32Array(size);
  const overwritten: number[] = [];
  for (let index = count - 1; index >= 0; index--) {
    const hash = hashes[index];
    let slot = hash & (size - 1);
    for (; slots[slot] !== 0; slot = (slot + 1) & (size - 1)) {
      if (hashes[slots[slot] - 1] !== hash) continue;
      const { keyStart, keyLength } = row.moveTo(rows, starts[index]);
      if (later.moveTo(rows, starts[slots[slot] - 1]).hasKey(rows, keyStart, keyLength)) break;
    }
    if (slots[slot] === 0) slots[slot] = index + 1;
    else overwritten.push(index);
  }
  return overwritten.reverse();
}

function journalRange(chain: Chain, source: BlockSource, { partition, bytes }: PartRange): [number, number, number?] {
  const { record, commit, journalStart } = source;
  // Format 1 has no index, and its blocks come whole.
  const isWhole = !record.isIndexed || (partition === 0 && commit.journalEnd - journalStart <= bytes);
  if (isWhole) return [journalStart, commit.journalEnd];
  const stretch = new Stretch(chain, record);
  const { count, partitions, rowBytes } = stretch.readTable(stretch.indexOf(commit.version));
  let [from, i] = [journalStart, 0];
  for (; i < count && partitions[i] < partition; i++) from += rowBytes[i];
  let to = from;
  for (; i < count && to - from < bytes; i++) to += rowBytes[i];
  return [from, to, i < count ? partitions[i] : undefined];
}

function readJournal(chain: Chain, source: BlockSource, range: PartRange): BlockPart {
  const { sequence } = source.record;
  const [from, to, next] = journalRange(chain, source, range);
  range.onRead?.(to - from);
  // Memory is taken only for bytes that are really there, whatever a damaged footer claims.
  if (to - from > range.bytes) chain.pages.seek(sequence, JOURNAL_STREAM, to - 1);
  const written = new Uint8Array(to - from);
  copyStream(chain.pages, { sequence, stream: JOURNAL_STREAM }, from, written.length, viewOf(written), 0);
  const rows = lastRows(written);
  if (!rows) throw chain.blame([sequence], 'a journal row runs past the end of its commit');
  return { rows, next };
}

/** The leaves that differ are the block's writes, less the deletes of absent keys, which change nothing. */
function readDifference(chain: Chain, [older, newer]: [StoredTree, StoredTree], range: PartRange): BlockPart {
  const [walk, batch, output] = [new ChangeWalk(chain), new RowBatch(chain.pages), new ByteWriter()];
  let start: WalkStart = { keyHash: new Uint8Array(HASH_BYTES), isAfter: false };
  viewOf(start.keyHash).setUint16(0, range.partition << BITS_BELOW_PARTITION);
  let end = PARTITION_COUNT;
  for (let limit = 16; ; limit = Math.min(2 * limit, MAX_BATCH_CHANGES)) {
    walk.next(older, newer, start, limit, end);
    const count = walk.readRows(batch, 0, true);
    const lengthBefore = output.length;
    for (let change = 0, row = 0; change < count; change++) {
      const key = batch.key(row);
      if (walk.before.leaves[change] !== NONE) row++;
      const value = walk.after.leaves[change] === NONE ? undefined : batch.value(row++);
      output.varint(key.length);
      output.varint(value ? value.length + 1 : 0);
      output.bytes(key);
      if (value) output.bytes(value);
    }
    range.onRead?.(output.length - lengthBefore);
    if (walk.isAtEnd && count === walk.count)
      return { rows: output.written, next: end < PARTITION_COUNT ? end : undefined };
    start = walk.startAfter(count - 1);
    if (output.length >= range.bytes) end = (viewOf(start.keyHash).getUint16(0) >> BITS_BELOW_PARTITION) + 1;
  }
}

export function readPart(chain: Chain, source: BlockSource, range: PartRange): BlockPart {
  const { trees } = source;
  return chain.pages.walking(() => (trees ? readDifference(chain, trees, range) : readJournal(chain, source, range)));
}
