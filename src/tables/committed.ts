import type { TableName } from './names.js';
import { Branch, BRANCH_OVERHEAD_BYTES, EMPTY_TREE, type Page, PageReader, type Tree } from './pages.js';
import type { Update } from './update.js';
import type { Rows } from './row-source.js';

/** The tables of one state, as a scan needs them. */
export interface TableState {
  readonly rows: Rows;
  pagesOf(table: TableName): PageReader;
  /** It lists the keys that `rows` has. */
  treeOf(table: TableName): Tree;
  /** Changes whenever the table may have. */
  stampOf(table: TableName): number;
}

/** Past this, all branches are forgotten, and read again as they are needed. It serves some 20 million short keys. */
const MAX_KEPT_BYTES = 64 * 2 ** 20;

/** What the pages that are new add to the branches above them. */
function growthOf(levels: Update['levels']): number {
  return levels.reduce((sum, { addedBytes }) => sum + addedBytes, 0);
}

/** The tables of a committed state: the store's newest, which moves on, or one that never changes. */
export class CommittedTables implements TableState {
  readonly rows: Rows;
  stamp = 0;
  readonly #trees = new Map<string, Tree>();
  readonly #hasValues: boolean;
  readonly #rollbackDepth: number;
  /** Without values: the trees that each of the last blocks replaced. */
  readonly #undo: { version: number; trees: [id: string, tree: Tree][] }[] = [];
  #keptBytes = 0;
  #lastReader: PageReader | undefined;

  /** A store without values cannot read pages. But it starts empty, so it can keep every one here instead. */
  constructor(rows: Rows, hasValues: boolean, rollbackDepth = 0) {
    this.#rollbackDepth = rollbackDepth;
    this.rows = rows;
    this.#hasValues = hasValues;
  }

  pagesOf(table: TableName): PageReader {
    if (this.#lastReader?.table !== table)
      this.#lastReader = new PageReader(table, this.rows, (bytes) => this.#noteKept(bytes));
    return this.#lastReader;
  }

  treeOf(table: TableName): Tree {
    let tree = this.#trees.get(table.id);
    if (tree || !this.#hasValues) return tree ?? EMPTY_TREE;
    tree = this.pagesOf(table).readTree();
    this.#noteKept(BRANCH_OVERHEAD_BYTES);
    this.#trees.set(table.id, tree);
    return tree;
  }

  stampOf(): number {
    return this.stamp;
  }

  /** The store has taken a block with these updates. */
  advance(version: number, updates: ReadonlyMap<TableName, Update>): void {
    this.stamp++;
    if (!this.#hasValues) {
      this.#undo.push({ version, trees: Array.from(updates, ([table, { before }]) => [table.id, before]) });
      if (this.#undo.length > this.#rollbackDepth) this.#undo.shift();
    }
    for (const [table, { after, levels }] of updates) {
      if (after === EMPTY_TREE) {
        this.#trees.delete(table.id);
        continue;
      }
      const isNew = !this.#trees.has(table.id);
      this.#trees.set(table.id, after);
      this.#releaseLeaves(after);
      if (levels.length > 1) for (const page of levels[1].pages) this.#releaseLeaves(page);
      this.#noteKept(growthOf(levels) + (isNew ? BRANCH_OVERHEAD_BYTES : 0));
    }
  }

  /** For a pin of the state as it is now, whose rows come later. */
  fix(): (rows: Rows) => CommittedTables {
    const trees = this.#hasValues ? [] : [...this.#trees];
    return (rows) => {
      const fixed = new CommittedTables(rows, this.#hasValues);
      for (const [id, tree] of trees) fixed.#trees.set(id, tree);
      return fixed;
    };
  }

  /** The store is going back to that version. */
  rollBack(version: number): void {
    this.stamp++;
    if (this.#hasValues) this.#trees.clear();
    while ((this.#undo.at(-1)?.version ?? -1) > version) {
      for (const [id, tree] of this.#undo.pop()!.trees) {
        if (tree === EMPTY_TREE) this.#trees.delete(id);
        else this.#trees.set(id, tree);
      }
    }
  }

  /** The store has the leaves now. Those that must stay are copied, or each would hold on to its slab. */
  #releaseLeaves(page: Page | undefined): void {
    if (!(page instanceof Branch) || page.level !== 1) return;
    const children = page.children as (Uint8Array | undefined)[];
    if (this.#hasValues) return void children.fill(undefined);
    children.forEach((leaf, i) => leaf!.length < leaf!.buffer.byteLength && (children[i] = leaf!.slice()));
  }

  #noteKept(bytes: number): void {
    if (!this.#hasValues || (this.#keptBytes += bytes) <= MAX_KEPT_BYTES) return;
    this.#trees.clear();
    this.#keptBytes = 0;
  }
}
