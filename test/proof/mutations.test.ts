import { describe, test } from 'vitest';
import { seededRandom, SUITES } from '../support/model.js';
import { assertHonest, assertRefused, assertSound, randomCases } from './cases.js';
import { byteMutations, structuralMutations } from './forgeries.js';
import { assertFuzzIsRefused } from './soundness.js';
import { encode } from './spec.js';

const casesOf = (hash, seed, keyCount) => Object.values(randomCases(hash, seededRandom(seed), keyCount));

describe.each(SUITES)('random trees, with %s', (hash) => {
  test('honest proofs over hundreds of keys are as specified and verify', () => {
    for (let seed = 0; seed < 12; seed++)
      for (const proofCase of casesOf(hash, seed, 10 + 20 * seed)) assertHonest(proofCase);
  });

  test('a leaf, step or change that is dropped, added, swapped or altered is refused', () => {
    for (let seed = 0; seed < 6; seed++) {
      for (const proofCase of casesOf(hash, seed, 20)) {
        for (const mutation of structuralMutations(proofCase.specified)) assertSound(proofCase, encode(mutation));
      }
    }
  });

  test('any byte that is changed, dropped or added is refused', () => {
    for (let seed = 0; seed < 3; seed++) {
      for (const proofCase of casesOf(hash, seed, 2 + 3 * seed)) {
        for (const bytes of byteMutations(proofCase.built, [0x01, 0x80])) assertRefused(proofCase, bytes);
      }
    }
  });

  test('fuzzed bytes get nothing but ProofError', () => {
    assertFuzzIsRefused(hash, { firstSeed: 0, seeds: 20, editsPerProof: 60 });
  });
});
