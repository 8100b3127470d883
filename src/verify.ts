// `aldbaran/verify`. It runs wherever JavaScript does, so nothing it imports may use Node or the addon.
import type { Bytes, Owned } from './bytes.js';
import { hasherOf } from './commitment/batch.js';
import { equalHashes } from './commitment/bits.js';
import { checkNoOptions } from './commitment/extras.js';
import { checkBytes, checkHash, checkKey, checkKeys, checkValue } from './commitment/guards.js';
import { owned } from './commitment/owned.js';
import { encodeTableName } from './commitment/table-keys.js';
import { ProofError } from './errors.js';
import { type ApplyWitness, witnessApplier } from './proof/apply-witness.js';
import { type ChangePage, checkChangePage } from './proof/change-page.js';
import { type Change, checkChangeProof } from './proof/changes.js';
import { checkKeyProof } from './proof/key.js';
import { checkMultiProof } from './proof/many.js';
import { ONE_OBJECT, suiteOf, type VerifyOptions } from './proof/options.js';
import { checkRangeProof, type RangeOptions, type RangePage, resolveRange } from './proof/range.js';
import { resolveInterval, type ScanRange } from './proof/table-range.js';
import { checkScanProof, type ScanResult, type TableEntry } from './proof/table-scan.js';
import type { Leaf } from './proof/tree.js';

export type { BuiltInHash, CustomHash, HashOption } from './commitment/suite.js';
export type { Bytes, Owned };
export type { Change, ChangePage, Leaf, RangeOptions, RangePage, VerifyOptions };
export type { Block } from './proof/apply-witness.js';
export type { Write } from './proof/writes.js';
export type { ScanRange, ScanResult, TableEntry };
export { tableKey } from './commitment/table-keys.js';
export { ProofError };

/** The `keyHash` of a key's leaf, which is also what ranges are ordered by. */
export function hashKey(key: Uint8Array, options?: VerifyOptions, ...extra: []): Bytes {
  checkNoOptions('hashKey', extra, ONE_OBJECT);
  checkKey(key);
  return owned(suiteOf(options).digest(key));
}

/** The `valueHash` of a leaf that holds `value`. */
export function hashValue(value: Uint8Array, options?: VerifyOptions, ...extra: []): Bytes {
  checkNoOptions('hashValue', extra, ONE_OBJECT);
  checkValue(value);
  return owned(suiteOf(options).digest(value));
}

/**
 * Whether `proof` shows that `key` holds `value`. False for any bad proof; only bad arguments throw.
 *
 * @example
 * const { proof } = await state.prove(key);
 * const isThere = verifyInclusion(trustedRoot, key, value, proof);
 */
export function verifyInclusion(
  root: Uint8Array,
  key: Uint8Array,
  value: Uint8Array,
  proof: Uint8Array,
  options?: VerifyOptions,
  ...extra: []
): boolean {
  checkNoOptions('verifyInclusion', extra, ONE_OBJECT);
  checkValue(value);
  return holds(() => {
    const leaf = verifyKey(root, key, proof, options);
    return leaf !== undefined && equalHashes(leaf.valueHash, hashValue(value, options));
  });
}

/** Whether `proof` shows that `key` is absent. False for any bad proof; only bad arguments throw. */
export function verifyExclusion(
  root: Uint8Array,
  key: Uint8Array,
  proof: Uint8Array,
  options?: VerifyOptions,
  ...extra: []
): boolean {
  checkNoOptions('verifyExclusion', extra, ONE_OBJECT);
  return holds(() => verifyKey(root, key, proof, options) === undefined);
}

/** The key's leaf, or undefined if the key is proved absent. Throws ProofError. */
export function verifyKey(
  root: Uint8Array,
  key: Uint8Array,
  proof: Uint8Array,
  options?: VerifyOptions,
  ...extra: []
): Owned<Leaf> | undefined {
  checkNoOptions('verifyKey', extra, ONE_OBJECT);
  checkHash('root', root);
  checkKey(key);
  checkBytes('proof', proof);
  const suite = suiteOf(options);
  return owned(checkKeyProof(root, suite.digest(key), proof, suite));
}

/** `verifyKey` for each of the keys that the proof was made for, in the order given. Throws ProofError. */
export function verifyMany(
  root: Uint8Array,
  keys: readonly Uint8Array[],
  proof: Uint8Array,
  options?: VerifyOptions,
  ...extra: []
): (Owned<Leaf> | undefined)[] {
  checkNoOptions('verifyMany', extra, ONE_OBJECT);
  checkHash('root', root);
  checkKeys(keys);
  checkBytes('proof', proof);
  const suite = suiteOf(options);
  const keyHashes = keys.map((key) => suite.digest(key));
  return owned(checkMultiProof(root, keyHashes, proof, hasherOf(suite)));
}

/**
 * One page of a range of key hashes. The prover picks the page's length, up to `limit` if one is given, so the range is
 * complete only when `next` is undefined. Throws ProofError.
 *
 * @example
 * const { proof } = await state.proveRange({ limit: 100 });
 * const { leaves, next } = verifyRange(trustedRoot, { limit: 100 }, proof);
 */
export function verifyRange(
  root: Uint8Array,
  range: RangeOptions,
  proof: Uint8Array,
  options?: VerifyOptions,
  ...extra: []
): Owned<RangePage> {
  checkNoOptions('verifyRange', extra, ONE_OBJECT);
  checkHash('root', root);
  const resolved = resolveRange(range);
  checkBytes('proof', proof);
  return owned(checkRangeProof(root, resolved, proof, hasherOf(suiteOf(options))));
}

/**
 * The rows that `table.scan(range)` gives in the state with this root, none added, left out or altered. Throws ProofError.
 *
 * @example
 * const { proof } = await past.table('bank').proveScan({ prefix, limit: 100 });
 * const { entries, complete } = verifyScan(trustedRoot, 'bank', { prefix, limit: 100 }, proof);
 */
export function verifyScan(
  root: Uint8Array,
  table: string,
  range: ScanRange | undefined,
  proof: Uint8Array,
  options?: VerifyOptions,
  ...extra: []
): Owned<ScanResult> {
  checkNoOptions('verifyScan', extra, ONE_OBJECT);
  checkHash('root', root);
  const name = encodeTableName(table);
  const interval = resolveInterval(range);
  checkBytes('proof', proof);
  const suite = suiteOf(options);
  return owned(checkScanProof(root, name, interval, proof, suite, hasherOf(suite)));
}

/** Every leaf that differs between two states, in key hash order. Throws ProofError. */
export function verifyChanges(
  oldRoot: Uint8Array,
  newRoot: Uint8Array,
  proof: Uint8Array,
  options?: VerifyOptions,
  ...extra: []
): Owned<Change>[] {
  checkNoOptions('verifyChanges', extra, ONE_OBJECT);
  checkHash('oldRoot', oldRoot);
  checkHash('newRoot', newRoot);
  checkBytes('proof', proof);
  return owned(checkChangeProof(oldRoot, newRoot, proof, suiteOf(options)));
}

/** One page of those changes, within a range of key hashes. They are complete only when `next` is undefined. */
export function verifyChangePage(
  oldRoot: Uint8Array,
  newRoot: Uint8Array,
  range: RangeOptions,
  proof: Uint8Array,
  options?: VerifyOptions,
  ...extra: []
): Owned<ChangePage> {
  checkNoOptions('verifyChangePage', extra, ONE_OBJECT);
  checkHash('oldRoot', oldRoot);
  checkHash('newRoot', newRoot);
  const resolved = resolveRange(range);
  checkBytes('proof', proof);
  return owned(checkChangePage(oldRoot, newRoot, resolved, proof, hasherOf(suiteOf(options))));
}

/**
 * The root after `block`, computed without the state. Throws ProofError, or a RangeError (INVALID_VERSION) if the
 * block's version is not above every version in the old state.
 *
 * @example
 * const root = applyWitness(trustedRoot, await block.witness(), { version: 8, writes: block.writes() });
 */
export const applyWitness: ApplyWitness = /* @__PURE__ */ witnessApplier();

function holds(statement: () => boolean): boolean {
  try {
    return statement();
  } catch (error) {
    if (error instanceof ProofError) return false;
    throw error;
  }
}
