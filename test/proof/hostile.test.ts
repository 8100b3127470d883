// Work is counted in hashes and memory is capped, so that nothing here depends on a clock.
import { execFileSync } from 'node:child_process';
import { describe, expect, test } from 'vitest';
import {
  applyWitness,
  verifyChangePage,
  verifyChanges,
  verifyKey,
  verifyMany,
  verifyRange,
} from '../../dist/verify.js';
import { digest, utf8 } from '../support/model.js';
import { varint } from './spec.js';

const root = new Uint8Array(32).fill(7);
const key = utf8('key');
const CLOSED = Buffer.concat([Buffer.of(1), root]);

let nodeHashes = 0;
const hash = {
  name: 'counting',
  digest: (data) => ((nodeHashes += Number(data.length === 80)), digest('sha256', data)),
};

const KINDS = {
  multiproof: { header: [2], verify: (proof) => verifyMany(root, [key], proof, { hash }) },
  'range proof': { header: [3, 1, 0], verify: (proof) => verifyRange(root, {}, proof, { hash }) },
  'change proof': { header: [4], verify: (proof) => verifyChanges(root, root, proof, { hash }) },
  'change page': { header: [6, 0, 0], verify: (proof) => verifyChangePage(root, root, {}, proof, { hash }) },
  witness: { header: [5], verify: (proof) => applyWitness(root, proof, { version: 1, writes: [{ key }] }, { hash }) },
};

/** A well-formed partial tree with 2^height closed subtrees. */
function bush(height) {
  let bytes = CLOSED;
  for (let depth = height - 1; depth >= 0; depth--) bytes = Buffer.concat([Buffer.of(3, depth, 0), bytes, bytes]);
  return bytes;
}

function expectRefusedUnhashed(verify, pieces, message) {
  nodeHashes = 0;
  expect(() => verify(Buffer.concat(pieces.map((piece) => Buffer.from(piece))))).toThrow(
    expect.objectContaining({ name: 'ProofError', code: 'INVALID_PROOF', message: expect.stringMatching(message) }),
  );
  expect(nodeHashes).toBe(0);
}

describe('refused before any node is hashed:', () => {
  const checkKey = (proof) => verifyKey(root, key, proof, { hash });

  test('huge counts', () => {
    expectRefusedUnhashed(checkKey, [[1], varint(258)], /at most 257 nodes/);
    expectRefusedUnhashed(checkKey, [[1], varint(2 ** 53 - 1)], /at most 257 nodes/);
    expectRefusedUnhashed(checkKey, [[1], Buffer.alloc(1 << 20, 0xff)], /too large/);
    expectRefusedUnhashed(KINDS['range proof'].verify, [[3], varint(2 ** 50), [0], bush(8)], /too short for/);
  });

  test('a key proof that is empty, cut short or padded', () => {
    expectRefusedUnhashed(checkKey, [], /ends too early/);
    expectRefusedUnhashed(checkKey, [[1], varint(257), [0, 0]], /ends too early/);
    expectRefusedUnhashed(checkKey, [[1, 1, 0], Buffer.alloc(1 << 20)], /bytes follow its end/);
  });

  test.each(Object.keys(KINDS))('a %s nested without end', (kind) => {
    const { header, verify } = KINDS[kind];
    const rising = Array.from({ length: 100_000 }, (_, depth) => [3, depth % 256, 0]).flat();
    expectRefusedUnhashed(verify, [header, rising], /depths do not rise/);
    expectRefusedUnhashed(verify, [header, Buffer.alloc(1 << 20, 3)], /depths do not rise/);
    expectRefusedUnhashed(verify, [header, bush(8).subarray(0, -1)], /ends too early/);
  });

  test.each(['multiproof', 'range proof', 'witness'])('a %s larger than its query can need', (kind) => {
    expectRefusedUnhashed(KINDS[kind].verify, [KINDS[kind].header, bush(12)], /more nodes than can be needed/);
  });
});

test('a well-formed forgery costs one hash for each of its nodes', () => {
  nodeHashes = 0;
  expect(() => KINDS['change proof'].verify(Buffer.concat([Buffer.of(4), bush(10)]))).toThrow(/another root/);
  expect(nodeHashes).toBe(2 ** 10 - 1);
});

test('a forgery of half a million nodes is refused within a 16 MB heap', () => {
  const script = `
    import { readFileSync } from 'node:fs';
    import { verifyChanges } from '${new URL('../../dist/verify.js', import.meta.url)}';
    const root = new Uint8Array(32).fill(7);
    try { verifyChanges(root, root, readFileSync(0)); } catch (error) { console.log(error.message); }`;
  const options = { input: Buffer.concat([Buffer.of(4), bush(18)]), encoding: 'utf8' } as const;
  const flags = ['--max-old-space-size=16', '--input-type=module', '--eval', script];
  expect(execFileSync(process.execPath, flags, options)).toMatch(/another root/);
});
