// How an EVM state lies in the store. Every root depends on it, so it never changes.
import { KECCAK256_NULL } from '@ethereumjs/util';
import { equalHashes } from '../../commitment/bits.js';
import { checkAttached, checkInteger } from '../../commitment/guards.js';
import { rangeError, typeError } from '../../errors.js';
import type { Bytes } from '../../results.js';

export const ADDRESS_BYTES = 20;
export const WORD_BYTES = 32;

const [ACCOUNT_TAG, STORAGE_TAG, CODE_TAG] = [1, 2, 3];
const [BALANCE_AT, CODE_HASH_AT, STORAGE_ID_AT, SLOT_COUNT_AT, RECORD_BYTES] = [8, 40, 72, 80, 88];

/** Every version writes this key, so no two versions of a chain share a root. */
export const VERSION_KEY = Uint8Array.of(0);

/** An account as the store holds it. */
export interface AccountRecord {
  readonly nonce: bigint;
  readonly balance: bigint;
  readonly codeHash: Uint8Array;
  /** Part of the keys of its slots: the version at which its storage began, or 0 without any. */
  readonly storageId: number;
  /** The slots that are not zero. */
  readonly slotCount: number;
}

// A DataView of a small array would move that array off V8's heap.
const scratch = new Uint8Array(RECORD_BYTES);
const fields = new DataView(scratch.buffer);

export function checkBytes(name: string, bytes: Uint8Array, least: number, most: number = least): void {
  if (!(bytes instanceof Uint8Array)) throw typeError(`${name} must be a Uint8Array, got ${typeof bytes}`);
  if (bytes.length === 0) checkAttached(name, bytes);
  if (bytes.length >= least && bytes.length <= most) return;
  throw rangeError(`${name} must be ${least === most ? '' : 'at most '}${most} bytes long, got ${bytes.length}`);
}

function checkUnsigned(name: string, value: bigint, bits: number): void {
  if (typeof value !== 'bigint') throw typeError(`${name} must be a bigint, got ${typeof value}`);
  if (BigInt.asUintN(bits, value) !== value) throw rangeError(`${name} must be from 0 to 2^${bits} - 1, got ${value}`);
}

export function checkAccount(nonce: bigint, balance: bigint, codeHash: Uint8Array): void {
  checkUnsigned('nonce', nonce, 64);
  checkUnsigned('balance', balance, 256);
  checkBytes('codeHash', codeHash, WORD_BYTES);
}

function tagged(tag: number, first: Uint8Array, length: number): Bytes {
  const key = new Uint8Array(1 + length);
  key[0] = tag;
  key.set(first, 1);
  return key;
}

/** The store's key for the account at a 20-byte address. */
export function accountKey(address: Uint8Array): Bytes {
  checkBytes('address', address, ADDRESS_BYTES);
  return tagged(ACCOUNT_TAG, address, ADDRESS_BYTES);
}

/** The store's key for a 32-byte slot. `storageId` is that of the account's record. */
export function storageKey(address: Uint8Array, storageId: number, slot: Uint8Array): Bytes {
  checkBytes('address', address, ADDRESS_BYTES);
  checkInteger('storageId', storageId, 0);
  checkBytes('slot', slot, WORD_BYTES);
  const key = tagged(STORAGE_TAG, address, ADDRESS_BYTES + 8 + WORD_BYTES);
  key.set(encodeVersion(storageId), 1 + ADDRESS_BYTES);
  key.set(slot, 1 + ADDRESS_BYTES + 8);
  return key;
}

/** The store's key for the code with this hash. */
export function codeKey(codeHash: Uint8Array): Bytes {
  checkBytes('codeHash', codeHash, WORD_BYTES);
  return tagged(CODE_TAG, codeHash, WORD_BYTES);
}

export function encodeVersion(version: number): Uint8Array {
  fields.setBigUint64(0, BigInt(version));
  return scratch.slice(0, 8);
}

export function encodeAccount({ nonce, balance, codeHash, storageId, slotCount }: AccountRecord): Uint8Array {
  fields.setBigUint64(0, nonce);
  for (let at = CODE_HASH_AT - 8, rest = balance; at >= BALANCE_AT; at -= 8, rest >>= 64n)
    fields.setBigUint64(at, rest);
  if (slotCount === 0 && equalHashes(codeHash, KECCAK256_NULL)) return scratch.slice(0, CODE_HASH_AT);
  scratch.set(codeHash, CODE_HASH_AT);
  fields.setBigUint64(STORAGE_ID_AT, BigInt(storageId));
  fields.setBigUint64(SLOT_COUNT_AT, BigInt(slotCount));
  return scratch.slice();
}

/** Reads the value at an `accountKey`. */
export function decodeAccount(value: Uint8Array): AccountRecord {
  checkBytes('an account', value, 0, RECORD_BYTES);
  const isPlain = value.length === CODE_HASH_AT;
  if (!isPlain && value.length !== RECORD_BYTES) {
    throw rangeError(`an account must be ${CODE_HASH_AT} or ${RECORD_BYTES} bytes long, got ${value.length}`);
  }
  scratch.set(value);
  let balance = 0n;
  for (let at = BALANCE_AT; at < CODE_HASH_AT; at += 8) balance = (balance << 64n) | fields.getBigUint64(at);
  return {
    nonce: fields.getBigUint64(0),
    balance,
    codeHash: isPlain ? KECCAK256_NULL.slice() : scratch.slice(CODE_HASH_AT, STORAGE_ID_AT),
    storageId: isPlain ? 0 : Number(fields.getBigUint64(STORAGE_ID_AT)),
    slotCount: isPlain ? 0 : Number(fields.getBigUint64(SLOT_COUNT_AT)),
  };
}

/** A key for a Map. Unlike `toLatin1`, it leaves a short array on V8's heap. */
export function nameOf(bytes: Uint8Array): string {
  return String.fromCharCode.apply(null, bytes as unknown as number[]);
}

/** Unlike `copyBytes`, it leaves a short array on V8's heap. */
export function copyOf(bytes: Uint8Array): Uint8Array {
  return new Uint8Array(bytes);
}
