// The proofs of the live tree and of views. Each checks and copies its arguments at once, and is built later.
import { checkKey, checkKeys } from '../commitment/guards.js';
import { buildKeyProof, buildMultiProof, buildRangeProof, type RangeOptions, resolveRange } from '../proof/build.js';
import { rootOf, type Tree } from '../proof/tree.js';
import type { Proved } from '../results.js';
import type { Forest, Wanted } from './forest.js';
import type { Run } from './shard/tree.js';

export interface ProofRequest {
  wanted: Wanted;
  build(tree: Tree): Uint8Array;
}

export function keyRequest(forest: Forest, key: Uint8Array): ProofRequest {
  checkKey(key);
  const keyHash = forest.hashing.digest(key);
  return { wanted: { paths: [{ keyHash }] }, build: (tree) => buildKeyProof(tree, keyHash) };
}

export function keysRequest(forest: Forest, keys: readonly Uint8Array[]): ProofRequest {
  checkKeys(keys);
  const keyHashes = keys.map((key) => forest.hashing.digest(key));
  return {
    wanted: { paths: keyHashes.map((keyHash) => ({ keyHash })) },
    build: (tree) => buildMultiProof(tree, keyHashes),
  };
}

export function rangeRequest(options: RangeOptions | undefined): ProofRequest {
  const range = resolveRange(options);
  return { wanted: { range }, build: (tree) => buildRangeProof(tree, range) };
}

/** Against the tree as it would be after the runs. */
export async function answer(
  forest: Forest,
  request: ProofRequest,
  version: number,
  runs: readonly Run[],
): Promise<Proved> {
  const tree = await forest.excerpt(runs, request.wanted);
  return { version, root: rootOf(tree), proof: request.build(tree) };
}
