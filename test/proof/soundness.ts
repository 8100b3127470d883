// The unit tests and the torture run share these; they differ in how many forgeries they try.
import assert from 'node:assert/strict';
import { describe, test } from 'vitest';
import { digest, seededRandom, utf8 } from '../support/model.js';
import {
  assertBytesAreBound,
  assertHonest,
  assertSound,
  changePageCase,
  changesCase,
  keyCase,
  manyCase,
  randomCases,
  rangeCase,
  stateAfter,
  witnessCase,
} from './cases.js';
import { allPartials, fuzzed, structuralMutations } from './forgeries.js';
import { smallTrees, stateWith, subsetsOf } from './small-trees.js';
import { encode, HIGHEST, LOWEST } from './spec.js';

function assertNoMutationPasses(proofCase) {
  for (const mutation of structuralMutations(proofCase.specified)) assertSound(proofCase, encode(mutation));
  assertBytesAreBound(proofCase, [1]);
}

/**
 * Every tree gets every honest proof listed here; `forgeriesPerTree` of each sort are then tried against them. With
 * `isExhaustive`, each proof is also mutated at every node and every byte.
 */
export function describeSmallTrees(hash, { forgeriesPerTree, isExhaustive = false }) {
  const random = seededRandom(6);
  const pick = (items) => items[random(items.length)];
  const trees = smallTrees(hash).map((tree) => ({ ...tree, state: stateWith(hash, tree.keys, () => 1 + random(4)) }));

  /** `reopened` gives proofs that do lead to the root, as they open the true tree in other places. */
  function assertCases(cases, reopened) {
    cases.forEach(assertHonest);
    if (isExhaustive) cases.forEach(assertNoMutationPasses);
    for (let count = 0; count < forgeriesPerTree; count += 4) {
      const proofCase = pick(cases);
      const mutations = structuralMutations(proofCase.specified);
      for (let repeat = 0; repeat < 4; repeat++) {
        assertSound(proofCase, encode(pick(mutations)));
        assertSound(proofCase, encode({ ...proofCase.specified, ...reopened(proofCase) }));
        assertSound(proofCase, pick(cases).built);
      }
    }
  }

  describe(`all trees of up to 6 keys, with ${hash}`, () => {
    test('there are 65 shapes, each in two layouts, and the empty tree', () => {
      const shapeOf = (tree) => (tree?.open().children ? `(${tree.open().children.map(shapeOf)})` : tree ? 'leaf' : '');
      assert.equal(new Set(trees.map(({ state }) => shapeOf(state.tree))).size, 1 + 65);
      assert.equal(trees.length, 1 + 2 * 65);
    });

    test('key proofs of each present key and each kind of absent key', () => {
      for (const { keys, absent, state } of trees) {
        const cases = [...keys, ...absent].map((key) => keyCase(state, key));
        assertCases(cases, () => pick(cases).specified);
      }
    });

    test('multiproofs of each set of keys, some replaced by absent ones', () => {
      for (const { keys, absent, state } of trees) {
        const partials = allPartials(state.tree);
        const keySets = [...subsetsOf(keys), absent, ...absent.map((key) => [key, pick([...keys, key])])];
        const cases = keySets.map((keySet) => manyCase(state, keySet));
        assertCases(cases, () => ({ trees: [pick(partials)] }));
      }
    });

    test('range proofs of each run of leaves, empty ones too, in pages of each length', () => {
      for (const { keys, absent, state } of trees) {
        const partials = allPartials(state.tree);
        const bounds = [LOWEST, HIGHEST, ...[...keys, ...absent].map((key) => digest(hash, key))].sort(Buffer.compare);
        const present = state.leaves.map(({ keyHash }) => keyHash);
        const ranges = [
          ...present.flatMap((start, index) => present.slice(index).map((end) => ({ start, end }))),
          ...bounds.map((start) => ({ start, end: start })),
          ...bounds.map((start, index) => ({ start, end: pick(bounds.slice(index)), limit: 1 + random(6) })),
          ...keys.map((_, index) => ({ limit: index + 1 })),
        ];
        const cases = ranges.map((range) => rangeCase(state, range));
        assertCases(cases, ({ specified }) => ({
          count: Math.max(0, specified.count - 1 + random(3)),
          cut: random(2),
          trees: [pick([pick(partials), pick(cases).specified.trees[0], specified.trees[0]])],
        }));
      }
    });

    test('change pages from each start, against another tree and after deletes', () => {
      for (const { keys, absent, state } of trees) {
        const bounds = [LOWEST, HIGHEST, ...[...keys, ...absent].map((key) => digest(hash, key))].sort(Buffer.compare);
        const writes = pick(subsetsOf(keys)).map((key) => ({ key }));
        const edited = stateAfter(state, {
          version: 5,
          writes: [...writes, { key: pick(absent), value: utf8('new') }],
        });
        for (const ends of [[state, pick(trees).state], random(2) ? [state, edited] : [edited, state]]) {
          const partials = ends.map(({ tree }) => allPartials(tree));
          const cases = bounds.map((start, index) =>
            changePageCase(...ends, { start, end: pick([HIGHEST, pick(bounds.slice(index))]), limit: 1 + random(6) }),
          );
          assertCases(cases, ({ specified }) => ({
            count: Math.max(0, specified.count - 1 + random(3)),
            cut: random(2),
            trees: specified.trees.map((own, side) =>
              pick([own, own, pick(partials[side]), pick(cases).specified.trees[side]]),
            ),
          }));
        }
      }
    });

    test('witnesses and change proofs of each set of deletes, and of each put', () => {
      const value = utf8('new');
      for (const { keys, absent, state } of trees) {
        const partials = allPartials(state.tree);
        const deletes = subsetsOf(keys).map((deleted) => deleted.map((key) => ({ key })));
        const puts = [...keys, ...absent].map((key, index) => [...(index % 2 ? pick(deletes) : []), { key, value }]);
        const blocks = [...deletes, ...puts, absent.map((key) => ({ key }))].map((writes) => ({ version: 5, writes }));
        const afters = blocks.map((block) => stateAfter(state, block));

        const witnesses = blocks.map((block, index) => witnessCase(state, block, afters[index]));
        assertCases(witnesses, () => ({ trees: [pick(partials)] }));
        const changes = afters.map((after, index) => {
          const ends = index % 2 ? [state, after] : [after, state];
          return { ...changesCase(...ends), ends };
        });
        assertCases(changes, (proofCase) => {
          proofCase.partials ??= proofCase.ends.map(({ tree }) => allPartials(tree));
          return {
            trees: proofCase.partials.map((choices, side) => pick([pick(choices), proofCase.specified.trees[side]])),
          };
        });
      }
    });
  });
}

/** The parsers may throw nothing but ProofError, and accept nothing but the truth. A failure names its seed. */
export function assertFuzzIsRefused(hash, { firstSeed, seeds, editsPerProof }) {
  for (let seed = firstSeed; seed < firstSeed + seeds; seed++) {
    const random = seededRandom(seed);
    const cases = Object.values(randomCases(hash, random, 2 + random(30)));
    const donors = cases.map(({ built }) => built);
    try {
      for (const proofCase of cases) {
        assertHonest(proofCase);
        for (let count = 0; count < editsPerProof; count++)
          assertSound(proofCase, fuzzed(random, proofCase.built, donors));
        assertSound(proofCase, Uint8Array.of(proofCase.built[0], ...random.bytes(random(200))));
      }
    } catch (cause) {
      throw new Error(`Seed ${seed} fails with ${hash}`, { cause });
    }
  }
}
