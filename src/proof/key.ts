import { bitAt, equalHashes } from '../commitment/bits.js';
import { HASH_BYTES, LEAF_DEPTH, MAX_VERSION } from '../commitment/constants.js';
import type { HashSuite } from '../commitment/suite.js';
import {
  copyLeaf,
  MAX_PATH_NODES,
  openProof,
  readDepth,
  readLeaf,
  readVersion,
  requireEnd,
  requireRoot,
  startProof,
  writeLeaf,
} from './encoding.js';
import type { InnerNode, Leaf, Tree } from './tree.js';

interface PathStep {
  depth: number;
  version: number;
  sibling: Uint8Array;
}

export function buildKeyProof(tree: Tree, keyHash: Uint8Array): Uint8Array {
  const path: InnerNode[] = [];
  let node = tree?.open();
  for (; node?.kind === 'inner'; node = node.children[bitAt(keyHash, node.depth)].open()) path.push(node);

  const writer = startProof('key proof');
  writer.varint(node ? path.length + 1 : 0);
  for (const { depth, version, children } of path) {
    writer.byte(depth);
    writer.varint(version);
    writer.bytes(children[1 - bitAt(keyHash, depth)].hash);
  }
  if (node) writeLeaf(writer, node);
  return writer.finish();
}

export function checkKeyProof(
  root: Uint8Array,
  keyHash: Uint8Array,
  proof: Uint8Array,
  suite: HashSuite,
): Leaf | undefined {
  const reader = openProof('key proof', proof);
  const nodeCount = reader.varint();
  if (nodeCount > MAX_PATH_NODES) throw reader.fail(`a path has at most ${MAX_PATH_NODES} nodes, not ${nodeCount}`);
  const steps: PathStep[] = [];
  let depth = -1;
  let version = MAX_VERSION;
  while (steps.length < nodeCount - 1) {
    depth = readDepth(reader, depth);
    version = readVersion(reader, version);
    steps.push({ depth, version, sibling: reader.bytes(HASH_BYTES) });
  }
  const leaf = nodeCount > 0 ? copyLeaf(readLeaf(reader, version)) : undefined;
  requireEnd(reader);
  if (leaf && steps.some((step) => bitAt(leaf.keyHash, step.depth) !== bitAt(keyHash, step.depth))) {
    throw reader.fail("its leaf is not on this key's path");
  }
  requireRoot(reader, leaf && hashPath(leaf, steps, keyHash, suite), root);
  return leaf && equalHashes(leaf.keyHash, keyHash) ? leaf : undefined;
}

/** Directions come from the key asked about. From the proof, any key's path would show any other key absent. */
function hashPath(leaf: Leaf, steps: readonly PathStep[], keyHash: Uint8Array, suite: HashSuite): Uint8Array {
  return steps.reduceRight(
    (hash, { depth, version, sibling }) =>
      bitAt(keyHash, depth) === 0
        ? suite.node(version, depth, hash, sibling)
        : suite.node(version, depth, sibling, hash),
    suite.node(leaf.version, LEAF_DEPTH, leaf.keyHash, leaf.valueHash),
  );
}
