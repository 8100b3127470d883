import { describe, expect, test } from 'vitest';
import * as build from '../../dist/proof/build.js';
import { diffTrees, findLeaf, leafBefore, leavesOf } from '../../dist/proof/walk.js';
import { digest, Model, randomWrites, seededRandom, utf8 } from '../support/model.js';
import { hashedWrites, stateAfter } from './cases.js';
import { changesOf, HIGHEST, LOWEST, pageOf, plainLeaf, stateOf } from './spec.js';
import { pathOf, randomModel, spy } from './support.js';

const hash = 'sha256';
const plain = (leaf) => leaf && plainLeaf(leaf);
const writes = Array.from({ length: 4000 }, (_, index) => ({ key: utf8(`key-${index}`), value: utf8('v') }));
const large = stateOf(new Model(hash).commit(1, writes));

function openedBy(tree, query) {
  const opened = new Set();
  query(spy(tree, opened));
  return [...opened];
}

describe('walks', () => {
  test('find, list and step back from any hash, present or not', () => {
    for (let seed = 0; seed < 30; seed++) {
      const random = seededRandom(seed);
      const { tree, leaves } = stateOf(randomModel(hash, random, 1 + seed));
      expect(Array.from(leavesOf(tree), plain)).toEqual(leaves);
      for (const start of [
        LOWEST,
        HIGHEST,
        random.bytes(32),
        random.bytes(32),
        leaves[random(leaves.length)].keyHash,
      ]) {
        const order = (leaf) => Buffer.compare(leaf.keyHash, start);
        expect(plain(findLeaf(tree, start))).toEqual(leaves.find((leaf) => order(leaf) === 0));
        expect(plain(leafBefore(tree, start))).toEqual(leaves.findLast((leaf) => order(leaf) < 0));
        expect(Array.from(leavesOf(tree, start), plain)).toEqual(leaves.filter((leaf) => order(leaf) >= 0));
      }
    }
  });

  test('the empty tree has nothing', () => {
    expect([findLeaf(undefined, LOWEST), leafBefore(undefined, HIGHEST)]).toEqual([undefined, undefined]);
    expect([...leavesOf(undefined), ...diffTrees(undefined, undefined)]).toEqual([]);
  });

  test('diffTrees gives every change, even between unrelated or empty trees', () => {
    const random = seededRandom(1);
    const states = [new Model(hash), ...[1, 5, 30, 30].map((size) => randomModel(hash, random, size))].map(stateOf);
    for (const from of states) {
      for (const to of states) {
        const changes = [...diffTrees(from.tree, to.tree)];
        const plainChanges = changes.map((change) => ({
          ...change,
          before: plain(change.before),
          after: plain(change.after),
        }));
        expect(plainChanges).toEqual(changesOf(from, to));
      }
    }
  });

  test('diffTrees opens a few paths for each change, whatever the size of the state', () => {
    const after = stateAfter(large, { version: 2, writes: randomWrites(seededRandom(2), 8, 6000) });
    const opened = new Set();
    const changes = [...diffTrees(spy(large.tree, opened), spy(after.tree, opened))];
    expect(changes.length).toBe(changesOf(large, after).length);
    expect(opened.size).toBeLessThan(changes.length * 4 * Math.log2(4000));
  });
});

// The shards send a builder only these nodes.
describe('builders open', () => {
  const { tree, leaves } = large;
  const pathsTo = (keyHashes) => new Set(keyHashes.flatMap((keyHash) => pathOf(tree, keyHash)));
  const expectWithin = (allowed, query) =>
    expect(openedBy(tree, query).filter((node) => !allowed.has(node))).toEqual([]);

  test("only the keys' paths", () => {
    const keyHashes = ['key-1', 'key-2', 'absent'].map((key) => digest(hash, utf8(key)));
    expectWithin(pathsTo([keyHashes[2]]), (source) => build.buildKeyProof(source, keyHashes[2]));
    expectWithin(pathsTo(keyHashes), (source) => build.buildMultiProof(source, keyHashes));
  });

  test('only the paths to a page, its two neighbours and its start', () => {
    const random = seededRandom(3);
    for (let count = 0; count < 20; count++) {
      const range = build.resolveRange({ start: random.bytes(32), limit: 1 + random(9) });
      const first = leaves.indexOf(pageOf(large, range).leaves[0]);
      const shown = leaves.slice(first - 1, first + range.limit + 1).map(({ keyHash }) => keyHash);
      expectWithin(pathsTo([range.start, ...shown]), (source) => build.buildRangeProof(source, range));
    }
  });

  test("only a block's paths and their siblings", () => {
    const block = hashedWrites(hash, randomWrites(seededRandom(4), 30, 6000));
    const paths = [...pathsTo(block.map(({ keyHash }) => keyHash))];
    const allowed = new Set([tree, ...paths.flatMap((subtree) => subtree.open().children ?? [])]);
    expectWithin(allowed, (source) => build.buildWitness(source, block));
  });

  test('little of a change that passes maxChanges', () => {
    const refusal = expect.objectContaining({ code: 'LIMIT_EXCEEDED' });
    const opened = openedBy(tree, (source) => {
      expect(() => build.buildChangeProof(undefined, source, { maxChanges: 10 })).toThrow(refusal);
    });
    expect(opened.length).toBeLessThan(50);

    const two = new Model(hash).commit(1, writes.slice(0, 2)).tree();
    expect(build.buildChangeProof(two, undefined, { maxChanges: 2 })).toEqual(build.buildChangeProof(two, undefined));
    expect(() => build.buildChangeProof(two, undefined, { maxChanges: 1 })).toThrow(refusal);
  });
});
