// Audits the tables of one state: each index must be well formed, and list exactly its table's rows. The rows come in
// the order of their hashes and the index lists them in key order, so the two are compared by count and by a sum of
// hashes. Those are salted afresh for each audit, so no producer can choose keys whose sums agree.
import { randomBytes } from 'node:crypto';
import {
  isOfTable,
  joinBytes,
  KIND_AT,
  MAX_WEIGHT,
  MIN_WEIGHT,
  NAME_AT,
  ROW,
  tableMismatch,
  weightOf,
} from '../../commitment/table-keys.js';
import { resolveInterval } from '../../proof/table-range.js';
import { type OnPage, walkIndex } from '../../proof/table-scan.js';
import type { Chain } from '../reader/chain.js';
import { ChangeWalk, MAX_BATCH_CHANGES, type WalkStart } from '../reader/change-walk.js';
import { EMPTY_TREE, type StoredTree } from '../reader/nodes.js';
import { Rebuilder } from '../reader/rebuilder.js';
import { RowBatch } from '../reader/row-batch.js';
import { StoredTrees } from '../reader/stored-trees.js';
import { commitsFrom, isOnSnapshot, type Located } from '../reader/versions.js';

const SUM_BYTES = 6;
const SUM_MODULUS = 2 ** (8 * SUM_BYTES);

class Totals {
  rows = 0;
  /** The pages, and the height. */
  indexKeys = 0;
  sum = 0;
}

class Audit {
  readonly #chain: Chain;
  readonly #tree: StoredTree;
  readonly #trees: StoredTrees;
  readonly #salt = randomBytes(16);

  constructor(chain: Chain, tree: StoredTree) {
    this.#chain = chain;
    this.#tree = tree;
    this.#trees = new StoredTrees(chain);
  }

  /** What the state holds of each table, by its name in hex. */
  *findTables(): Generator<undefined, Map<string, Totals>> {
    const tables = new Map<string, Totals>();
    const walk = new ChangeWalk(this.#chain);
    const rows = new RowBatch(this.#chain.pages);
    for (let start: WalkStart | undefined; ; yield) {
      let count = 0;
      this.#chain.attempt(() =>
        this.#chain.pages.walking(() => {
          walk.next(EMPTY_TREE, this.#tree, start, MAX_BATCH_CHANGES);
          count = walk.readRows(rows, 0, true);
        }),
      );
      for (let row = 0; row < count; row++) this.#addKey(tables, rows.key(row));
      if (walk.isAtEnd && count === walk.count) return tables;
      start = walk.startAfter(count - 1);
    }
  }

  #addKey(tables: Map<string, Totals>, key: Uint8Array): void {
    if (!isOfTable(key, 0, key.length)) return;
    const nameEnd = NAME_AT + key[NAME_AT - 1];
    const name = Buffer.from(key.slice(NAME_AT, nameEnd)).toString('hex');
    let totals = tables.get(name);
    if (!totals) tables.set(name, (totals = new Totals()));
    if (key[KIND_AT] === ROW) this.#addRow(totals, key.slice(nameEnd));
    else totals.indexKeys++;
  }

  #addRow(totals: Totals, key: Uint8Array): void {
    const hash = this.#trees.hashKey(joinBytes(this.#salt, key));
    let number = 0;
    for (let i = 0; i < SUM_BYTES; i++) number = 256 * number + hash[i];
    totals.sum = (totals.sum + number) % SUM_MODULUS;
    totals.rows++;
  }

  *checkIndex(name: Uint8Array, held: Totals): Generator<undefined, void> {
    const trees = this.#trees;
    const fail = (problem: string): Error => tableMismatch(name, problem);
    const listed = new Totals();
    const read = (key: Uint8Array): Uint8Array | undefined => {
      const value = trees.readValue(this.#chain.attempt(() => trees.paths.find(this.#tree, trees.hashKey(key))));
      if (value) listed.indexKeys++;
      return value;
    };
    const checkSize: OnPage = (level, keys, isLast) => {
      const weight = keys.reduce((sum, { length }) => sum + weightOf(length), 0);
      const isLoneTop = level > 0 && listed.indexKeys === 2 && keys.length === 1;
      if (weight > MAX_WEIGHT || (weight < MIN_WEIGHT && !isLast) || isLoneTop) throw fail('a page has the wrong size');
    };
    for (const key of walkIndex(name, resolveInterval(), read, fail, checkSize)) yield void this.#addRow(listed, key);
    if (listed.rows !== held.rows) throw fail(`it has ${held.rows} rows, and the index lists ${listed.rows}`);
    if (listed.sum !== held.sum) throw fail('the index lists other keys than its rows have');
    if (listed.indexKeys !== held.indexKeys) throw fail('there are pages that the index does not lead to');
  }
}

/** Of the newest version within `maxWrites` of a snapshot. Returns how many tables it has. */
export function* auditTables(chain: Chain, newest: Located, maxWrites: number): Generator<undefined, number> {
  let tree = EMPTY_TREE;
  for (const place of commitsFrom(chain, newest.commit.version, -1)) {
    if (!isOnSnapshot(place) && place.commit.writeEnd > maxWrites) continue;
    tree = yield* new Rebuilder(chain, Infinity).build(place);
    break;
  }
  const audit = new Audit(chain, tree);
  const tables = yield* audit.findTables();
  for (const [name, totals] of tables) yield* audit.checkIndex(Buffer.from(name, 'hex'), totals);
  return tables.size;
}
