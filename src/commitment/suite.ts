// The commitment says which root a set of keys has. Each key is a leaf at the path that its hash spells, an inner node
// stands only where two paths part, and every node's hash also binds its depth and the newest version below it. A
// suite is the hash function in its two uses: plain for keys and values, and salted with that version and depth for
// nodes. Nothing in this folder needs Node, as the verifier runs in browsers too.
import { blake2s } from '@noble/hashes/blake2.js';
import { sha256 } from '@noble/hashes/sha2.js';
import { typeError } from '../errors.js';
import { HASH_BYTES } from './constants.js';
import { describe, isBytes } from './guards.js';
import { SaltedBlake2s } from './salted.js';

/** The hashes that the addon and the verifiers have built in. */
export type BuiltInHash = 'blake2s' | 'sha256';

/** Any hash with a digest of 32 bytes. It runs in JavaScript, on the calling thread. */
export interface CustomHash {
  /** Stored in snapshot files, so that they are never read with another hash. */
  name: string;
  digest: (data: Uint8Array) => Uint8Array;
}

/** The hash that roots are made with. A store keeps one for life. */
export type HashOption = BuiltInHash | CustomHash;

/** `H` and `T` of the commitment. Results are fresh arrays. */
export interface HashSuite {
  readonly name: string;
  readonly isBuiltIn: boolean;
  digest(data: Uint8Array): Uint8Array;
  node(version: number, depth: number, a: Uint8Array, b: Uint8Array): Uint8Array;
}

const MAX_NAME_LENGTH = 64;
const PERSONALIZATION = Uint8Array.from('AlDBaran', (letter) => letter.charCodeAt(0));

// version * 4096 + depth passes 2^53, so the salt's two halves are formed apart.
const saltLow = (version: number, depth: number): number => (version % 2 ** 20) * 4096 + depth;
const saltHigh = (version: number): number => Math.floor(version / 2 ** 20);

function blake2sSuite(): HashSuite {
  const salted = new SaltedBlake2s({ personalization: PERSONALIZATION });
  return {
    name: 'blake2s',
    isBuiltIn: true,
    digest: (data) => blake2s(data),
    node: (version, depth, a, b) => salted.hashPair(saltLow(version, depth), saltHigh(version), a, b),
  };
}

function prefixedSuite(name: string, isBuiltIn: boolean, digest: CustomHash['digest']): HashSuite {
  const message = new Uint8Array(16 + 2 * HASH_BYTES);
  const view = new DataView(message.buffer);
  return {
    name,
    isBuiltIn,
    digest,
    node(version, depth, a, b) {
      message.set(PERSONALIZATION);
      view.setUint32(8, saltLow(version, depth), true);
      view.setUint32(12, saltHigh(version), true);
      message.set(a, 16);
      message.set(b, 16 + HASH_BYTES);
      return digest(message);
    },
  };
}

const BUILT_IN: Record<BuiltInHash, HashSuite> = {
  blake2s: blake2sSuite(),
  sha256: prefixedSuite('sha256', true, (data) => sha256(data)),
};

export function isBuiltInHash(name: unknown): name is BuiltInHash {
  return typeof name === 'string' && Object.hasOwn(BUILT_IN, name);
}

function customSuite(hash: CustomHash): HashSuite {
  const { name } = hash;
  if (!/^[!-~][ -~]*$/.test(name) || name.length > MAX_NAME_LENGTH) {
    throw typeError(`hash.name must be 1 to ${MAX_NAME_LENGTH} printable ASCII characters, got ${describe(name)}`);
  }
  if (isBuiltInHash(name))
    throw typeError(`hash.name "${name}" is taken by a built-in suite; pass hash: '${name}' or pick another name`);
  const suite = prefixedSuite(name, false, (data) => {
    const result: unknown = hash.digest(data);
    if (isBytes(result) && result.length === HASH_BYTES) return new Uint8Array(result);
    const found = isBytes(result) ? `${result.length} bytes` : describe(result);
    throw typeError(`hash.digest must return a Uint8Array of ${HASH_BYTES} bytes, got ${found}`);
  });
  suite.digest(new Uint8Array(0));
  return suite;
}

export function resolveSuite(hash: HashOption = 'blake2s'): HashSuite {
  if (isBuiltInHash(hash)) return BUILT_IN[hash];
  if (typeof hash?.name === 'string' && typeof hash.digest === 'function') return customSuite(hash);
  throw typeError(`hash must be 'blake2s', 'sha256' or { name, digest }, got ${describe(hash)}`);
}
