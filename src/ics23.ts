// `aldbaran/ics23`: proofs for the verifiers of IBC and the Cosmos stack.
import { buildIcs23Proof } from './adapters/ics23/proof.js';
import { copyBytes } from './commitment/bits.js';
import { checkNoOptions } from './commitment/extras.js';
import { checkKey } from './commitment/guards.js';
import { owned } from './commitment/owned.js';
import { AldbaranError } from './errors.js';
import { footingOf, type PastState } from './hyades/past-state.js';
import { findAll } from './hyades/queries.js';
import type { Bytes } from './results.js';

export { encodeIcs23Spec, type Ics23Spec, ics23Spec } from './adapters/ics23/spec.js';

/**
 * A `CommitmentProof` in protobuf bytes, of the key's presence or absence in a state from `history.at()`.
 *
 * @example
 * const proof = await proveIcs23(await history.at({ version: 7 }), key);
 */
export async function proveIcs23(past: PastState, key: Uint8Array, ...extra: []): Promise<Bytes> {
  checkNoOptions('proveIcs23', extra, 'history.at({ version }) chooses the state');
  const { reader, place } = footingOf(past);
  checkKey(key);
  if (past.hash !== 'sha256') {
    const problem = `ICS-23 needs a store made with hash: 'sha256', and this one uses "${past.hash}"`;
    throw new AldbaranError('UNSUPPORTED', problem);
  }
  const { trees } = reader;
  const copy = copyBytes(key);
  return owned(
    reader.withStates([place], function* (state) {
      const keyHash = trees.hashKey(copy);
      yield* findAll(state, [keyHash]);
      return buildIcs23Proof(state.tree, copy, keyHash, (leaf) => trees.read(leaf));
    }),
  );
}
