// Each query over the files, once. Hyades, its past states and the server all run these; the server gives them a budget.
import { compareHashes } from '../commitment/bits.js';
import { AldbaranError } from '../errors.js';
import { buildChangePage, buildChangeProof, buildMultiProof, buildRangeProof } from '../proof/build.js';
import type { ResolvedRange } from '../proof/range.js';
import type { LeafNode } from '../proof/tree.js';
import { diffTrees, leavesOf, type LeafChange } from '../proof/walk.js';
import type { Commit, Proved } from '../results.js';
import { sliceBytes } from '../runtime/flat.js';
import type { StoredLeaf } from '../snapshot/reader/stored-trees.js';
import { SCOUTED_KEYS, type Budget, type Reader, type State, type Steps, type Wanted } from './reader.js';
import type { ProvedValue } from './types.js';

type Value = Uint8Array | undefined;
type Leaves = readonly (LeafNode | undefined)[];

/** What a proof shows, in the order of key hashes, and where the next page starts. */
export interface Page<Item> {
  items: Item[];
  next: Uint8Array | undefined;
  proof: Uint8Array;
}

export function provedBy({ version, root }: Commit, proof: Uint8Array): Proved {
  return { version, root: sliceBytes(root, 0, root.length), proof };
}

/** Pays for all the rows before any is read, so that a refusal is quick. */
export function reserve({ trees, budget }: Pick<State, 'trees' | 'budget'>, leaves: Leaves): void {
  budget?.spendAnswer(leaves.reduce((bytes, leaf) => bytes + (leaf ? trees.sizeOf(leaf) : 0), 0));
}

export function has(reader: Reader, wanted: Wanted, key: Uint8Array): Promise<boolean> {
  return reader.withLeaf(wanted, key, (leaf) => leaf !== undefined);
}

export function get(reader: Reader, wanted: Wanted, key: Uint8Array): Promise<Value> {
  return reader.withLeaf(wanted, key, (leaf) => reader.trees.readValue(leaf));
}

export function prove(reader: Reader, wanted: Wanted, key: Uint8Array, budget?: Budget): Promise<ProvedValue> {
  const { trees } = reader;
  const answer = (leaf: StoredLeaf | undefined, { version, root }: Commit): ProvedValue => {
    const proof = trees.paths.proof().slice();
    reserve({ trees, budget }, [leaf]);
    return { version, root: sliceBytes(root, 0, root.length), proof, value: trees.readValue(leaf) };
  };
  return reader.withLeaf(wanted, key, answer, budget);
}

/** Opens the paths in key order, so that neighbours share their reads and their replays. */
export function* findAll(state: State, keyHashes: readonly Uint8Array[]): Steps<(StoredLeaf | undefined)[]> {
  const { trees, tree, stored } = state;
  const leaves = Array.from<StoredLeaf | undefined>({ length: keyHashes.length });
  const order = [...keyHashes.keys()].sort((a, b) => compareHashes(keyHashes[a], keyHashes[b]));
  for (const [done, index] of order.entries()) {
    // After the first key, which shows whether the disk is cold.
    const coming = (): Uint8Array[] => order.slice(done, done + SCOUTED_KEYS).map((i) => keyHashes[i]);
    if (done % SCOUTED_KEYS === 1) trees.scout(stored, coming);
    leaves[index] = trees.find(tree, keyHashes[index]);
    yield;
  }
  return leaves;
}

function* hashAll({ trees, budget }: State, keys: readonly Uint8Array[]): Steps<Uint8Array[]> {
  budget?.spendSteps(keys.length);
  const keyHashes: Uint8Array[] = [];
  for (const key of keys) {
    budget?.spendHashing(key.length);
    yield void keyHashes.push(trees.hashKey(key));
  }
  return keyHashes;
}

export function* readValues(state: State, leaves: readonly (StoredLeaf | undefined)[]): Steps<Value[]> {
  const values: Value[] = [];
  reserve(state, leaves);
  for (const leaf of leaves) yield void values.push(state.trees.readValue(leaf));
  return values;
}

export function* getMany(state: State, keys: readonly Uint8Array[]): Steps<Value[]> {
  return yield* readValues(state, yield* findAll(state, yield* hashAll(state, keys)));
}

// A proof is built in one go. Walking its nodes first, with pauses, leaves that step nothing to read or hash.

export function* proveMany(
  state: State,
  keys: readonly Uint8Array[],
): Steps<{ leaves: (StoredLeaf | undefined)[]; proof: Uint8Array }> {
  const keyHashes = yield* hashAll(state, keys);
  return { leaves: yield* findAll(state, keyHashes), proof: buildMultiProof(state.tree, keyHashes) };
}

/** The items that fit one page. With `maxBytes`, so do their rows, unless the page would be empty. */
function* takePage<Item extends LeafNode | LeafChange>(
  { trees, budget }: State,
  walk: Iterable<Item>,
  { end, limit }: Partial<ResolvedRange>,
  maxBytes?: number,
): Steps<Omit<Page<Item>, 'proof'>> {
  const items: Item[] = [];
  let bytes = 0;
  for (const item of trees.ascending(walk)) {
    if (end && compareHashes(item.keyHash, end) > 0) break;
    const leaves: Leaves = 'kind' in item ? [item] : [item.before, item.after];
    if (maxBytes !== undefined) for (const leaf of leaves) bytes += leaf ? trees.sizeOf(leaf) : 0;
    if (items.length === limit || (items.length > 0 && bytes > (maxBytes ?? 0))) return { items, next: item.keyHash };
    budget?.spendSteps(leaves.length);
    yield void items.push(item);
  }
  return { items, next: undefined };
}

export function* proveRange(state: State, range: ResolvedRange, maxBytes?: number): Steps<Page<LeafNode>> {
  const page = yield* takePage(state, leavesOf(state.tree, range.start), range, maxBytes);
  return { ...page, proof: buildRangeProof(state.tree, { ...range, limit: Math.max(page.items.length, 1) }) };
}

export function* proveChangePage(
  older: State,
  newer: State,
  range: ResolvedRange,
  maxBytes?: number,
): Steps<Page<LeafChange>> {
  const page = yield* takePage(newer, diffTrees(older.tree, newer.tree, range.start), range, maxBytes);
  const limit = Math.max(page.items.length, 1);
  return { ...page, proof: buildChangePage(older.tree, newer.tree, { ...range, limit }) };
}

/** `remedy` says how this caller gets more than `limit` changes. */
export function* proveChanges(older: State, newer: State, limit: number, remedy: string): Steps<Page<LeafChange>> {
  const page = yield* takePage(newer, diffTrees(older.tree, newer.tree), { limit });
  if (page.next) throw new AldbaranError('LIMIT_EXCEEDED', `More than ${limit} keys changed; ${remedy}`);
  return { ...page, proof: buildChangeProof(older.tree, newer.tree) };
}

/** Runs a query for its proof alone. */
export function proofOf(
  reader: Reader,
  wanted: Wanted,
  query: (state: State) => Steps<{ proof: Uint8Array }>,
): Promise<Proved> {
  return reader.withStates([wanted], function* (state) {
    return provedBy(state, (yield* query(state)).proof);
  });
}
