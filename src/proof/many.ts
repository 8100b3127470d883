import type { HashSuite } from '../commitment/suite.js';
import { copyLeaf, MAX_PATH_NODES, openProof, requireEnd, startProof } from './encoding.js';
import { readPartialTree, requireAllUsed } from './partial.js';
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

export function checkMultiProof(
  root: Uint8Array,
  keyHashes: readonly Uint8Array[],
  proof: Uint8Array,
  suite: HashSuite,
): (Leaf | undefined)[] {
  const reader = openProof('multiproof', proof);
  const partial = readPartialTree(reader, root, suite, { maxOpened: keyHashes.length * MAX_PATH_NODES });
  requireEnd(reader);
  const leaves = keyHashes.map((keyHash) => findLeaf(partial.top, keyHash));
  requireAllUsed(reader, partial);
  return leaves.map((leaf) => leaf && copyLeaf(leaf));
}
