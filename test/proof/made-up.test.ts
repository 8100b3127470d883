// Roots from a dishonest producer: the proof does lead to them, but no state has them.
import { execFileSync } from 'node:child_process';
import { expect, test } from 'vitest';
import { resolveSuite } from '../../dist/commitment/suite.js';
import { verifyChangePage, verifyChanges } from '../../dist/verify.js';
import { encode } from './spec.js';
import { hashWith } from './support.js';

const suite = resolveSuite();
const closed = (byte) => ({ kind: 'closed', hash: new Uint8Array(32).fill(byte) });
const leaf = (bits, version) => ({ kind: 'leaf', version, keyHash: hashWith(bits), valueHash: hashWith('1') });
const inner = (depth, version, ...children) => ({ kind: 'inner', depth, version, children });
const [A, B, C] = [1, 2, 3].map(closed);

function hashOf(node) {
  if (node.kind === 'closed') return node.hash;
  if (node.kind === 'leaf') return suite.node(node.version, 0xfff, node.keyHash, node.valueHash);
  return suite.node(node.version, node.depth, ...node.children.map(hashOf));
}

const changesBetween = (...trees) => verifyChanges(...trees.map(hashOf), encode({ format: 4, trees }));
const besidePut = (left, version) => inner(0, 9, left, leaf('1', version));

test.for([
  ['another version', inner(1, 5, A, B), inner(1, 6, A, B)],
  ['another depth', inner(1, 5, A, B), inner(2, 5, A, B)],
  ['another shape', inner(1, 5, inner(2, 5, A, B), C), inner(1, 5, A, inner(2, 5, B, C))],
])('the same subtrees under %s are refused, alone and beside a true change', ([, before, after]) => {
  expect(() => changesBetween(before, after)).toThrow(/made up|no change below/);
  const withPut = (tree, version) => ({ ...besidePut(tree, version), version });
  expect(changesBetween(withPut(A, 8), withPut(A, 9))).toHaveLength(1);
  expect(() => changesBetween(withPut(before, 8), withPut(after, 9))).toThrow(/made up|no change below/);
});

test('a page of all key hashes shows a change, if the roots differ', () => {
  const trees = [5, 6].map((version) => inner(0, version, leaf('0', 1), B));
  const proof = encode({ format: 6, count: 0, cut: 0, trees });
  expect(() => verifyChangePage(...trees.map(hashOf), {}, proof)).toThrow(/made up/);
});

test('9 MB that lead to both roots are refused in a small heap, with arrays smaller than the proof', () => {
  const script = `
    import { resolveSuite } from '${new URL('../../dist/commitment/suite.js', import.meta.url)}';
    import { verifyChanges } from '${new URL('../../dist/verify.js', import.meta.url)}';
    function bush(bytes, version) {
      let root = new Uint8Array(32);
      for (let depth = 17; depth >= 0; depth--) {
        bytes = Buffer.concat([Buffer.of(3, depth, version), bytes, bytes]);
        root = resolveSuite().node(version, depth, root, root);
      }
      return { bytes, root };
    }
    const [before, after] = [bush(Buffer.of(1, ...new Uint8Array(32)), 1), bush(Buffer.of(1), 2)];
    const proof = Buffer.concat([Buffer.of(4), before.bytes, after.bytes]);
    const held = process.memoryUsage().arrayBuffers;
    try { verifyChanges(before.root, after.root, proof); } catch (error) { console.log(error.message); }
    console.log(process.memoryUsage().arrayBuffers - held < proof.length);`;
  const flags = ['--max-old-space-size=16', '--input-type=module', '--eval', script];
  expect(execFileSync(process.execPath, flags, { encoding: 'utf8' })).toMatch(/no change below it\ntrue/);
});
