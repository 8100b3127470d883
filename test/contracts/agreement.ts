// Holds the Solidity library to `aldbaran/verify`. The unit and the system tests differ in how much they try.
import assert from 'node:assert/strict';
import { ProofError, verifyKey } from '../../dist/verify.js';
import { digest, hex, seededRandom, utf8 } from '../support/model.js';
import { keyCase } from '../proof/cases.js';
import { byteMutations, fuzzed, structuralMutations } from '../proof/forgeries.js';
import { encode, stateOf } from '../proof/spec.js';
import { randomModel } from '../proof/support.js';

export const [INVALID, ABSENT, PRESENT] = [0n, 1n, 2n];

function wordsInJs(root, key, proof) {
  try {
    const leaf = verifyKey(root, key, proof, { hash: 'sha256' });
    return leaf ? [PRESENT, BigInt(`0x${hex(leaf.valueHash)}`), BigInt(leaf.version)] : [ABSENT, 0n, 0n];
  } catch (error) {
    if (error instanceof ProofError || error.code === 'TOO_LARGE') return [INVALID, 0n, 0n];
    throw error;
  }
}

/** Returns the verdict on which both agree. */
export async function assertAgree(call, root, key, proof) {
  const { words } = await call('verifyKey', root, key, proof);
  assert.deepEqual(words, wordsInJs(root, key, proof), `root ${hex(root)}, key ${hex(key)}, proof ${hex(proof)}`);
  return words[0];
}

/** The root that a path hashes to, whatever rule it breaks, so that only the rule can refuse it. */
export function rootOfPath(key, { steps, leaf }) {
  const node = (version, depth, a, b) => {
    const salt = Buffer.alloc(8);
    salt.writeBigUInt64LE(BigInt.asUintN(64, BigInt(version) * 4096n + BigInt(depth)));
    return digest('sha256', Buffer.concat([utf8('AlDBaran'), salt, a, b]));
  };
  const keyHash = digest('sha256', key);
  return steps.reduceRight(
    (hash, { version, depth, sibling }) =>
      (keyHash[depth >> 3] << (depth & 7)) & 0x80
        ? node(version, depth, sibling, hash)
        : node(version, depth, hash, sibling),
    node(leaf.version, 0xfff, leaf.keyHash, leaf.valueHash),
  );
}

export async function assertAgreeOnMutations(call, seed, keyCount, masks) {
  const random = seededRandom(seed);
  const state = stateOf(randomModel('sha256', random, keyCount));
  const keys = [utf8('key-0'), utf8('absent')];
  const cases = keys.map((key) => keyCase(state, key));
  for (const [index, key] of keys.entries()) {
    const { built, specified } = cases[index];
    assert.equal(await assertAgree(call, state.root, key, built), [PRESENT, ABSENT][index]);
    await assertAgree(call, state.root, key, cases[1 - index].built);
    for (const path of structuralMutations(specified)) {
      await assertAgree(call, state.root, key, encode(path));
      if (path.leaf) await assertAgree(call, rootOfPath(key, path), key, encode(path));
    }
    const fuzz = Array.from({ length: 30 }, () =>
      fuzzed(
        random,
        built,
        cases.map((other) => other.built),
      ),
    );
    for (const bytes of [...byteMutations(built, masks), ...fuzz]) await assertAgree(call, state.root, key, bytes);
  }
}
