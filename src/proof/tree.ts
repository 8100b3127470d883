// A proof is a part of the tree: the nodes that a question needs are open, and all else is a bare hash. So builders
// and verifiers can share one walk over `Subtree`, a hash with a way to open it. A builder records what the walk
// opens. A verifier rehashes the proof to the trusted root, makes the same walk, and refuses a proof that opens too
// little or too much. Nothing in this folder knows files, threads or Node.
import { bitAt } from '../commitment/bits.js';
import { HASH_BYTES } from '../commitment/constants.js';

/** What the tree holds for a key: two hashes, and the version that last put it. */
export interface Leaf {
  keyHash: Uint8Array;
  valueHash: Uint8Array;
  version: number;
}

export interface LeafNode extends Readonly<Leaf> {
  readonly kind: 'leaf';
}

export interface InnerNode {
  readonly kind: 'inner';
  readonly version: number;
  readonly depth: number;
  readonly children: readonly [Subtree, Subtree];
}

export type TreeNode = LeafNode | InnerNode;

/**
 * The source of nodes that every proof is written over: the live tree, the files and a witness each provide it.
 * Its arrays are shared, so copy what goes to a user.
 */
export interface Subtree {
  readonly hash: Uint8Array;
  /** Throws if the source does not hold the node, or holds it damaged. */
  open(): TreeNode;
}

/** `undefined` is the empty tree. */
export type Tree = Subtree | undefined;

/** A write with its key and value hashed; no `valueHash` deletes. */
export interface HashedWrite {
  keyHash: Uint8Array;
  valueHash: Uint8Array | undefined;
}

export function rootOf(tree: Tree): Uint8Array {
  return tree ? new Uint8Array(tree.hash) : new Uint8Array(HASH_BYTES);
}

/** The leaf at the end of the path that the hash's bits select, which may be another key's. */
export function followPath(tree: Subtree, keyHash: Uint8Array): LeafNode {
  let node = tree.open();
  while (node.kind === 'inner') node = node.children[bitAt(keyHash, node.depth)].open();
  return node;
}
