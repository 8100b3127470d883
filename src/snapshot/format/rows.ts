// A journal is rows, one per write in the order written: key length, value length + 1 (0 deletes), key, value.
import { MAX_KEY_BYTES, MAX_VALUE_BYTES } from '../../commitment/constants.js';
import { writeVarint, type ByteReader } from '../../commitment/varint.js';

export const MAX_ROW_HEADER_BYTES = 7;

/** No `value` deletes. */
export interface Row {
  key: Uint8Array;
  value: Uint8Array | undefined;
}

/** Returns the offset after the row. */
export function writeRow(target: Uint8Array, offset: number, key: Uint8Array, value: Uint8Array | undefined): number {
  offset = writeVarint(target, offset, key.length);
  offset = writeVarint(target, offset, value === undefined ? 0 : value.length + 1);
  target.set(key, offset);
  offset += key.length;
  if (value === undefined) return offset;
  target.set(value, offset);
  return offset + value.length;
}

/** `valueLength` is -1 for a delete. */
function readRowHeader(input: ByteReader): { keyLength: number; valueLength: number } {
  const keyLength = input.varint();
  const valueLength = input.varint() - 1;
  if (keyLength > MAX_KEY_BYTES || valueLength > MAX_VALUE_BYTES) throw input.fail('a journal row is too long');
  return { keyLength, valueLength };
}

/** The row's arrays are views of the reader's bytes. */
export function readRow(input: ByteReader): Row {
  const { keyLength, valueLength } = readRowHeader(input);
  return { key: input.bytes(keyLength), value: valueLength < 0 ? undefined : input.bytes(valueLength) };
}
