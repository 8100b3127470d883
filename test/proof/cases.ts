// One shape for every kind of proof: what the code builds, what the specification says, and what it must verify to.
import assert from 'node:assert/strict';
import * as build from '../../dist/proof/build.js';
import {
  applyWitness,
  ProofError,
  verifyChangePage,
  verifyChanges,
  verifyKey,
  verifyMany,
  verifyRange,
} from '../../dist/verify.js';
import { digest, hex, randomWrites, utf8 } from '../support/model.js';
import { byteMutations } from './forgeries.js';
import * as spec from './spec.js';
import { randomModel } from './support.js';

export function keyCase({ model, hash, tree, root }, key) {
  return {
    built: build.buildKeyProof(tree, digest(hash, key)),
    specified: spec.keyProof(tree, digest(hash, key)),
    verify: (proof) => verifyKey(root, key, proof, { hash }),
    expected: model.leaf(key),
  };
}

export function manyCase({ model, hash, tree, root }, keys) {
  const keyHashes = keys.map((key) => digest(hash, key));
  return {
    built: build.buildMultiProof(tree, keyHashes),
    specified: spec.multiProof(tree, keyHashes),
    verify: (proof) => verifyMany(root, keys, proof, { hash }),
    expected: keys.map((key) => model.leaf(key)),
  };
}

export function rangeCase(state, range) {
  return {
    built: build.buildRangeProof(state.tree, build.resolveRange(range)),
    specified: spec.rangeProof(state, range),
    verify: (proof) => verifyRange(state.root, { start: range.start, end: range.end }, proof, { hash: state.hash }),
    expected: spec.pageOf(state, range),
    // The prover picks the page's length, so another page of the same range is true too.
    caseFor: ({ leaves }) => rangeCase(state, { ...range, limit: Math.max(1, leaves.length) }),
  };
}

export function changesCase(before, after) {
  return {
    built: build.buildChangeProof(before.tree, after.tree),
    specified: spec.changeProof(before.tree, after.tree),
    verify: (proof) => verifyChanges(before.root, after.root, proof, { hash: before.hash }),
    expected: spec.changesOf(before, after),
  };
}

export function changePageCase(before, after, range) {
  const { start, end } = range;
  return {
    built: build.buildChangePage(before.tree, after.tree, build.resolveRange(range)),
    specified: spec.changePage(before, after, range),
    verify: (proof) => verifyChangePage(before.root, after.root, { start, end }, proof, { hash: before.hash }),
    expected: spec.changePageOf(before, after, range),
    caseFor: ({ changes }) => changePageCase(before, after, { ...range, limit: Math.max(1, changes.length) }),
  };
}

export const hashedWrites = (hash, writes) =>
  writes.map(({ key, value }) => ({ keyHash: digest(hash, key), valueHash: value && digest(hash, value) }));

export const stateAfter = ({ model }, { version, writes }) => spec.stateOf(model.clone().commit(version, writes));

export function witnessCase(state, block, after = stateAfter(state, block)) {
  return {
    built: build.buildWitness(state.tree, hashedWrites(state.hash, block.writes)),
    specified: spec.witness(state, block.writes, after),
    verify: (proof) => applyWitness(state.root, proof, block, { hash: state.hash }),
    expected: after.root,
  };
}

/** A case of each kind, by name, over one random state. */
export function randomCases(hash, random, keyCount) {
  const state = spec.stateOf(randomModel(hash, random, keyCount));
  const anyKey = () => utf8(`key-${random(keyCount + 3)}`);
  const anyHash = () => (random(2) ? digest(hash, anyKey()) : random.bytes(32));
  const [start, end] = [anyHash(), anyHash()].sort(Buffer.compare);
  const block = { version: 6 + random(300), writes: randomWrites(random, random(2 + (keyCount >> 1)), keyCount + 3) };
  if (random(3) === 0) for (const write of block.writes) write.value = undefined;
  const after = stateAfter(state, block);
  return {
    key: keyCase(state, anyKey()),
    many: manyCase(state, Array.from({ length: random(8) }, anyKey)),
    range: rangeCase(state, { start, end, limit: random(2) ? undefined : 1 + random(5) }),
    changes: random(2) ? changesCase(state, after) : changesCase(after, state),
    witness: witnessCase(state, block, after),
    changePage: changePageCase(...(random(2) ? [state, after] : [after, state]), {
      ...(random(2) && { start, end }),
      limit: random(2) ? undefined : 1 + random(3),
    }),
  };
}

export function assertHonest({ built, specified, verify, expected }) {
  assert.equal(hex(built), hex(spec.encode(specified)));
  assert.deepEqual(verify(built), expected);
}

/** The verifier's result in a list, or an empty list if it refused. Any other error than ProofError fails the test. */
function resultsOf(proofCase, bytes) {
  try {
    return [proofCase.verify(bytes)];
  } catch (error) {
    if (error instanceof ProofError) return [];
    throw error;
  }
}

export function assertRefused(proofCase, bytes) {
  if (resultsOf(proofCase, bytes).length > 0) assert.fail(`accepted ${hex(bytes)} in place of ${hex(proofCase.built)}`);
}

/** Whatever is accepted must be a true statement, in that statement's one encoding. */
export function assertSound(proofCase, bytes) {
  for (const result of resultsOf(proofCase, bytes)) {
    const { expected, specified } = proofCase.caseFor?.(result) ?? proofCase;
    assert.deepEqual(result, expected);
    assert.equal(hex(bytes), hex(spec.encode(specified)));
  }
}

/** Change pages of two lengths can open the same nodes, so another count may be true. Any other edit is refused. */
export function assertBytesAreBound(proofCase, masks) {
  const { built, specified } = proofCase;
  for (const bytes of byteMutations(built, masks)) {
    const isOtherCount = specified.format === 6 && bytes.length === built.length && bytes[1] !== built[1];
    (isOtherCount ? assertSound : assertRefused)(proofCase, bytes);
  }
}
