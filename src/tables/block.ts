import { isOfTable, KIND_AT, NAME_AT, ROW } from '../commitment/table-keys.js';
import { AldbaranError } from '../errors.js';
import { RowCursor } from '../snapshot/format/rows.js';
import type { CheckedPacked } from '../writes/packed.js';
import { Claims } from './claims.js';
import type { CommittedTables, TableState } from './committed.js';
import { TableName } from './names.js';
import type { PageReader, Tree } from './pages.js';
import { TableWrites } from './table-writes.js';
import { type Update, writePages, type WriteRow } from './update.js';
import type { Rows } from './row-source.js';

type Value = Uint8Array | undefined;

/** A point in a block's writes to tables. */
export interface TableMark {
  readonly rowCount: number;
  readonly claimCount: number;
}

export const START: TableMark = { rowCount: 0, claimCount: 0 };

/** The first of the rows from `row` on that is a table's, or else their count. */
export function nextTableRow({ keys, keySize, count }: CheckedPacked, row: number): number {
  if (keySize < NAME_AT) return count;
  while (row < count && !isOfTable(keys, row * keySize, keySize)) row++;
  return row;
}

/** What a block keeps once it has written to a table. */
class Written {
  readonly tables = new Map<string, TableWrites>();
  /** The table of each row, in write order. */
  readonly owners: TableWrites[] = [];
  readonly claims = new Claims();
  /** Above 0 if a write reached the block and could not be noted here. */
  lostCount = 0;
  /** Its pages have been written and cannot be taken back, so a further row would be lost. */
  isFinal = false;
}

/**
 * The tables of one block: a view's, or the store's next commit. It is told of every write once that has been made, by
 * whatever call, and knows a table's by their keys. So no way of writing can add a row that the index misses.
 */
export class BlockTables implements TableState {
  readonly rows: Rows;
  /** Undefined for a block that lies on the committed state. */
  below: BlockTables | undefined;
  readonly #committed: CommittedTables;
  #written: Written | undefined;

  /** `rows` are those of the state after the block. */
  constructor(committed: CommittedTables, below: BlockTables | undefined, rows: Rows) {
    this.#committed = committed;
    this.below = below;
    this.rows = rows;
  }

  get isEmpty(): boolean {
    return this.#written === undefined;
  }

  note(key: Uint8Array, value: Value): void {
    if (isOfTable(key, 0, key.length)) this.#add(key, 0, key.length, value);
  }

  notePacked(writes: CheckedPacked): void {
    const { keys, keySize, values, valueSize, deletes, count } = writes;
    for (let row = nextTableRow(writes, 0); row < count; row = nextTableRow(writes, row + 1)) {
      const at = row * keySize;
      this.#add(
        keys,
        at,
        keySize,
        deletes?.[row] ? undefined : values.subarray(row * valueSize, (row + 1) * valueSize),
      );
    }
  }

  /** Runs of journal rows. */
  noteRows(runs: readonly Uint8Array[]): void {
    for (const rows of runs) {
      const row = new RowCursor();
      for (let offset = 0; offset < rows.length; offset = row.end) {
        const { keyStart, keyLength, valueStart, valueLength, end } = row.moveTo(rows, offset);
        if (isOfTable(rows, keyStart, keyLength))
          this.#add(rows, keyStart, keyLength, valueLength < 0 ? undefined : rows.subarray(valueStart, end));
      }
    }
  }

  #add(bytes: Uint8Array, start: number, length: number, value: Value): void {
    const written = (this.#written ??= new Written());
    written.lostCount++;
    if (bytes[start + KIND_AT] === ROW) {
      const table = TableName.inKey(bytes, start);
      let writes = written.owners.at(-1);
      if (writes?.table !== table) writes = written.tables.get(table.id);
      if (!writes) written.tables.set(table.id, (writes = new TableWrites(table)));
      writes.add(bytes, start, length, value !== undefined);
      written.owners.push(writes);
    } else written.claims.add(bytes.subarray(start, start + length), value);
    if (!written.isFinal) written.lostCount--;
  }

  mark(): TableMark {
    return this.#written ? { rowCount: this.#written.owners.length, claimCount: this.#written.claims.count } : START;
  }

  /** The block's own rows have been taken back to that point already. */
  revertTo({ rowCount, claimCount }: TableMark): void {
    if (!this.#written) return;
    this.#written.claims.truncate(claimCount);
    const kept = new Map<TableWrites, number>();
    for (const writes of this.#written.owners.splice(rowCount))
      kept.set(writes, (kept.get(writes) ?? writes.count) - 1);
    for (const [writes, count] of kept)
      writes.truncate(count, this.rows, this.pagesOf(writes.table), this.#committed.stamp);
  }

  /** Forgets the block's writes. */
  clear(): void {
    this.#written = undefined;
  }

  pagesOf(table: TableName): PageReader {
    return this.#committed.pagesOf(table);
  }

  stampOf(table: TableName): number {
    return this.#committed.stamp + (this.#written?.tables.get(table.id)?.stamp ?? 0);
  }

  treeOf(table: TableName): Tree {
    const { stamp } = this.#committed;
    const layers = BlockTables.#writesFrom(this, table, (writes) => writes.hasWorkingTree(stamp));
    let tree = layers.at(-1)?.hasWorkingTree(stamp) ? undefined : this.#committed.treeOf(table);
    for (const writes of layers.reverse()) tree = writes.workingTree(tree, this.pagesOf(table), stamp);
    return tree!;
  }

  /** Writes the pages that the block's rows change. Those beneath it have done so already. A refusal writes nothing. */
  writeIndexes(write: WriteRow, isFinal: boolean): void {
    if (!this.#written) return;
    if (this.#written.lostCount > 0)
      throw new AldbaranError('OUT_OF_MEMORY', 'an earlier write or commit of this block failed halfway; discard it');
    const updates = this.#updates();
    const listWrites = (onWrite: WriteRow): void =>
      updates.forEach((update, table) => writePages(update, table, onWrite));
    const isWritten = this.#written.claims.check(listWrites);
    this.#written.isFinal = isFinal;
    listWrites((key, value) => isWritten(key) || write(key, value));
  }

  /** The store has taken the block, after `writeIndexes`. */
  noteCommit(version: number): void {
    if (this.#written) this.#committed.advance(version, this.#updates());
    this.clear();
  }

  #updates(): Map<TableName, Update> {
    const updates = new Map<TableName, Update>();
    for (const writes of this.#written!.tables.values()) {
      const { table } = writes;
      updates.set(table, writes.update ?? this.#settle(writes));
    }
    return updates;
  }

  #settle(writes: TableWrites): Update {
    const [nearest] = BlockTables.#writesFrom(this.below, writes.table, () => true);
    const beneath = nearest ? nearest.update!.after : this.#committed.treeOf(writes.table);
    return writes.settle(beneath, (this.below ?? this.#committed).rows, this.pagesOf(writes.table));
  }

  /** A table's writes in a block and in those beneath it, downwards, up to and with the first that `isLast` picks. */
  static #writesFrom(
    top: BlockTables | undefined,
    table: TableName,
    isLast: (writes: TableWrites) => boolean,
  ): TableWrites[] {
    const found: TableWrites[] = [];
    for (let block = top; block; block = block.below) {
      const writes = block.#written?.tables.get(table.id);
      if (writes && found.push(writes) && isLast(writes)) break;
    }
    return found;
  }
}
