// The queries of one state, for Hyades and for its handles. Each checks and copies its arguments at once.
import { compareHashes, copyBytes } from '../commitment/bits.js';
import { checkKey, checkKeys } from '../commitment/guards.js';
import { buildMultiProof, buildRangeProof, type ResolvedRange } from '../proof/build.js';
import type { LeafNode, Tree } from '../proof/tree.js';
import { leavesOf } from '../proof/walk.js';
import type { Proved } from '../results.js';
import { sliceBytes } from '../runtime/flat.js';
import { Pacer } from '../runtime/pacer.js';
import type { StoredLeaf, StoredTrees } from '../snapshot/reader/stored-trees.js';
import type { Iteration, Reader, Wanted } from './reader.js';
import type { ProvedValue } from './types.js';

/** Proofs are built in one go. Walking their nodes first, with pauses, leaves that step nothing to read or hash. */
export async function warm<T>(walk: Iterable<T>, limit: number, isPast?: (item: T) => boolean): Promise<void> {
  const pacer = new Pacer();
  for (const item of walk) {
    if (limit-- === 0 || isPast?.(item)) return;
    if (pacer.isDue) await pacer.pause();
  }
}

export function copyKeys(keys: readonly Uint8Array[]): Uint8Array[] {
  checkKeys(keys);
  return keys.map((key) => copyBytes(key));
}

/** Opens the paths in key order, so that neighbours share their reads and their replays. */
export function* findAll(
  trees: StoredTrees,
  tree: Tree,
  keyHashes: readonly Uint8Array[],
): Generator<undefined, (StoredLeaf | undefined)[]> {
  const leaves = Array.from<StoredLeaf | undefined>({ length: keyHashes.length });
  for (const index of [...keyHashes.keys()].sort((a, b) => compareHashes(keyHashes[a], keyHashes[b]))) {
    leaves[index] = trees.find(tree, keyHashes[index]);
    yield;
  }
  return leaves;
}

function* hashAll(trees: StoredTrees, keys: readonly Uint8Array[]): Generator<undefined, Uint8Array[]> {
  const keyHashes: Uint8Array[] = [];
  for (const key of keys) yield void keyHashes.push(trees.hashKey(key));
  return keyHashes;
}

function copyKey(key: Uint8Array): Uint8Array {
  checkKey(key);
  return sliceBytes(key, 0, key.length);
}

export async function has(reader: Reader, wanted: Wanted, callersKey: Uint8Array): Promise<boolean> {
  const { trees } = reader;
  const key = copyKey(callersKey);
  let isPresent = false;
  await reader.withPath(wanted, (tree) => void (isPresent = trees.paths.find(tree, trees.hashKey(key)) !== undefined));
  return isPresent;
}

export function get(reader: Reader, wanted: Wanted, callersKey: Uint8Array): Promise<Uint8Array | undefined> {
  const { trees } = reader;
  const key = copyKey(callersKey);
  return reader.withPath(wanted, (tree) => trees.paths.find(tree, trees.hashKey(key)));
}

export async function prove(reader: Reader, wanted: Wanted, callersKey: Uint8Array): Promise<ProvedValue> {
  const { trees } = reader;
  const key = copyKey(callersKey);
  let proved!: ProvedValue;
  const value = await reader.withPath(wanted, (tree, { version, root }) => {
    const leaf = trees.paths.find(tree, trees.hashKey(key));
    const proof = trees.paths.proof().slice();
    proved = { version, root: sliceBytes(root, 0, root.length), proof, value: undefined };
    return leaf;
  });
  proved.value = value;
  return proved;
}

export function getMany(
  reader: Reader,
  wanted: Wanted,
  callersKeys: readonly Uint8Array[],
): Promise<(Uint8Array | undefined)[]> {
  const { trees } = reader;
  const keys = copyKeys(callersKeys);
  function* readAll(tree: Tree): Generator<undefined, (Uint8Array | undefined)[]> {
    const values: (Uint8Array | undefined)[] = [];
    const leaves = yield* findAll(trees, tree, yield* hashAll(trees, keys));
    for (const leaf of leaves) yield void (leaf && trees.chain.pages.willReadRow(leaf.row));
    for (const leaf of leaves) yield void values.push(trees.readValue(leaf));
    return values;
  }
  return reader.withStates([wanted], ({ tree }) => new Pacer().run(readAll(tree)));
}

export function proveMany(reader: Reader, wanted: Wanted, callersKeys: readonly Uint8Array[]): Promise<Proved> {
  const keys = copyKeys(callersKeys);
  return reader.withStates([wanted], async ({ version, root, tree }) => {
    const pacer = new Pacer();
    const keyHashes = await pacer.run(hashAll(reader.trees, keys));
    await pacer.run(findAll(reader.trees, tree, keyHashes));
    return { version, root, proof: buildMultiProof(tree, keyHashes) };
  });
}

export function proveRange(reader: Reader, wanted: Wanted, range: ResolvedRange): Promise<Proved> {
  return reader.withStates([wanted], async ({ version, root, tree }) => {
    const isPast = ({ keyHash }: LeafNode): boolean => compareHashes(keyHash, range.end) > 0;
    await warm(reader.trees.ascending(leavesOf(tree, range.start)), range.limit, isPast);
    return { version, root, proof: buildRangeProof(tree, range) };
  });
}

/** Takes the arguments now, and keeps an error in them for the first `next`. */
export function iterate<Item>(reader: Reader, prepare: () => Iteration<Item>): AsyncGenerator<Item, void, undefined> {
  try {
    return reader.iterate(prepare());
  } catch (error) {
    const fail = (): never => {
      throw error;
    };
    return reader.iterate<Item>({ versions: fail, next: fail });
  }
}
