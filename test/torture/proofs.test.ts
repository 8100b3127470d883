import { describe, test } from 'vitest';
import { assertBytesAreBound, assertSound, randomCases, rangeCase } from '../proof/cases.js';
import { allPartials } from '../proof/forgeries.js';
import { smallTrees, stateWith } from '../proof/small-trees.js';
import { assertFuzzIsRefused, describeSmallTrees } from '../proof/soundness.js';
import { encode, HIGHEST, LOWEST } from '../proof/spec.js';
import { seededRandom, SUITES } from '../support/model.js';

const firstSeed = Number(process.env.TORTURE_SEED ?? 1000);
const EVERY_BIT = [1, 2, 4, 8, 16, 32, 64, 128];

for (const hash of SUITES) describeSmallTrees(hash, { forgeriesPerTree: 200, isExhaustive: true });

describe.each(SUITES)('proofs with %s', (hash) => {
  test('a long fuzz of the parsers', () => {
    assertFuzzIsRefused(hash, { firstSeed, seeds: 200, editsPerProof: 150 });
  });

  test('every bit of every kind of proof is bound', () => {
    for (let seed = firstSeed; seed < firstSeed + 6; seed++) {
      for (const proofCase of Object.values(randomCases(hash, seededRandom(seed), 8))) {
        assertBytesAreBound(proofCase, EVERY_BIT);
      }
    }
  });

  test('every way to open a tree of up to 4 keys, under every header, against every range', () => {
    for (const { keys } of smallTrees(hash).filter((tree, index) => tree.keys.length <= 4 && index % 2 === 0)) {
      const state = stateWith(hash, keys, (index) => index);
      const around = state.leaves.flatMap(({ keyHash }) => [keyHash, keyHash.with(31, 0xff).with(30, 0xff)]);
      const bounds = [LOWEST, ...around, HIGHEST];
      const cases = bounds.flatMap((start, index) =>
        bounds.slice(index).map((end) => rangeCase(state, { start, end })),
      );
      for (const partial of allPartials(state.tree)) {
        for (let header = 0; header < 2 * (keys.length + 1); header++) {
          const bytes = encode({ format: 3, count: header >> 1, cut: header & 1, trees: [partial] });
          for (const proofCase of cases) assertSound(proofCase, bytes);
        }
      }
    }
  });
});
