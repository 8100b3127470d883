// What each kind of query finds in the trees it names.
import { compareHashes } from '../../commitment/bits.js';
import { buildChangePage, buildChangeProof, buildMultiProof, buildRangeProof } from '../../proof/build.js';
import type { ResolvedRange } from '../../proof/range.js';
import type { LeafNode, Tree } from '../../proof/tree.js';
import { diffTrees, type LeafChange, leavesOf } from '../../proof/walk.js';
import { findAll } from '../../hyades/queries.js';
import { finish } from '../../runtime/pacer.js';
import type { StoredTree } from '../../snapshot/reader/nodes.js';
import type { StoredTrees } from '../../snapshot/reader/stored-trees.js';
import { PATHS } from '../protocol.js';
import { toHex } from '../../runtime/hex.js';
import type { Budget } from './budget.js';
import type { StateQuery } from './query.js';
import { Refusal } from './refusal.js';

/** A page with values ends before it grows past this, unless it would be empty. */
const PAGE_BYTES = 4 * 2 ** 20;

export class Answers {
  readonly #trees: StoredTrees;
  readonly #budget: Budget;

  constructor(trees: StoredTrees, budget: Budget) {
    this.#trees = trees;
    this.#budget = budget;
  }

  /** The fields that follow the version and the root. There is a tree for each of the query's pins. */
  to(query: StateQuery, stored: readonly StoredTree[]): object {
    if ('key' in query) {
      const { paths } = this.#trees;
      const value = this.#value(paths.find(stored[0], this.#hashKey(query.key)));
      return query.kind === 'value' ? { value } : { value, proof: toHex(paths.proof()) };
    }
    const [tree, laterTree] = stored.map((each) => this.#trees.open(each));
    switch (query.kind) {
      case 'many':
        return this.#many(tree, query.keys, query.hasValues);
      case 'range':
        return this.#range(tree, query.range, query.hasValues);
      case 'changes':
        return this.#changes(tree, laterTree, query.hasValues);
      case 'changePage':
        return this.#changePage(tree, laterTree, query.range, query.hasValues);
    }
  }

  #hashKey(key: Uint8Array): Uint8Array {
    this.#budget.spendHashing(key.length);
    return this.#trees.hashKey(key);
  }

  /** Pays for all the rows before any is read, so that a refusal is quick. */
  #reserve(leaves: readonly (LeafNode | undefined)[]): void {
    this.#budget.spendAnswer(leaves.reduce((bytes, leaf) => bytes + (leaf ? this.#trees.sizeOf(leaf) : 0), 0));
  }

  #value(leaf: LeafNode | undefined): string | null {
    this.#reserve([leaf]);
    return this.#reservedValue(leaf);
  }

  #reservedValue(leaf: LeafNode | undefined): string | null {
    return leaf ? toHex(this.#trees.readValue(leaf)!) : null;
  }

  #reservedEntry(leaf: LeafNode): { key: string; value: string } {
    const { key, value } = this.#trees.read(leaf);
    return { key: toHex(key), value: toHex(value) };
  }

  #many(tree: Tree, keys: readonly Uint8Array[], hasValues: boolean): object {
    this.#budget.spendSteps(keys.length);
    const keyHashes = keys.map((key) => this.#hashKey(key));
    const found = finish(findAll(this.#trees, tree, keyHashes));
    const leaves = hasValues ? found : undefined;
    this.#reserve(leaves ?? []);
    return { values: leaves?.map((leaf) => this.#reservedValue(leaf)), proof: toHex(buildMultiProof(tree, keyHashes)) };
  }

  /** The items that fit one page, paid for, and where the next page starts. `sizeOf` is absent without values. */
  #page<Item extends { keyHash: Uint8Array }>(
    items: Iterable<Item>,
    { end, limit }: ResolvedRange,
    sizeOf: ((item: Item) => number) | undefined,
  ): { page: Item[]; next: string | null } {
    const maxBytes = Math.min(PAGE_BYTES, this.#budget.limits.maxAnswerBytes);
    const page: Item[] = [];
    let bytes = 0;
    let next: string | null = null;
    for (const item of this.#trees.ascending(items)) {
      if (compareHashes(item.keyHash, end) > 0) break;
      const size = sizeOf?.(item) ?? 0;
      if (page.length === limit || (page.length > 0 && bytes + size > maxBytes)) {
        next = toHex(item.keyHash);
        break;
      }
      this.#budget.spendSteps('kind' in item ? 1 : 2);
      page.push(item);
      bytes += size;
    }
    this.#budget.spendAnswer(bytes);
    return { page, next };
  }

  #range(tree: Tree, range: ResolvedRange, hasValues: boolean): object {
    const sizeOf = (leaf: LeafNode): number => this.#trees.sizeOf(leaf);
    const { page, next } = this.#page(leavesOf(tree, range.start), range, hasValues ? sizeOf : undefined);
    return {
      next,
      entries: hasValues ? page.map((leaf) => this.#reservedEntry(leaf)) : undefined,
      proof: toHex(buildRangeProof(tree, { ...range, limit: Math.max(page.length, 1) })),
    };
  }

  #reservedChange(change: LeafChange): object {
    const [before, after] = [change.before, change.after].map((leaf) => leaf && this.#reservedEntry(leaf));
    return { key: (before ?? after)!.key, before: before?.value ?? null, after: after?.value ?? null };
  }

  #changes(oldTree: Tree, newTree: Tree, hasValues: boolean): object {
    const { maxChanges } = this.#budget.limits;
    const changed: LeafChange[] = [];
    for (const change of this.#trees.ascending(diffTrees(oldTree, newTree))) {
      if (changed.push(change) > maxChanges) {
        throw new Refusal(
          'LIMIT_EXCEEDED',
          `More than ${maxChanges} keys changed; ${PATHS.changePage} gives them in pages`,
        );
      }
      this.#budget.spendSteps(2);
    }
    const listed = hasValues ? changed : undefined;
    this.#reserve(listed?.flatMap(({ before, after }) => [before, after]) ?? []);
    const changes = listed?.map((change) => this.#reservedChange(change));
    return { changes, proof: toHex(buildChangeProof(oldTree, newTree)) };
  }

  #changePage(oldTree: Tree, newTree: Tree, range: ResolvedRange, hasValues: boolean): object {
    const sizeOf = ({ before, after }: LeafChange): number =>
      (before ? this.#trees.sizeOf(before) : 0) + (after ? this.#trees.sizeOf(after) : 0);
    const { page, next } = this.#page(diffTrees(oldTree, newTree, range.start), range, hasValues ? sizeOf : undefined);
    if (page.length > this.#budget.limits.maxChanges)
      throw new Refusal('LIMIT_EXCEEDED', 'This server proves no changes');
    return {
      next,
      changes: hasValues ? page.map((change) => this.#reservedChange(change)) : undefined,
      proof: toHex(buildChangePage(oldTree, newTree, { ...range, limit: Math.max(page.length, 1) })),
    };
  }
}
