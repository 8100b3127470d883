import type { NodeHasher } from '../commitment/batch.js';
import { HASH_BITS } from '../commitment/constants.js';
import { MAX_PATH_NODES, openProof, requireEnd, startProof } from './encoding.js';
import { EMPTY, PartialTree } from './partial.js';
import { record, writeRecording } from './recording.js';
import type { Leaf, Tree } from './tree.js';
import { findLeaf } from './walk.js';

/** The order of the keys and any repeats make no difference to the bytes. */
export function buildMultiProof(tree: Tree, keyHashes: readonly Uint8Array[]): Uint8Array {
  const recording = record(tree);
  for (const keyHash of keyHashes) findLeaf(recording, keyHash);
  const writer = startProof('multiproof');
  writeRecording(writer, recording);
  return writer.finish();
}

/** Undefined if the key's path shows it absent. */
export function provedLeaf(tree: PartialTree, keyHash: Uint8Array): Leaf | undefined {
  const leaf = tree.top === EMPTY ? EMPTY : tree.follow(tree.top, keyHash);
  return leaf !== EMPTY && tree.departure(leaf, keyHash) === HASH_BITS ? tree.leafAt(leaf) : undefined;
}

export function checkMultiProof(
  root: Uint8Array,
  keyHashes: readonly Uint8Array[],
  proof: Uint8Array,
  hasher: NodeHasher,
): (Leaf | undefined)[] {
  const reader = openProof('multiproof', proof);
  const tree = new PartialTree(reader, root, hasher, { maxOpened: keyHashes.length * MAX_PATH_NODES });
  requireEnd(reader);
  const leaves = keyHashes.map((keyHash) => provedLeaf(tree, keyHash));
  tree.requireAllUsed();
  return leaves;
}
