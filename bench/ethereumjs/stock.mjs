// MerkleStateManager on the workload's state. Its trie is built bottom-up, as putting each account takes many minutes.
import { existsSync, readFileSync, renameSync, writeFileSync } from 'node:fs';
import { MerklePatriciaTrie } from '@ethereumjs/mpt';
import { RLP } from '@ethereumjs/rlp';
import { Caches, MerkleStateManager } from '@ethereumjs/statemanager';
import { Account, MapDB, ValueEncoding } from '@ethereumjs/util';
import { keccak_256 } from '@noble/hashes/sha3.js';
import { addressOf, BALANCE, common, holdersAmong, slotOf, TOKEN, TOKEN_BALANCE, TOKEN_CODE } from './workload.mjs';

/** @typedef {{ path: string, value: Uint8Array }} Leaf */

/** @param {Uint8Array} bytes */
const hex = (bytes) => Buffer.from(bytes).toString('hex');

/**
 * @param {string} nibbles
 * @param {0 | 2} kind 2 for a leaf, and 0 for an extension
 */
const packPath = (nibbles, kind) => Buffer.from((nibbles.length % 2 ? `${kind + 1}` : `${kind}0`) + nibbles, 'hex');

/**
 * Adds each node to `records` as its hash, its length and its bytes, the root last.
 * @param {Leaf[]} leaves
 * @param {Uint8Array[]} records
 * @returns {Uint8Array} the root
 */
function buildTrie(leaves, records, depth = 0) {
  const [{ path, value }] = leaves;
  let end = depth;
  while (end < 64 && leaves.every((leaf) => leaf.path[end] === path[end])) end++;
  let fields;
  if (leaves.length === 1) fields = [packPath(path.slice(depth), 2), value];
  else if (end > depth) fields = [packPath(path.slice(depth, end), 0), buildTrie(leaves, records, end)];
  else {
    /** @type {Leaf[][]} */
    const groups = Array.from({ length: 17 }, () => []);
    for (const leaf of leaves) groups[parseInt(leaf.path[depth], 16)].push(leaf);
    fields = groups.map((group) => (group.length > 0 ? buildTrie(group, records, depth + 1) : new Uint8Array(0)));
  }
  const node = RLP.encode(fields);
  if (node.length < 32) throw new Error('a node this short would have to lie inside its parent');
  const hash = keccak_256(node);
  records.push(Buffer.concat([hash, Uint8Array.of(node.length >> 8, node.length), node]));
  return hash;
}

/**
 * @param {string} file
 * @param {number} accounts
 */
export function prepareStock(file, accounts) {
  if (existsSync(file)) return;
  /** @type {(key: Uint8Array, value: Uint8Array) => Leaf} */
  const leaf = (key, value) => ({ path: hex(keccak_256(key)), value });
  /** @type {Uint8Array[]} */
  const records = [];
  const [tokens, account] = [RLP.encode(TOKEN_BALANCE), new Account(0n, BALANCE).serialize()];
  const slots = Array.from({ length: holdersAmong(accounts) }, (_, i) => leaf(slotOf(i), tokens));
  const leaves = Array.from({ length: accounts }, (_, i) => leaf(addressOf(i).bytes, account));
  leaves.push(leaf(TOKEN.bytes, new Account(1n, 0n, buildTrie(slots, records)).serialize()));
  buildTrie(leaves, records);
  writeFileSync(`${file}.part`, Buffer.concat(records));
  renameSync(`${file}.part`, file);
}

/** @param {string} file */
export async function openStock(file) {
  const records = readFileSync(file);
  const nodes = new Map();
  let hash = '';
  for (let at = 0, length; at < records.length; at += 34 + length) {
    [hash, length] = [records.toString('hex', at, at + 32), records.readUInt16BE(at + 32)];
    nodes.set(hash, new Uint8Array(records.buffer, records.byteOffset + at + 34, length));
  }
  const root = new Uint8Array(Buffer.from(hash, 'hex'));
  const db = new MapDB(nodes);
  const trie = new MerklePatriciaTrie({ db, root, common, useKeyHashing: true, valueEncoding: ValueEncoding.Bytes });
  const manager = new MerkleStateManager({ common, trie, caches: new Caches() });
  await manager.putCode(TOKEN, TOKEN_CODE);
  await manager.flush();
  return manager;
}
