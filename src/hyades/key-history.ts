// The writes to one key. A leaf's version tells that nothing wrote it since, so quiet stretches are leapt over.
import { partitionOf } from '../commitment/partitions.js';
import { AldbaranError } from '../errors.js';
import type { LeafNode } from '../proof/tree.js';
import { partitionPoint } from '../runtime/search.js';
import { recordIndexOf, unbrokenFrom, unknownVersion, vouchedRecordAt } from '../snapshot/reader/versions.js';
import { JOURNAL_STREAM } from '../snapshot/format/address.js';
import { lastCommit, type SnapshotRecord } from '../snapshot/format/record.js';
import type { Chain } from '../snapshot/reader/chain.js';
import { treeOfRecord } from '../snapshot/reader/nodes.js';
import { RowBatch } from '../snapshot/reader/row-batch.js';
import type { Stretch } from '../snapshot/reader/stretch.js';
import type { Reader } from './reader.js';

/** No `value` is a delete. */
export interface KeyWrite {
  version: number;
  value: Uint8Array | undefined;
}

/** `undefined` is a tick, at which the caller may let other work run. */
type Steps<Result = void> = Generator<KeyWrite | undefined, Result>;

/** A history with holes would look complete, so a range that has them is refused. */
export function resolveFrom(chain: Chain, from: number | undefined, to: number): number {
  const earliest = unbrokenFrom(chain, to);
  if (earliest > to) throw unknownVersion(chain, to);
  if (from === undefined || from >= earliest) return from ?? earliest;
  const problem = `Compaction dropped versions between ${from} and ${to}`;
  throw new AldbaranError('UNKNOWN_VERSION', `${problem}; the history up to ${to} is whole from ${earliest}`);
}

export class KeyHistory {
  /** All writes below this version have been given. */
  reached: number;
  readonly #reader: Reader;
  readonly #rows: RowBatch;
  readonly #key: Uint8Array;
  readonly #keyHash: Uint8Array;
  readonly #from: number;
  readonly #to: number;

  constructor(reader: Reader, key: Uint8Array, { from, to }: { from: number; to: number }) {
    this.#reader = reader;
    this.#rows = new RowBatch(reader.chain.pages);
    this.#key = key;
    this.#keyHash = reader.trees.hashKey(key);
    this.#from = this.reached = from;
    this.#to = to;
  }

  /** In the last tree up to that file. */
  #leafIn(record: SnapshotRecord | undefined): LeafNode | undefined {
    const { chain, trees } = this.#reader;
    const tree = treeOfRecord(record && !record.hasTree ? chain.catalog.baseOf(record) : record);
    return trees.paths.find(tree, this.#keyHash);
  }

  *steps(): Steps {
    const { chain } = this.#reader;
    const last = Math.min(recordIndexOf(chain, this.#to), chain.catalog.count - 1);
    for (let index = recordIndexOf(chain, this.#from); index <= last;) {
      const { base } = vouchedRecordAt(chain, index);
      index = this.#firstUnlike(index, last + 1, (record) => record.base === base) - 1;
      const record = vouchedRecordAt(chain, index);
      const leaf = record.hasTree ? this.#leafIn(record) : undefined;
      if (!leaf || leaf.version >= this.#from) yield* this.#writesIn(record, leaf);
      this.reached = Math.max(this.reached, lastCommit(record).version + 1);
      const isSame = (later: SnapshotRecord): boolean => this.#leafIn(later)?.version === leaf?.version;
      const next = leaf ? this.#firstUnlike(index, last + 1, isSame) : index + 1;
      // No tree tells what the files after the last one wrote.
      index = next > last && index < last && !chain.catalog.recordAt(last).hasTree ? last : next;
      yield undefined;
    }
  }

  /** The first file after `index` that fails the test: by doubling steps, then by halving. */
  #firstUnlike(index: number, end: number, test: (record: SnapshotRecord) => boolean): number {
    const isAlike = (i: number): boolean => test(vouchedRecordAt(this.#reader.chain, i));
    let step = 1;
    for (; index + step < end && isAlike(index + step); step *= 2) index += step;
    return index + 1 + partitionPoint(Math.min(step, end - index) - 1, (i) => isAlike(index + 1 + i));
  }

  /** In the stretch up to the file. Its tree shows the last commit; only those before need the journal. */
  *#writesIn(record: SnapshotRecord, leaf: LeafNode | undefined): Steps {
    const { chain, trees, rebuilder } = this.#reader;
    const own = lastCommit(record).version;
    const hasJournal = record.sequence > chain.catalog.through || chain.catalog.archive!.journals.has(record.sequence);
    const isPreviousKnown = hasJournal || (record.commits.length === 1 && record.base === record.sequence - 1);
    let isPresent = isPreviousKnown && this.#leafIn(chain.catalog.recordOf(record.base)) !== undefined;
    const lastToScan = Math.min(this.#to, record.hasTree ? own - 1 : own, leaf?.version ?? own);
    const stretch = hasJournal ? rebuilder.stretchOf(record) : undefined;
    for (let index = 0; stretch && stretch.commits[index]?.version <= lastToScan; index++) {
      const write = yield* this.#lastWrite(stretch, index);
      if (write && write.version >= this.#from && (write.value || isPresent)) yield write;
      if (write) isPresent = write.value !== undefined;
    }
    if (own > this.#to || !record.hasTree) return;
    if (leaf?.version === own) yield { version: own, value: trees.readValue(leaf) };
    else if (!leaf && isPresent) yield { version: own, value: undefined };
  }

  *#lastWrite(stretch: Stretch, index: number): Steps<KeyWrite | undefined> {
    const rows = this.#rows;
    const { version } = stretch.commits[index];
    let last: KeyWrite | undefined;
    const { from: start, to } = stretch.rowsAround(index, partitionOf(this.#keyHash));
    for (let from = start; from < to; yield undefined) {
      from = rows.fill(stretch.sequences[index], JOURNAL_STREAM, from, to);
      for (let row = 0; row < rows.count; row++) {
        if (rows.hasKey(row, this.#key)) last = { version, value: rows.isDelete[row] ? undefined : rows.value(row) };
      }
    }
    if (index % 64 === 0) yield undefined;
    return last;
  }
}
