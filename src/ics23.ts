// `aldbaran/ics23`: proofs for the verifiers of IBC and the Cosmos stack.
import { buildIcs23Proof } from './adapters/ics23/proof.js';
import { RowFinder, SUITE } from './adapters/ics23/rows.js';
import { jsBatchHasher } from './addon/batch-hasher.js';
import { copyBytes, equalHashes } from './commitment/bits.js';
import { checkNoOptions } from './commitment/extras.js';
import { checkKey } from './commitment/guards.js';
import { owned } from './commitment/owned.js';
import { AldbaranError } from './errors.js';
import { openProof } from './proof/encoding.js';
import { PartialTree } from './proof/partial.js';
import { readPageHeader } from './proof/range.js';
import type { Leaf } from './proof/tree.js';
import type { Bytes } from './results.js';
import { partsOf, type StateReader } from './state/reader.js';

export { encodeIcs23Spec, type Ics23Spec, ics23Spec } from './adapters/ics23/spec.js';

/**
 * A `CommitmentProof` in protobuf bytes, of the key's presence or absence in the state as it is at the call.
 *
 * @example
 * using pinned = await state.pin();
 * const proof = await proveIcs23(pinned, tableKey('bank', key)); // against pinned.root
 */
export async function proveIcs23(state: StateReader, key: Uint8Array, ...extra: []): Promise<Bytes> {
  checkNoOptions('proveIcs23', extra, 'history.at({ version }) chooses a past state');
  const { hash } = partsOf(state).base;
  checkKey(key);
  if (hash !== 'sha256') {
    const problem = `ICS-23 needs a store made with hash: 'sha256', and this one uses "${hash}"`;
    throw new AldbaranError('UNSUPPORTED', problem);
  }
  const [copy, keyHash, rows] = [copyBytes(key), SUITE.digest(key), new RowFinder(state)];
  // The proof of a range opens the paths to its leaves, and to the one on either side.
  const [{ root, proof }, value] = await Promise.all([
    state.proveRange({ start: keyHash, end: keyHash }),
    state.get(key),
  ]);
  const reader = openProof('range proof', proof);
  readPageHeader(reader, 1);
  const tree = new PartialTree(reader, root, jsBatchHasher(SUITE));
  const leaves: Leaf[] = [];
  tree.visitFringe((node, isLeaf) => isLeaf && leaves.push(tree.leafAt(node)));
  return owned(
    buildIcs23Proof(tree.asTree(), leaves, copy, (leaf) =>
      value && equalHashes(leaf.keyHash, keyHash) ? { key: copy, value } : rows.rowOf(leaf),
    ),
  );
}
