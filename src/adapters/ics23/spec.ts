// The `sha256` suite in the terms of ICS-23. Names and numbers are those of cosmos/ics23/v1/proofs.proto.
import { HASH_BITS, HASH_BYTES, LEAF_DEPTH } from '../../commitment/constants.js';
import { encodeMessage } from './protobuf.js';
import { owned } from '../../commitment/owned.js';
import type { Bytes } from '../../results.js';

export const SHA256 = 1;
const NO_PREFIX = 0;
const PERSONALIZATION = 'AlDBaran';
const PREFIX_BYTES = PERSONALIZATION.length + 8;

/** ICS-23's `ProofSpec`, which tells a verifier the shape of the tree. */
export interface Ics23Spec {
  leafSpec: { hash: number; prehashKey: number; prehashValue: number; length: number; prefix: Uint8Array };
  innerSpec: {
    childOrder: number[];
    childSize: number;
    minPrefixLength: number;
    maxPrefixLength: number;
    emptyChild: Uint8Array;
    hash: number;
  };
  maxDepth: number;
  minDepth: number;
  prehashKeyBeforeComparison: boolean;
}

/** What a node's hash takes before its two hashes. */
export function prefixOf(version: number, depth: number): Uint8Array {
  const prefix = new Uint8Array(PREFIX_BYTES);
  new TextEncoder().encodeInto(PERSONALIZATION, prefix);
  new DataView(prefix.buffer).setBigUint64(PERSONALIZATION.length, BigInt(version) * 4096n + BigInt(depth), true);
  return prefix;
}

export function encodeLeafOp(prefix: Uint8Array): Uint8Array {
  return encodeMessage({ 1: SHA256, 2: SHA256, 3: SHA256, 4: NO_PREFIX, 5: prefix });
}

/** The `ProofSpec` that a verifier needs for proofs of the `sha256` suite. */
export const ics23Spec: Ics23Spec = {
  leafSpec: {
    hash: SHA256,
    prehashKey: SHA256,
    prehashValue: SHA256,
    length: NO_PREFIX,
    // Up to the salt's lowest byte, which is all that leaves share.
    prefix: prefixOf(0, LEAF_DEPTH).slice(0, PERSONALIZATION.length + 1),
  },
  innerSpec: {
    childOrder: [0, 1],
    childSize: HASH_BYTES,
    minPrefixLength: PREFIX_BYTES,
    maxPrefixLength: PREFIX_BYTES,
    emptyChild: new Uint8Array(0),
    hash: SHA256,
  },
  maxDepth: HASH_BITS,
  minDepth: 0,
  prehashKeyBeforeComparison: true,
};

/** `ics23Spec` in protobuf bytes, as a client state holds it. */
export function encodeIcs23Spec(): Bytes {
  const { leafSpec, innerSpec, maxDepth, minDepth, prehashKeyBeforeComparison } = ics23Spec;
  const { childOrder, childSize, minPrefixLength, maxPrefixLength, emptyChild, hash } = innerSpec;
  return owned(
    encodeMessage({
      1: encodeLeafOp(leafSpec.prefix),
      2: encodeMessage({
        1: Uint8Array.from(childOrder),
        2: childSize,
        3: minPrefixLength,
        4: maxPrefixLength,
        5: emptyChild,
        6: hash,
      }),
      3: maxDepth,
      4: minDepth,
      5: prehashKeyBeforeComparison,
    }),
  );
}
