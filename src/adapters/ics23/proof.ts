// ICS-23 is the proof format of IBC. Its verifiers know no tree: they hash a leaf, and then hash it again between a
// prefix and a suffix for each step, as a spec allows. So a proof of ours only has to be spelt in those steps. It
// shows a key by its path, and an absence by the paths of the keys on either side.
import { bitAt, compareHashes } from '../../commitment/bits.js';
import { HASH_BITS, LEAF_DEPTH } from '../../commitment/constants.js';
import { AldbaranError } from '../../errors.js';
import type { Leaf, Subtree, Tree } from '../../proof/tree.js';
import { encodeMessage } from './protobuf.js';
import { type Row, SUITE } from './rows.js';
import { encodeLeafOp, prefixOf, SHA256 } from './spec.js';

type RowOf = (leaf: Leaf) => Row | Promise<Row>;

function inexpressible(what: string): AldbaranError {
  return new AldbaranError('UNSUPPORTED', `ICS-23 cannot express ${what}; prove(key) gives a proof that can`);
}

/** An `ExistenceProof`. `whose` names the leaf in an error. */
function existence(tree: Subtree, leaf: Leaf, { key, value }: Row, whose: string): Uint8Array {
  if (key.length === 0) throw inexpressible(`an empty key, which ${whose} has`);
  if (value.length === 0) throw inexpressible(`an empty value, which ${whose} has`);
  const path: Uint8Array[] = [];
  for (let node = tree.open(); node.kind === 'inner';) {
    const { version, depth, children } = node;
    // Its salt begins like a leaf's, which is how ICS-23 tells the two apart.
    if (depth === HASH_BITS - 1) throw inexpressible(`a node at depth ${depth}, which is on the path of ${whose}`);
    const side = bitAt(leaf.keyHash, depth);
    const [prefix, sibling] = [prefixOf(version, depth), children[1 - side].hash];
    path.push(
      encodeMessage(
        side === 0 ? { 1: SHA256, 2: prefix, 3: sibling } : { 1: SHA256, 2: Uint8Array.of(...prefix, ...sibling) },
      ),
    );
    node = children[side].open();
  }
  return encodeMessage({ 1: key, 2: value, 3: encodeLeafOp(prefixOf(leaf.version, LEAF_DEPTH)), 4: path.reverse() });
}

/** A `CommitmentProof`, from a tree of the `sha256` suite. `leaves` are the key's own, if it has one, and those beside it. */
export async function buildIcs23Proof(
  tree: Tree,
  leaves: readonly Leaf[],
  key: Uint8Array,
  rowOf: RowOf,
): Promise<Uint8Array> {
  if (key.length === 0) throw inexpressible('an empty key');
  if (!tree) throw inexpressible('absence from an empty state');
  const keyHash = SUITE.digest(key);
  const [before, own, after] = [-1, 0, 1].map((side) =>
    leaves.find((leaf) => Math.sign(compareHashes(leaf.keyHash, keyHash)) === side),
  );
  if (own) return encodeMessage({ 1: existence(tree, own, await rowOf(own), 'this entry') });
  const beside = async (leaf: Leaf | undefined): Promise<Uint8Array | undefined> =>
    leaf && existence(tree, leaf, await rowOf(leaf), 'the entry beside this absent key');
  return encodeMessage({ 2: encodeMessage({ 1: key, 2: await beside(before), 3: await beside(after) }) });
}
