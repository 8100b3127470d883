import { readFileSync } from 'node:fs';
import { beforeAll, expect, test } from 'vitest';
import { encode } from '../proof/spec.js';
import { digest, unhex, utf8 } from '../support/model.js';
import { ABSENT, assertAgree, assertAgreeOnMutations, INVALID, PRESENT, rootOfPath } from './agreement.js';
import { deploy } from './evm.js';

const { proofs, refused } = JSON.parse(readFileSync(new URL('../../docs/vectors.json', import.meta.url), 'utf8')).suites
  .sha256;
const [key, value] = ['key', 'value'].map(utf8);
const ZERO = new Uint8Array(32);
const leafAt = (version) => ({ version, keyHash: digest('sha256', key), valueHash: digest('sha256', value) });
const pathOf = (depths, version = 1) => ({
  format: 1,
  steps: depths.map((depth) => ({ depth, version, sibling: ZERO })),
  leaf: leafAt(version),
});

let call;
beforeAll(async () => void (call = await deploy()));
const verdictOn = (path, bytes = encode(path)) => assertAgree(call, rootOfPath(key, path), key, bytes);

test('the vectors', async () => {
  const verdicts = new Set();
  for (const vector of [...proofs, ...refused].filter(({ root }) => root !== undefined)) {
    const verdict = await assertAgree(call, ...[vector.root, vector.key ?? '', vector.proof].map(unhex));
    expect(verdict).toBe(vector.why || vector.kind !== 'key' ? INVALID : vector.result ? PRESENT : ABSENT);
    verdicts.add(verdict);
  }
  expect(verdicts.size).toBe(3);
});

test('inclusion needs the value, and a false inclusion is no exclusion', async () => {
  const holds = async (...args) => (await call(...args)).words[0] === 1n;
  const path = pathOf([]);
  const [root, proof, other] = [rootOfPath(key, path), encode(path), utf8('other')];
  expect(await holds('verifyInclusion', root, key, value, proof)).toBe(true);
  expect(await holds('verifyInclusion', root, key, other, proof)).toBe(false);
  expect(await holds('verifyInclusion', root, other, value, proof)).toBe(false);
  expect(await holds('verifyExclusion', root, other, proof)).toBe(true);
  expect(await holds('verifyExclusion', root, key, proof)).toBe(false);
  expect(await holds('verifyExclusion', root, other, proof.subarray(1))).toBe(false);
});

test('the empty tree has one root and one proof', async () => {
  expect(await assertAgree(call, ZERO, key, Uint8Array.of(1, 0))).toBe(ABSENT);
  expect(await assertAgree(call, ZERO.with(31, 1), key, Uint8Array.of(1, 0))).toBe(INVALID);
  for (const proof of [[], [1], [2, 0], [1, 0, 0], [1, 0x80, 0], encode(pathOf([]))]) {
    expect(await assertAgree(call, ZERO, key, Uint8Array.from(proof))).toBe(INVALID);
  }
});

test('the bounds of depths, versions, varints and keys', async () => {
  const allDepths = Array.from({ length: 256 }, (_, depth) => depth);
  for (const length of [126, 127, 255, 256]) expect(await verdictOn(pathOf(allDepths.slice(-length)))).toBe(PRESENT);
  for (const depths of [
    [...allDepths, 255],
    [0, 0],
    [255, 0],
    [7, 9, 8],
  ])
    expect(await verdictOn(pathOf(depths))).toBe(INVALID);
  for (const version of [0, 127, 128, 2 ** 20, 2 ** 21, 2 ** 49 - 1, 2 ** 49, 2 ** 52 - 1]) {
    expect(await verdictOn(pathOf([3], version))).toBe(PRESENT);
  }
  for (const version of [2n ** 52n, 2n ** 56n - 1n, 2n ** 56n]) {
    for (const depths of [[], [3]]) expect(await verdictOn(pathOf(depths, version))).toBe(INVALID);
  }
  // The count, the step's version and the leaf's, each with a needless second byte.
  const path = pathOf([3]);
  for (const at of [1, 3, 36]) {
    const bytes = [...encode(path)];
    expect(await verdictOn(path, Uint8Array.from(bytes.toSpliced(at, 1, bytes[at] | 0x80, 0)))).toBe(INVALID);
  }
  expect(await assertAgree(call, ZERO, new Uint8Array(65_536), Uint8Array.of(1, 0))).toBe(ABSENT);
  expect(await assertAgree(call, ZERO, new Uint8Array(65_537), Uint8Array.of(1, 0))).toBe(INVALID);
});

test('it accepts what aldbaran/verify accepts among mutated proofs', async () => {
  await assertAgreeOnMutations(call, 1, 4, [0x80]);
});
