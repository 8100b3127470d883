// Where a table lies among the store's keys, and how large its pages are. docs/table-format.md specifies the bytes.
import type { Bytes } from '../bytes.js';
import { AldbaranError, rangeError, typeError } from '../errors.js';
import { checkBytes, describe } from './guards.js';

export const MAX_TABLE_KEY_BYTES = 1024;
export const MAX_TABLE_NAME_BYTES = 255;
/** Far more than any table has, as each level has at most a quarter of the pages of the one below it. */
export const MAX_TABLE_HEIGHT = 32;

/** 0xfe, which no UTF-8 text holds, and then "AlDBtable". */
const TABLE_MARK: readonly number[] = [0xfe, 0x41, 0x6c, 0x44, 0x42, 0x74, 0x61, 0x62, 0x6c, 0x65];
/** The byte after the mark. */
export const ROW = 0;
export const INDEX = 1;
export const KIND_AT = 10;
/** Before the name is its length. */
export const NAME_AT = 12;

export function encodeTableName(name: string): Uint8Array {
  if (typeof name !== 'string') throw typeError(`a table's name must be a string, got ${describe(name)}`);
  // Each would be encoded as U+FFFD, and two names would share a table.
  if (/\p{Surrogate}/u.test(name)) throw typeError(`the table name ${describe(name)} has half a surrogate pair`);
  const bytes = new TextEncoder().encode(name);
  if (bytes.length <= MAX_TABLE_NAME_BYTES) return bytes;
  throw rangeError(`a table's name is ${bytes.length} bytes long; the limit is ${MAX_TABLE_NAME_BYTES}`, 'TOO_LARGE');
}

export function joinBytes(head: ArrayLike<number>, tail: ArrayLike<number>): Bytes {
  const joined = new Uint8Array(head.length + tail.length);
  joined.set(head);
  joined.set(tail, head.length);
  return joined;
}

/** What the keys of a table's rows begin with, or those of its index. The latter alone is the key of its height. */
export function tablePrefix(kind: typeof ROW | typeof INDEX, name: Uint8Array): Uint8Array {
  return joinBytes([...TABLE_MARK, kind, name.length], name);
}

export function checkTableKey(key: unknown, name = 'key'): asserts key is Uint8Array {
  if (!(key instanceof Uint8Array && key.length <= MAX_TABLE_KEY_BYTES)) checkBytes(name, key, MAX_TABLE_KEY_BYTES);
}

/**
 * The key in the store of a table's row, for `verifyInclusion`, ICS-23 and Solidity.
 *
 * @example
 * const { proof } = await state.table('bank').prove(key);
 * verifyInclusion(root, tableKey('bank', key), value, proof);
 */
export function tableKey(table: string, key: Uint8Array): Bytes {
  const prefix = tablePrefix(ROW, encodeTableName(table));
  checkTableKey(key);
  return joinBytes(prefix, key);
}

// A key's weight stops growing with its length, so that pages of long keys still branch widely.
export const weightOf = (keyLength: number): number => (keyLength < 56 ? keyLength + 8 : 64);
export const MIN_WEIGHT = 240;
export const MAX_WEIGHT = 720;
/** A page that is too heavy is cut into the fewest parts that have at most this weight on average. */
export const PART_WEIGHT = 640;
/** No page within MAX_WEIGHT is longer. */
export const MAX_PAGE_BYTES = 12 * 1024;

/** Whether a key of the store is a table's row or a part of its index. For nearly all others, one byte decides. */
export function isOfTable(bytes: Uint8Array, start: number, length: number): boolean {
  return length >= NAME_AT && bytes[start] === 0xfe && hasTableForm(bytes, start, length);
}

function hasTableForm(bytes: Uint8Array, start: number, length: number): boolean {
  for (let i = 1; i < KIND_AT; i++) if (bytes[start + i] !== TABLE_MARK[i]) return false;
  const kind = bytes[start + KIND_AT];
  const rest = length - NAME_AT - bytes[start + NAME_AT - 1];
  return rest >= 0 && (kind === INDEX || (kind === ROW && rest <= MAX_TABLE_KEY_BYTES));
}

export function describeTable(name: Uint8Array): string {
  return `table ${JSON.stringify(new TextDecoder('utf-8', { ignoreBOM: true }).decode(name))}`;
}

/** For a state in which a table's rows and index disagree. */
export function tableMismatch(name: Uint8Array, problem: string): AldbaranError {
  return new AldbaranError('TABLE_MISMATCH', `${describeTable(name)} is at odds with its index: ${problem}`);
}
