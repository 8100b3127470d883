import { withRoom } from '../runtime/flat.js';
import { netEdits } from './edits.js';
import { KeyList } from '../writes/key-list.js';
import type { TableName } from './names.js';
import { EMPTY_TREE, type PageReader, type Tree } from './pages.js';
import { type Update, updateTree } from './update.js';
import type { Rows } from './row-source.js';

/**
 * The rows that one block writes in one table. Two trees are made of them, each only when it is asked for. The block's
 * own is made in one step from its net writes, and is consensus. The working tree serves scans meanwhile: it takes in
 * the writes as they come, so its shape depends on when it was read, and it is never stored.
 */
export class TableWrites {
  readonly table: TableName;
  /** Rises with each write and each revert. */
  stamp = 0;
  /** The rows' keys in the store, in write order. */
  readonly #keys = new KeyList();
  #isPut = new Uint8Array(8);
  #update: Update | undefined;
  #working: Tree | undefined;
  /** How many of the writes the working tree has taken in. */
  #workingCount = 0;
  /** That of the committed state, whose pages the working tree refers to. */
  #workingStamp = 0;

  constructor(table: TableName) {
    this.table = table;
  }

  get count(): number {
    return this.#keys.count;
  }

  add(bytes: Uint8Array, start: number, length: number, isPut: boolean): void {
    const index = this.#keys.count;
    if (index === this.#isPut.length) this.#isPut = withRoom(this.#isPut, index + 1);
    this.#keys.add(bytes, start, length);
    this.#isPut[index] = Number(isPut);
    this.stamp++;
    this.#update = undefined;
  }

  /** Keeps the first `count` writes. `rows` has lost the others already. */
  truncate(count: number, rows: Rows, pages: PageReader, committedStamp: number): void {
    const undone = new KeyList();
    const working = this.hasWorkingTree(committedStamp) ? this.#working : undefined;
    for (let i = count; working && i < this.#workingCount; i++)
      undone.add(this.#keys.bytes, this.#keys.startOf(i), this.#keys.lengthOf(i));
    this.#keys.count = count;
    this.stamp++;
    this.#update = undefined;
    this.#workingCount = Math.min(this.#workingCount, count);
    if (undone.count === 0) return;
    this.#working = undefined;
    try {
      const edits = netEdits(undone, 0, this.table.rowPrefix.length, rows.hasEach(undone));
      this.#working = updateTree(working!, edits, pages).after;
    } catch {
      // The revert has taken place. The next scan makes the tree afresh, and reports whatever is still wrong.
    }
  }

  hasWorkingTree(committedStamp: number): boolean {
    return this.#working !== undefined && this.#workingStamp === committedStamp;
  }

  /** `beneath` is needed unless it has one already. */
  workingTree(beneath: Tree | undefined, pages: PageReader, committedStamp: number): Tree {
    if (!this.hasWorkingTree(committedStamp))
      [this.#working, this.#workingCount, this.#workingStamp] = [beneath, 0, committedStamp];
    if (this.#workingCount < this.count) {
      const edits = netEdits(this.#keys, this.#workingCount, this.table.rowPrefix.length, this.#isPut);
      this.#working = updateTree(this.#working!, edits, pages).after;
      this.#workingCount = this.count;
    }
    return this.#working!;
  }

  /** Undefined until `settle`, and again after any change. */
  get update(): Update | undefined {
    return this.#update;
  }

  /** From the tree and the rows that the block lies on. */
  settle(beneath: Tree, rowsBeneath: Rows, pages: PageReader): Update {
    // Asking whether a row is there costs far less than reading its leaf, and most writes are overwrites.
    const wasPresent = beneath === EMPTY_TREE ? new Uint8Array(this.count) : rowsBeneath.hasEach(this.#keys);
    const edits = netEdits(this.#keys, 0, this.table.rowPrefix.length, this.#isPut, wasPresent);
    return (this.#update = updateTree(beneath, edits, pages));
  }
}
