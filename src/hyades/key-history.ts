// The writes to one key. A leaf's version tells that nothing wrote it since, so quiet stretches are leapt over.
import { copyBytes } from '../commitment/bits.js';
import { AldbaranError } from '../errors.js';
import type { LeafNode } from '../proof/tree.js';
import { findLeaf } from '../proof/walk.js';
import type { Chain } from '../snapshot/reader/chain.js';
import { readRows } from '../snapshot/format/journal.js';
import { lastCommit, needsJournal, type SnapshotRecord } from '../snapshot/format/record.js';
import type { Row } from '../snapshot/format/rows.js';
import { partitionPoint } from '../runtime/search.js';
import { journalStart, recordIndexOf, unknownVersion, vouchedRecordAt } from '../snapshot/directory/versions.js';
import type { StoredTrees } from './stored-tree.js';

const ROWS_PER_TICK = 1024;

/** No `value` is a delete. */
export interface KeyWrite {
  version: number;
  value: Uint8Array | undefined;
}

/** `undefined` is a tick, at which the caller may let other work run. */
type Steps<Result = void> = Generator<KeyWrite | undefined, Result>;

/** The lowest version from which no commit up to `to` may have been dropped. */
function unbrokenFrom({ archived }: Chain, to: number): number {
  let from = 0;
  archived.forEach(({ sequence, commits }, index) => {
    const previous = index > 0 ? archived[index - 1] : undefined;
    const gapStart = previous ? lastCommit(previous).version + 1 : 0;
    if (sequence > (previous?.sequence ?? 0) + 1 && gapStart <= to) from = commits[0].version;
    for (const { version, isDropped } of commits) if (isDropped && version <= to) from = version + 1;
  });
  return from;
}

/** A history with holes would look complete, so a range that has them is refused. */
export function resolveFrom(chain: Chain, from: number | undefined, to: number): number {
  const earliest = unbrokenFrom(chain, to);
  if (earliest > to) throw unknownVersion(chain, to);
  if (from === undefined || from >= earliest) return from ?? earliest;
  const problem = `Compaction dropped versions between ${from} and ${to}`;
  throw new AldbaranError('UNKNOWN_VERSION', `${problem}; the history up to ${to} is whole from ${earliest}`);
}

export class KeyHistory {
  readonly #trees: StoredTrees;
  readonly #key: Uint8Array;
  readonly #keyHash: Uint8Array;
  readonly #from: number;
  readonly #to: number;

  constructor(trees: StoredTrees, key: Uint8Array, { from, to }: { from: number; to: number }) {
    this.#trees = trees;
    this.#key = key;
    this.#keyHash = trees.chain.suite.digest(key);
    this.#from = from;
    this.#to = to;
  }

  #leafIn(record: SnapshotRecord | undefined): LeafNode | undefined {
    return findLeaf(this.#trees.treeOf(record), this.#keyHash);
  }

  *steps(): Steps {
    const { chain } = this.#trees;
    const end = Math.min(recordIndexOf(chain, this.#to) + 1, chain.count);
    for (let index = recordIndexOf(chain, this.#from); index < end;) {
      const record = vouchedRecordAt(chain, index);
      const leaf = this.#leafIn(record);
      if (!leaf || leaf.version >= Math.max(this.#from, record.commits[0].version)) yield* this.#writesIn(record, leaf);
      index = leaf ? this.#nextChange(index, end, leaf.version) : index + 1;
      yield undefined;
    }
  }

  /** The first snapshot after `index` that lacks the leaf of that version: by doubling steps, then by halving. */
  #nextChange(index: number, end: number, version: number): number {
    const isSame = (i: number): boolean => this.#leafIn(vouchedRecordAt(this.#trees.chain, i))?.version === version;
    let step = 1;
    for (; index + step < end && isSame(index + step); step *= 2) index += step;
    return index + 1 + partitionPoint(Math.min(step, end - index) - 1, (i) => isSame(index + 1 + i));
  }

  /** The snapshot's own commit shows in its tree; only those before it need the journal. */
  *#writesIn(record: SnapshotRecord, leaf: LeafNode | undefined): Steps {
    const { commits, sequence } = record;
    const own = lastCommit(record).version;
    const hasJournal = needsJournal(record);
    const isPreviousKnown = hasJournal || commits.length === 1;
    let isPresent = isPreviousKnown && this.#leafIn(this.#trees.chain.recordOf(sequence - 1)) !== undefined;
    const lastToScan = Math.min(this.#to, own - 1, leaf?.version ?? own);
    for (let index = 0; hasJournal && commits[index].version <= lastToScan; index++) {
      const { version } = commits[index];
      const row = yield* this.#lastRow(record, index);
      if (row && version >= this.#from && (row.value || isPresent))
        yield { version, value: row.value && copyBytes(row.value) };
      if (row) isPresent = row.value !== undefined;
    }
    if (own > this.#to) return;
    if (leaf?.version === own) yield { version: own, value: this.#trees.read(leaf).value };
    else if (!leaf && isPresent) yield { version: own, value: undefined };
  }

  *#lastRow(record: SnapshotRecord, commitIndex: number): Steps<Row | undefined> {
    const source = this.#trees.chain.source(record.sequence);
    const key = this.#key;
    let last: Row | undefined;
    let count = 0;
    for (const row of readRows(source, journalStart(record, commitIndex), record.commits[commitIndex].journalEnd)) {
      if (row.key.length === key.length && row.key.every((byte, index) => byte === key[index])) last = row;
      if (++count % ROWS_PER_TICK === 0) yield undefined;
    }
    yield undefined;
    return last;
  }
}
