// Forgeries that have worked against other verifiers.
import { describe, expect, test } from 'vitest';
import {
  applyWitness,
  verifyExclusion,
  verifyInclusion,
  verifyKey,
  verifyMany,
  verifyRange,
} from '../../dist/verify.js';
import { digest, Model, nodeHash, seededRandom, SUITES, utf8 } from '../support/model.js';
import {
  assertHonest,
  assertRefused,
  changesCase,
  keyCase,
  manyCase,
  randomCases,
  rangeCase,
  witnessCase,
} from './cases.js';
import { stateWith } from './small-trees.js';
import { encode, keyProof, LOWEST, partialOf, stateOf } from './spec.js';
import { hashWith, pathOf, TRANSPARENT } from './support.js';

const keys = Array.from({ length: 12 }, (_, index) => utf8(`key-${index}`));

describe.each(SUITES)('with %s', (hash) => {
  const state = stateWith(hash, keys, (index) => index);
  const { root, tree, model } = state;
  const empty = stateOf(new Model(hash));

  test('no proof of another key shows a present key absent', () => {
    const others = [...keys, ...keys.map((key) => key.toReversed())].map((key) => keyCase(state, key).built);
    for (const key of keys) {
      expect(others.some((proof) => verifyExclusion(root, key, proof, { hash }))).toBe(false);
      expect(verifyInclusion(root, key, model.get(key), keyCase(state, key).built, { hash })).toBe(true);
    }
  });

  test('a path cut short at an inner node, passed off as a leaf, shows nothing', () => {
    for (const key of keys) {
      const { steps } = keyProof(tree, digest(hash, key));
      for (const [length, subtree] of pathOf(tree, digest(hash, key)).slice(0, -1).entries()) {
        const { version, children } = subtree.open();
        const leaf = { version, keyHash: children[0].hash, valueHash: children[1].hash };
        expect(verifyExclusion(root, key, encode({ format: 1, steps: steps.slice(0, length), leaf }), { hash })).toBe(
          false,
        );
      }
    }
    const { version, children } = tree.open();
    const leaf = { kind: 'leaf', version, keyHash: children[0].hash, valueHash: children[1].hash };
    expect(() => verifyMany(root, keys, encode({ format: 2, trees: [leaf] }), { hash })).toThrow(/another root/);
  });

  test('nothing is in the empty tree, and no other tree is empty', () => {
    const casesOf = (subject) => [
      keyCase(subject, keys[0]),
      manyCase(subject, [keys[0]]),
      manyCase(subject, []),
      rangeCase(subject, {}),
      changesCase(subject, subject),
      witnessCase(subject, { version: 99, writes: [] }),
    ];
    const [ofEmpty, ofOneLeaf] = [empty, stateWith(hash, [keys[0]], () => 0)].map(casesOf);
    [...ofEmpty, ...ofOneLeaf].forEach(assertHonest);
    ofEmpty.forEach((proofCase, index) => {
      expect(() => proofCase.verify(ofOneLeaf[index].built)).toThrow(/the root is that of the empty tree/);
      expect(() => ofOneLeaf[index].verify(proofCase.built)).toThrow(/it is of the empty tree/);
    });
    const closedZeros = encode({ format: 2, trees: [{ kind: 'closed', hash: LOWEST }] });
    expect(() => verifyMany(LOWEST, [], closedZeros, { hash })).toThrow(/the root is that of the empty tree/);
  });

  test('the empty key and the empty value are ordinary', () => {
    const nothing = new Uint8Array(0);
    const block = { version: 20, writes: [{ key: nothing, value: nothing }] };
    assertHonest(witnessCase(state, block));
    const after = stateOf(model.clone().commit(20, block.writes));
    const proof = keyCase(after, nothing).built;
    expect(verifyInclusion(after.root, nothing, nothing, proof, { hash })).toBe(true);
    expect(verifyInclusion(after.root, nothing, Uint8Array.of(0), proof, { hash })).toBe(false);
    expect(verifyExclusion(after.root, nothing, proof, { hash })).toBe(false);
    expect(verifyInclusion(root, nothing, nothing, keyCase(state, nothing).built, { hash })).toBe(false);
  });

  test('a proof of one kind, or of one suite, is not taken for another', () => {
    const cases = Object.values(randomCases(hash, seededRandom(1), 20));
    const otherSuite = Object.values(
      randomCases(
        SUITES.find((name) => name !== hash),
        seededRandom(1),
        20,
      ),
    );
    for (const [index, proofCase] of cases.entries()) {
      assertRefused(proofCase, otherSuite[index].built);
      for (const { built } of cases.toSpliced(index, 1)) expect(() => proofCase.verify(built)).toThrow(/: it is a /);
      expect(() => proofCase.verify(proofCase.built.with(0, 9))).toThrow(/format, 9, is unknown/);
    }
  });

  test('a version has one spelling: not padded, and not raised by 2^52, which salts alike', () => {
    const single = stateWith(hash, [keys[0]], () => 7);
    const { built, specified, verify } = keyCase(single, keys[0]);
    expect(() => verify(Uint8Array.of(1, 1, 0x87, 0, ...built.subarray(3)))).toThrow(/shortest form/);
    expect(() => verify(encode({ ...specified, leaf: { ...specified.leaf, version: 2 ** 52 + 7 } }))).toThrow(/2\^52/);
    assertHonest(
      keyCase(
        stateWith(hash, keys, (index) => 2 ** 52 - 1 - index),
        keys[0],
      ),
    );
  });

  test('a witness must open the sibling whose version a delete brings up', () => {
    const block = { version: 99, writes: [{ key: keys.at(-1) }] };
    const proofCase = witnessCase(state, block);
    assertHonest(proofCase);
    const path = pathOf(tree, digest(hash, keys.at(-1)));
    const pathAlone = encode({ format: 5, trees: [partialOf(tree, (subtree) => path.includes(subtree))] });
    expect(() => proofCase.verify(pathAlone)).toThrow(/leaves closed a subtree that is needed/);
  });

  test.each([[[]], [[{ key: keys[0] }]], [[{ key: keys[0], value: keys[0] }]]])(
    "a block's version must pass the old state's (%#)",
    (writes) => {
      const { built, expected } = witnessCase(state, { version: 12, writes });
      expect(applyWitness(root, built, { version: 12, writes }, { hash })).toEqual(expected);
      for (const version of [0, 11]) {
        expect(() => applyWitness(root, built, { version, writes }, { hash })).toThrow(
          expect.objectContaining({ name: 'RangeError', code: 'INVALID_VERSION' }),
        );
      }
      assertHonest(witnessCase(empty, { version: 0, writes }));
    },
  );

  test('a key proof takes at most 80 bytes and 36 a step while versions are below 2^21', () => {
    const late = stateWith(hash, keys, (index) => 2 ** 21 - 1 - index);
    for (const key of [...keys, utf8('absent')]) {
      const { built, specified } = keyCase(late, key);
      expect(built.length).toBeLessThanOrEqual(80 + 36 * specified.steps.length);
    }
  });

  test.each([1, 2, 5, 12])('pages of %i add up to the range, and end with its last leaf', (limit) => {
    const pages = [];
    for (let start = LOWEST; start; start = pages.at(-1).next) {
      pages.push(verifyRange(root, { start, limit }, rangeCase(state, { start, limit }).built, { hash }));
    }
    expect(pages.flatMap((page) => page.leaves)).toEqual(state.leaves);
    expect(pages.length).toBe(Math.ceil(keys.length / limit));
  });

  test("no other value of a page's count or cut flag passes, even where the same nodes are open", () => {
    for (const range of [{}, { limit: 1 }, { limit: keys.length - 1 }]) {
      const proofCase = rangeCase(state, range);
      for (const offset of [1, 2]) {
        for (let mask = 1; mask < 256; mask++) {
          assertRefused(proofCase, proofCase.built.with(offset, proofCase.built[offset] ^ mask));
        }
      }
    }
  });

  test('a page is not longer than the limit asked for, nor empty with more to come', () => {
    expect(() => verifyRange(root, { limit: 2 }, rangeCase(state, { limit: 3 }).built, { hash })).toThrow(/limit is 2/);
    const { specified, verify } = rangeCase(state, { end: LOWEST });
    expect(() => verifyRange(root, {}, encode({ ...specified, cut: 1 }), { hash })).toThrow(/before its first leaf/);
    expect(verify(encode(specified))).toEqual({ leaves: [], next: undefined });
  });
});

// Each of these trees hashes to its root, so only the checks of shape stand in the way.
describe('a root that no set of leaves has', () => {
  const hash = TRANSPARENT;
  const subtree = (node, ...hashed) => ({ hash: nodeHash(hash, node.version, ...hashed), open: () => node });
  const leaf = (bits, version = 1) =>
    subtree({ kind: 'leaf', keyHash: hashWith(bits), valueHash: LOWEST, version }, 0xfff, hashWith(bits), LOWEST);
  const inner = (depth, version, left, right) =>
    subtree({ kind: 'inner', depth, version, children: [left, right] }, depth, left.hash, right.hash);
  const listAll = (tree, count) =>
    verifyRange(tree.hash, {}, encode({ format: 3, count, cut: 0, trees: [partialOf(tree, () => true)] }), { hash });

  test.each([
    ['a repeated depth', inner(1, 1, inner(1, 1, leaf('00'), leaf('01')), leaf('01')), /depths do not rise/],
    ['a falling depth', inner(1, 1, inner(0, 1, leaf('00'), leaf('10')), leaf('01')), /depths do not rise/],
    ['a leaf newer than its parent', inner(0, 1, leaf('0', 2), leaf('1')), /above its parent's/],
    [
      'a node newer than its parent',
      inner(0, 1, inner(1, 2, leaf('00'), leaf('01', 2)), leaf('1')),
      /above its parent's/,
    ],
    ['swapped leaves', inner(0, 1, leaf('1'), leaf('0')), /leaf is not (on|where)/],
  ])('%s is refused in a path and in a partial tree', (_, tree, message) => {
    expect(() => verifyKey(tree.hash, LOWEST, encode(keyProof(tree, LOWEST)), { hash })).toThrow(message);
    expect(() => listAll(tree, 2)).toThrow(message);
  });

  test('so are leaves that part higher up, and a version that no leaf has', () => {
    expect(listAll(inner(1, 1, leaf('00'), leaf('01')), 2).leaves).toHaveLength(2);
    expect(() => listAll(inner(1, 1, leaf('10'), leaf('01')), 2)).toThrow(/not where its key hash leads/);
    expect(() => listAll(inner(0, 2, leaf('0'), leaf('1')), 2)).toThrow(/above both its children's/);
  });
});

test('every kind of proof holds in a tree with a node at each of the 256 depths', () => {
  const deepKeys = [LOWEST, ...Array.from({ length: 256 }, (_, depth) => hashWith(`${'0'.repeat(depth)}1`))];
  const deep = stateWith(TRANSPARENT, deepKeys, (index) => (index === 0 ? 2 : 1));
  const block = { version: 3, writes: [{ key: LOWEST }] };
  const shallower = stateOf(deep.model.clone().commit(block.version, block.writes));
  expect(keyCase(deep, LOWEST).specified.steps).toHaveLength(256);
  [
    keyCase(deep, LOWEST),
    manyCase(deep, [LOWEST]),
    rangeCase(deep, { limit: 1 }),
    rangeCase(deep, {}),
    changesCase(deep, shallower),
    witnessCase(deep, block, shallower),
  ].forEach(assertHonest);
});
