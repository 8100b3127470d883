import { describe, expect, test } from 'vitest';
import { hasherOf } from '../../dist/commitment/batch.js';
import { resolveSuite } from '../../dist/commitment/suite.js';
import { overlay } from '../../dist/proof/overlay.js';
import { rootOf } from '../../dist/proof/tree.js';
import { findLeaf } from '../../dist/proof/walk.js';
import { digest, hex, Model, randomWrites, seededRandom, SUITES, utf8 } from '../support/model.js';
import { nodesOf, pathOf, randomModel, sharesPrefix, spy } from './support.js';

const treeWrite = (hash, version, { key, value }) =>
  value === undefined
    ? { kind: 'delete', keyHash: digest(hash, key) }
    : { kind: 'leaf', keyHash: digest(hash, key), valueHash: digest(hash, value), version };

describe.each(SUITES)('overlay with %s', (hash) => {
  const hasher = hasherOf(resolveSuite(hash));

  test('follows the model through blocks whose puts are of any version, older ones too', () => {
    for (let seed = 0; seed < 60; seed++) {
      const random = seededRandom(seed);
      const model = new Model(hash);
      const keyCount = 1 + random(40);
      let tree;
      for (let block = 0; block < 12; block++) {
        const writes = randomWrites(random, random(keyCount + 2), keyCount).map((write) => {
          const version = random(6);
          if (block % 4 === 3) write.value = undefined;
          model.commit(version, [write]);
          return treeWrite(hash, version, write);
        });
        tree = overlay(tree, writes, hasher);
        expect(hex(rootOf(tree)), `seed ${seed}, block ${block}`).toBe(hex(model.root()));
      }
    }
  });

  test('hashes each new node once, a height at a time, across batch boundaries', () => {
    const writes = Array.from({ length: 2500 }, (_, i) => ({ key: utf8(`${i}`), value: utf8('v') }));
    const batches = [];
    const counting = { hashNodes: (count, ...rest) => (batches.push(count), hasher.hashNodes(count, ...rest)) };
    const treeWrites = writes.map((write) => treeWrite(hash, 1, write));
    const tree = overlay(undefined, treeWrites, counting);
    expect(tree.hash).toEqual(new Model(hash).commit(1, writes).root());
    expect(batches.reduce((sum, count) => sum + count)).toBe(2 * 2500 - 1);
    expect(batches.length).toBeLessThan(30);
    expect(tree.hash.buffer.byteLength).toBe(32);
  });

  test('reuses by identity exactly the subtrees with no effective write under their prefix', () => {
    for (let seed = 0; seed < 40; seed++) {
      const random = seededRandom(seed);
      const model = randomModel(hash, random, 40);
      const tree = model.tree();
      const oldHashes = nodesOf(tree).map((subtree) => hex(subtree.hash));
      const writes = [...new Map(randomWrites(random, 6, 60).map((write) => [hex(write.key), write])).values()];
      const effective = writes.filter(({ key, value }) => value || model.get(key)).map(({ key }) => digest(hash, key));
      const treeWrites = writes.map((write) => treeWrite(hash, 9, write));

      const result = overlay(tree, treeWrites, hasher);
      const kept = new Set(nodesOf(result));
      for (const subtree of nodesOf(tree)) {
        expect(kept.has(subtree), `seed ${seed}`).toBe(!effective.some((keyHash) => sharesPrefix(subtree, keyHash)));
      }
      for (const write of treeWrites) {
        expect(findLeaf(result, write.keyHash)).toBe(write.kind === 'leaf' ? write : undefined);
      }
      expect(nodesOf(tree).map((subtree) => hex(subtree.hash))).toEqual(oldHashes);
    }
  });

  test('is not upset by a source that runs an overlay when asked for a hash', () => {
    const writes = randomWrites(seededRandom(2), 20, 60);
    const treeWrites = writes.map((write) => treeWrite(hash, 9, write));
    const lazy = (subtree) => ({
      get hash() {
        overlay(undefined, treeWrites, hasher);
        return subtree.hash;
      },
      open: () => ({ ...subtree.open(), children: subtree.open().children?.map(lazy) }),
    });
    const model = randomModel(hash, seededRandom(1), 60);
    expect(overlay(lazy(model.tree()), treeWrites, hasher).hash).toEqual(model.commit(9, writes).root());
  });

  test('returns the very tree when nothing changes', () => {
    const tree = randomModel(hash, seededRandom(1), 20).tree();
    const key = utf8('absent');
    const putThenDelete = [treeWrite(hash, 9, { key, value: key }), treeWrite(hash, 9, { key })];
    expect(overlay(tree, [], hasher)).toBe(tree);
    expect(overlay(tree, putThenDelete, hasher)).toBe(tree);
    expect(overlay(undefined, putThenDelete, hasher)).toBeUndefined();
  });

  test("opens only the writes' paths and their siblings, and no sibling for puts of a new version", () => {
    for (let seed = 0; seed < 40; seed++) {
      const random = seededRandom(seed);
      const tree = randomModel(hash, random, 60).tree();
      const writes = randomWrites(random, 4, 80).map((write) => treeWrite(hash, random(9), write));
      const paths = writes.flatMap(({ keyHash }) => pathOf(tree, keyHash));
      const allowed = new Set([tree, ...paths.flatMap((subtree) => subtree.open().children ?? [])]);
      const opened = new Set();
      overlay(spy(tree, opened), writes, hasher);
      expect([...opened].filter((subtree) => !allowed.has(subtree))).toEqual([]);

      opened.clear();
      const puts = writes.map(({ keyHash }) => ({ kind: 'leaf', keyHash, valueHash: keyHash, version: 9 }));
      overlay(spy(tree, opened), puts, hasher);
      expect(opened.size).toBe(new Set(paths).size);
    }
  });
});
