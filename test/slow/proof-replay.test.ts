import { existsSync, readFileSync } from 'node:fs';
import { gunzipSync } from 'node:zlib';
import { expect, test } from 'vitest';
import { hasherOf } from '../../dist/commitment/batch.js';
import { resolveSuite } from '../../dist/commitment/suite.js';
import { buildWitness } from '../../dist/proof/build.js';
import { overlay } from '../../dist/proof/overlay.js';
import { applyWitness } from '../../dist/verify.js';
import { hex, unhex } from '../support/model.js';
import { hashedWrites } from '../proof/cases.js';

const fileAt = (path) => new URL(path, import.meta.url);
const linesOf = (bytes) => bytes.toString().trim().split('\n');

/** One side holds the tree and makes witnesses; the other holds nothing but the last root. */
function replay(hash, changes) {
  const blocks = new Map();
  for (const { version, key, value } of linesOf(changes).map((line) => JSON.parse(line))) {
    if (!blocks.has(version)) blocks.set(version, []);
    blocks.get(version).push({ key: unhex(key), value: value === null ? undefined : unhex(value) });
  }
  let tree;
  let root = new Uint8Array(32);
  return Array.from(blocks, ([version, writes]) => {
    const hashed = hashedWrites(hash, writes);
    root = applyWitness(root, buildWitness(tree, hashed), { version, writes }, { hash });
    const treeWrites = hashed.map((write) => ({ ...write, version, kind: write.valueHash ? 'leaf' : 'delete' }));
    tree = overlay(tree, treeWrites, hasherOf(resolveSuite(hash)));
    return `${version} 0x${hex(root)}`;
  });
}

test.each([
  ['blake2s', 'edge-cases.roots'],
  ['sha256', 'edge-cases.sha256.roots'],
])('the edge cases replay from witnesses with %s', (hash, roots) => {
  const changes = readFileSync(fileAt('../fixtures/edge-cases.jsonl'));
  expect(replay(hash, changes)).toEqual(linesOf(readFileSync(fileAt(`../fixtures/${roots}`))));
});

test('50 Ethereum blocks replay from witnesses', ({ skip }) => {
  const blocks = fileAt('../../../shared/data/ethereum-blocks.jsonl.gz');
  skip(!existsSync(blocks), '../shared/data is not here');
  const roots = linesOf(readFileSync(new URL('ethereum-blocks.roots', blocks)));
  expect(roots).toHaveLength(50);
  expect(replay('blake2s', gunzipSync(readFileSync(blocks)))).toEqual(roots);
});
