// The commitment, computed the obvious way. It shares no code with src/.
import { createHash } from 'node:crypto';
import { blake2s } from '@noble/hashes/blake2.js';

export const SUITES = ['blake2s', 'sha256'] as const;
export const hex = (bytes) => Buffer.from(bytes).toString('hex');
export const unhex = (text) => new Uint8Array(Buffer.from(text.replace(/^0x/, ''), 'hex'));
export const utf8 = (text) => new TextEncoder().encode(text);

export function digest(hash, data) {
  if (typeof hash !== 'string') return hash.digest(data);
  return new Uint8Array(
    createHash(hash === 'blake2s' ? 'blake2s256' : hash)
      .update(data)
      .digest(),
  );
}

export function nodeHash(hash, version, depth, a, b) {
  const salt = Buffer.alloc(8);
  salt.writeBigUInt64LE(BigInt(version) * 4096n + BigInt(depth));
  const personalization = utf8('AlDBaran');
  if (hash === 'blake2s') return blake2s(Buffer.concat([a, b]), { salt: new Uint8Array(salt), personalization });
  return digest(hash, Buffer.concat([personalization, salt, a, b]));
}

const bit = (hash, depth) => (hash[depth >> 3] >> (7 - (depth % 8))) & 1;

function subtree(hash, leaves) {
  if (leaves.length === 1) {
    const { keyHash, valueHash, version } = leaves[0];
    const node = { kind: 'leaf', keyHash, valueHash, version };
    return { hash: nodeHash(hash, version, 0xfff, keyHash, valueHash), open: () => node };
  }
  let depth = 0;
  while (bit(leaves[0].keyHash, depth) === bit(leaves.at(-1).keyHash, depth)) depth++;
  const split = leaves.findIndex((leaf) => bit(leaf.keyHash, depth));
  const children = [subtree(hash, leaves.slice(0, split)), subtree(hash, leaves.slice(split))];
  const version = Math.max(children[0].open().version, children[1].open().version);
  const node = { kind: 'inner', version, depth, children };
  return { hash: nodeHash(hash, version, depth, children[0].hash, children[1].hash), open: () => node };
}

export class Model {
  /** Key in hex to { key, value, keyHash, valueHash, version }. */
  entries = new Map();
  hash;

  constructor(hash: unknown = 'blake2s') {
    this.hash = hash;
  }

  /** `writes` are { key, value }; no value deletes. */
  commit(version, writes) {
    for (const { key, value } of writes) {
      if (value === undefined) this.entries.delete(hex(key));
      else
        this.entries.set(hex(key), {
          key,
          value,
          keyHash: digest(this.hash, key),
          valueHash: digest(this.hash, value),
          version,
        });
    }
    return this;
  }

  clone() {
    return Object.assign(new Model(this.hash), { entries: new Map(this.entries) });
  }

  get(key) {
    return this.entries.get(hex(key))?.value;
  }

  leaf(key) {
    const entry = this.entries.get(hex(key));
    return entry && { keyHash: entry.keyHash, valueHash: entry.valueHash, version: entry.version };
  }

  sorted() {
    return [...this.entries.values()].sort((a, b) => Buffer.compare(a.keyHash, b.keyHash));
  }

  /** The state as a source of nodes; undefined when empty. */
  tree() {
    return this.entries.size ? subtree(this.hash, this.sorted()) : undefined;
  }

  root() {
    return this.tree()?.hash ?? new Uint8Array(32);
  }
}

/** A seeded generator: `random(n)` is an integer below n. */
export function seededRandom(seed) {
  let state = seed >>> 0;
  const random = (bound) => {
    state = (state + 0x9e3779b9) >>> 0;
    let x = Math.imul(state ^ (state >>> 16), 0x21f0aaad);
    x = Math.imul(x ^ (x >>> 15), 0x735a2d97);
    return ((x ^ (x >>> 15)) >>> 0) % bound;
  };
  random.bytes = (length) => Uint8Array.from({ length }, () => random(256));
  return random;
}

/** Puts and deletes over a pool of `keyCount` keys, so that blocks overwrite and remove each other's. */
export function randomWrites(random, count, keyCount) {
  return Array.from({ length: count }, () => ({
    key: utf8(`key-${random(keyCount)}`),
    value: random(4) === 0 ? undefined : random.bytes(random(80)),
  }));
}

export function stage(target, writes) {
  for (const { key, value } of writes) {
    if (value === undefined) target.delete(key);
    else target.put(key, value);
  }
}
