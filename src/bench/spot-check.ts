// Holds a timed root to the workload, so that a store cannot be fast by being wrong.
import type { HashOption } from '../commitment/suite.js';
import { AldbaranError } from '../errors.js';
import type { Proved } from '../results.js';
import { verifyExclusion, verifyInclusion } from '../verify.js';
import { buildRuns, isDeleteAt, keyIdAt, keyOf, type Span, type Workload } from './workload.js';

const SAMPLED_ROWS = 32;
/** Two turns of the mix, so that inserts and deletes are among the samples. */
const TRAILING_ROWS = 40;

export interface Expectation {
  key: Uint8Array;
  /** Undefined for a key that must be absent. */
  value: Uint8Array | undefined;
}

/** What some of a block's keys hold once it is committed. */
export function expectationsAfter(workload: Workload, { first, count }: Span): Expectation[] {
  const end = first + count;
  const stride = Math.ceil(count / SAMPLED_ROWS);
  const lastWrites = new Map<number, number>();
  for (let index = first; index < end; index++) {
    const id = keyIdAt(workload, index);
    if ((index - first) % stride === 0 || index >= end - TRAILING_ROWS || lastWrites.has(id)) lastWrites.set(id, index);
  }
  return [...lastWrites].map(([id, index]) => ({
    key: keyOf(id),
    value: isDeleteAt(workload, index) ? undefined : buildRuns(workload, { first: index, count: 1 })[0].values,
  }));
}

export function checkProof(root: Uint8Array, { key, value }: Expectation, proof: Uint8Array, hash?: HashOption): void {
  if (value ? verifyInclusion(root, key, value, proof, { hash }) : verifyExclusion(root, key, proof, { hash })) return;
  const claim = `key 0x${Buffer.from(key).toString('hex')} ${value ? 'holds its last write' : 'is absent'}`;
  throw new AldbaranError('ROOT_MISMATCH', `the timed root does not prove that ${claim}`);
}

export async function spotCheck(
  prover: { prove(key: Uint8Array): Promise<Proved> },
  root: Uint8Array,
  expectations: Expectation[],
  hash?: HashOption,
): Promise<number> {
  for (const expected of expectations) checkProof(root, expected, (await prover.prove(expected.key)).proof, hash);
  return expectations.length;
}
