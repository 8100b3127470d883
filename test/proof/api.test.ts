import { fileURLToPath } from 'node:url';
import { runInNewContext } from 'node:vm';
import { gzipSync } from 'node:zlib';
import { buildSync } from 'esbuild';
import { describe, expect, test } from 'vitest';
import { resolveRange } from '../../dist/proof/build.js';
import * as verify from '../../dist/verify.js';
import { digest, seededRandom, SUITES, utf8 } from '../support/model.js';
import { assertHonest, keyCase, manyCase, randomCases, witnessCase } from './cases.js';
import { stateWith } from './small-trees.js';
import { HIGHEST, LOWEST } from './spec.js';

const key = utf8('key');
const state = stateWith('blake2s', [key, utf8('other')], () => 1);
const { root } = state;
const value = state.model.get(key);
const proof = keyCase(state, key).built;

function arraysIn(result) {
  if (result instanceof Uint8Array) return [result];
  return typeof result === 'object' ? Object.values(result).flatMap(arraysIn) : [];
}

describe('arguments', () => {
  const block = (changes) => ({ version: 2, writes: [], ...changes });

  test.each([
    [() => verify.verifyInclusion(root, '0xab', value, proof), TypeError, /^key must be a Uint8Array.*hex or text/],
    [() => verify.verifyInclusion(root, key, 'ab', proof), TypeError, /^value must be a Uint8Array.*hex or text/],
    [() => verify.verifyInclusion(root.subarray(1), key, value, proof), RangeError, /^root must be 32 bytes/],
    [() => verify.verifyExclusion(root, key, '0x01'), TypeError, /^proof must be a Uint8Array/],
    [() => verify.verifyExclusion(root, key, proof, { hash: 'md5' }), TypeError, /^hash must be/],
    [() => verify.verifyExclusion(root, key, proof, 'sha256'), TypeError, /^options must be an object/],
    [() => verify.verifyKey(root, key, proof, { suite: 'sha256' }), TypeError, /no option "suite"/],
    [() => verify.verifyKey(root, new Uint8Array(65_537), proof), RangeError, /limit is 65536/],
    [() => verify.verifyMany(root, key, proof), TypeError, /^keys must be an array/],
    [() => verify.verifyMany(root, [key, 'ab'], proof), TypeError, /^keys\[1\] must be/],
    [() => verify.verifyRange(root, { start: key }, proof), RangeError, /^start must be 32 bytes/],
    [() => verify.verifyRange(root, { start: HIGHEST, end: LOWEST }, proof), RangeError, /must not be above end/],
    [() => verify.verifyRange(root, { limit: 0 }, proof), RangeError, /^limit must be an integer from 1/],
    [() => verify.verifyRange(root, { from: LOWEST }, proof), TypeError, /no option "from"/],
    [() => verify.verifyChanges(root, undefined, proof), TypeError, /^newRoot must be/],
    [() => verify.applyWitness(root, proof), TypeError, /^block must be an object/],
    [() => verify.applyWitness(root, proof, block({ version: 2 ** 52 })), RangeError, /^version must be an integer/],
    [() => verify.applyWitness(root, proof, block({ writes: undefined })), TypeError, /^writes must be an array/],
    [() => verify.applyWitness(root, proof, block({ writes: [null] })), TypeError, /^writes\[0\] must be/],
    [() => verify.applyWitness(root, proof, block({ writes: [{ key, value: '' }] })), TypeError, /^writes\[0\].value/],
    [() => verify.hashKey('ab'), TypeError, /hex or text/],
    [() => verify.hashValue('ab'), TypeError, /hex or text/],
  ])('a bad one throws, with its name and a code (%#)', (call, type, message) => {
    expect(call).toThrow(type);
    expect(call).toThrow(
      expect.objectContaining({ code: expect.any(String), message: expect.stringMatching(message) }),
    );
  });

  test('a bad proof is false, and the suite is blake2s unless another is named', () => {
    expect(verify.verifyInclusion(root, key, value, proof)).toBe(true);
    expect(verify.verifyInclusion(root, key, value, proof, { hash: 'sha256' })).toBe(false);
    expect(verify.verifyInclusion(root, key, value, new Uint8Array(0))).toBe(false);
    expect(verify.verifyExclusion(root, key, new Uint8Array(0))).toBe(false);
  });

  test("a custom hash's own error is not taken for a bad proof", () => {
    const hash = { name: 'short', digest: (data) => new Uint8Array(data.length === 80 ? 31 : 32) };
    expect(() => verify.verifyExclusion(root, key, Uint8Array.of(1, 1, 0, ...root, ...root), { hash })).toThrow(
      TypeError,
    );
  });

  test('resolveRange copies its bounds, and accepts its own result', () => {
    const start = Buffer.alloc(32, 1);
    const range = resolveRange({ start });
    start.fill(2);
    expect(resolveRange(range)).toEqual({ start: new Uint8Array(32).fill(1), end: HIGHEST, limit: Infinity });
  });

  test('keys may repeat and come in any order, and the last write to one wins', () => {
    const keys = [key, utf8('absent'), utf8('other')];
    expect(manyCase(state, [...keys.toReversed(), key]).built).toEqual(manyCase(state, keys).built);
    assertHonest(witnessCase(state, { version: 2, writes: [{ key }, { key, value }, { key, value: key }] }));
    assertHonest(witnessCase(state, { version: 2, writes: [{ key, value }, { key }] }));
  });
});

describe.each(SUITES)('with %s', (hash) => {
  test('hashKey and hashValue relate leaves to data', () => {
    expect(verify.hashKey(key, { hash })).toEqual(digest(hash, key));
    expect(verify.hashValue(value, { hash })).toEqual(digest(hash, value));
  });

  test('results belong to the caller, from a proof at an odd offset in shared memory too', () => {
    for (let seed = 0; seed < 10; seed++) {
      for (const { built, verify: check, expected } of Object.values(randomCases(hash, seededRandom(seed), 10))) {
        const shared = Buffer.from(new SharedArrayBuffer(built.length + 8), 3, built.length).fill(built);
        const result = check(shared);
        shared.fill(0);
        expect(result).toEqual(expected);
        const buffers = arraysIn(result).map(({ buffer }) => buffer);
        expect(buffers.filter(({ byteLength }) => byteLength !== 32)).toEqual([]);
        expect(new Set(buffers).size).toBe(buffers.length);
      }
    }
  });
});

test('the entry bundles to at most 18 kB gzipped, and runs with nothing but the language', () => {
  const { outputFiles } = buildSync({
    entryPoints: [fileURLToPath(new URL('../../dist/verify.js', import.meta.url))],
    bundle: true,
    minify: true,
    platform: 'browser',
    globalName: 'verify',
    write: false,
  });
  expect(gzipSync(outputFiles[0].contents).length).toBeLessThanOrEqual(18_000);
  const script = `${outputFiles[0].text}; [value, key].map((claim) => verify.verifyInclusion(root, key, claim, proof))`;
  expect([...runInNewContext(script, { root, key, value, proof })]).toEqual([true, false]);
});
