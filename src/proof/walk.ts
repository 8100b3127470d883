import { bitAt, compareHashes, equalHashes, firstDifferingBit } from '../commitment/bits.js';
import { HASH_BITS } from '../commitment/constants.js';
import { followPath, type InnerNode, type LeafNode, type Subtree, type Tree } from './tree.js';

export interface LeafChange {
  keyHash: Uint8Array;
  before: LeafNode | undefined;
  after: LeafNode | undefined;
}

/** Subtrees still to visit, the leftmost last. */
type Pending = Subtree[];

export function findLeaf(tree: Tree, keyHash: Uint8Array): LeafNode | undefined {
  const leaf = tree && followPath(tree, keyHash);
  return leaf && equalHashes(leaf.keyHash, keyHash) ? leaf : undefined;
}

/** The leaves from `start` on, in order. Nothing is opened ahead of the leaf it yields. */
export function* leavesOf(tree: Tree, start?: Uint8Array): Generator<LeafNode, void, undefined> {
  if (!tree) return;
  const pending = start ? splitAt(tree, start).rest : [tree];
  while (pending.length > 0) {
    const node = pending[pending.length - 1].open();
    if (node.kind === 'inner') expand(pending, node);
    else {
      pending.pop();
      yield node;
    }
  }
}

/** The last leaf below `keyHash`. */
export function leafBefore(tree: Tree, keyHash: Uint8Array): LeafNode | undefined {
  let node = tree && splitAt(tree, keyHash).previous?.open();
  while (node?.kind === 'inner') node = node.children[1].open();
  return node;
}

/**
 * The leaves that differ from `start` on, in order; a new version alone is a difference. It skips subtrees with equal
 * hashes. A change page holds exactly what this opens, so a change in that is a change of their format.
 */
export function* diffTrees(oldTree: Tree, newTree: Tree, start?: Uint8Array): Generator<LeafChange, void, undefined> {
  const [olds, news] = [oldTree, newTree].map((tree): Pending =>
    !tree ? [] : start ? splitAt(tree, start).rest : [tree],
  );
  while (olds.length > 0 || news.length > 0) {
    const oldTop = olds.at(-1);
    const newTop = news.at(-1);
    if (oldTop && newTop && equalHashes(oldTop.hash, newTop.hash)) {
      olds.pop();
      news.pop();
      continue;
    }
    const before = oldTop?.open();
    const after = newTop?.open();
    // Only the shallower node can contain the other, so splitting it is what brings shared subtrees level.
    if (before?.kind === 'inner') {
      const afterDepth = after?.kind === 'inner' ? after.depth : HASH_BITS;
      if (before.depth <= afterDepth) expand(olds, before);
      if (after?.kind === 'inner' && afterDepth <= before.depth) expand(news, after);
    } else if (after?.kind === 'inner') expand(news, after);
    else {
      const order = before && after ? compareHashes(before.keyHash, after.keyHash) : before ? -1 : 1;
      if (order <= 0) olds.pop();
      if (order >= 0) news.pop();
      const { keyHash } = (order <= 0 ? before : after) as LeafNode;
      yield { keyHash, before: order <= 0 ? before : undefined, after: order >= 0 ? after : undefined };
    }
  }
}

function expand(pending: Pending, top: InnerNode): void {
  pending[pending.length - 1] = top.children[1];
  pending.push(top.children[0]);
}

/** Cuts the tree at `keyHash`: the nearest subtree wholly below it, and all those at or above it. */
function splitAt(tree: Subtree, keyHash: Uint8Array): { previous: Subtree | undefined; rest: Pending } {
  // Nodes hold no prefix, so only a leaf shows at which depth the hash leaves the tree.
  const departure = firstDifferingBit(keyHash, followPath(tree, keyHash).keyHash);
  const rest: Pending = [];
  let previous: Subtree | undefined;
  let subtree = tree;
  for (let node = tree.open(); node.kind === 'inner' && node.depth < departure; node = subtree.open()) {
    const side = bitAt(keyHash, node.depth);
    if (side === 0) rest.push(node.children[1]);
    else previous = node.children[0];
    subtree = node.children[side];
  }
  if (departure < HASH_BITS && bitAt(keyHash, departure) === 1) previous = subtree;
  else rest.push(subtree);
  return { previous, rest };
}
