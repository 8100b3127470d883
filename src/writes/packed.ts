// Fixed-width writes: checking them, and turning them into journal rows.
import { MAX_KEY_BYTES, MAX_VALUE_BYTES } from '../commitment/constants.js';
import { checkBytes, checkOptions, checkSize } from '../commitment/guards.js';
import { varintLength } from '../commitment/varint.js';
import { rangeError } from '../errors.js';
import { type Row, writeRow } from '../snapshot/format/rows.js';
import type { Addon } from '../addon/addon.js';

/** Fixed-width rows. `deletes[i] = 1` deletes row i, whose value is then ignored. */
export interface PackedWrites {
  keys: Uint8Array;
  keySize: number;
  values: Uint8Array;
  valueSize: number;
  deletes?: Uint8Array;
}

export interface CheckedPacked extends PackedWrites {
  count: number;
  maxRowBytes: number;
}

function checkDeletes(deletes: Uint8Array, count: number): void {
  if (deletes.length !== count) throw rangeError(`deletes has ${deletes.length} flags for ${count} rows`);
  // Four flags at a time, as this runs on the calling thread for every write.
  const words = new DataView(deletes.buffer, deletes.byteOffset, count);
  let seen = 0;
  let row = 0;
  for (; row + 4 <= count; row += 4) seen |= words.getInt32(row, true);
  for (; row < count; row++) seen |= deletes[row];
  if ((seen & ~0x01010101) === 0) return;
  const bad = deletes.findIndex((flag) => flag > 1);
  throw rangeError(`deletes[${bad}] is ${deletes[bad]}; each flag must be 0 or 1`);
}

export function checkPacked(writes: PackedWrites): CheckedPacked {
  checkOptions('writePacked', writes, ['keys', 'keySize', 'values', 'valueSize', 'deletes']);
  const { keys, keySize, values, valueSize, deletes } = writes;
  checkBytes('keys', keys);
  checkBytes('values', values);
  if (deletes !== undefined) checkBytes('deletes', deletes);
  checkSize('keySize', keySize, 0, MAX_KEY_BYTES);
  checkSize('valueSize', valueSize, 0, MAX_VALUE_BYTES);
  if (keySize === 0 && valueSize === 0 && !deletes) {
    throw rangeError('with keySize and valueSize both 0, only deletes can tell how many rows there are');
  }
  const count = Math.floor(
    keySize > 0 ? keys.length / keySize : valueSize > 0 ? values.length / valueSize : (deletes?.length ?? 0),
  );
  if (keys.length !== count * keySize)
    throw rangeError(`keys has ${keys.length} bytes, which is no multiple of keySize ${keySize}`);
  if (values.length !== count * valueSize) {
    throw rangeError(
      `values has ${values.length} bytes, but ${count} rows of valueSize ${valueSize} take ${count * valueSize}`,
    );
  }
  if (deletes) checkDeletes(deletes, count);
  const maxRowBytes = varintLength(keySize) + varintLength(valueSize + 1) + keySize + valueSize;
  return { keys, keySize, values, valueSize, deletes, count, maxRowBytes };
}

/** The row's arrays are views of the caller's. */
export function packedRow({ keys, keySize, values, valueSize, deletes }: PackedWrites, row: number): Row {
  return {
    key: keys.subarray(row * keySize, (row + 1) * keySize),
    value: deletes?.[row] ? undefined : values.subarray(row * valueSize, (row + 1) * valueSize),
  };
}

/** Writes `count` rows from `first` on, and returns the offset after them. */
export function packRows(
  addon: Addon | undefined,
  writes: PackedWrites,
  first: number,
  count: number,
  target: Uint8Array,
  offset: number,
): number {
  const { keys, keySize, values, valueSize, deletes } = writes;
  if (addon) return addon.packRows(keys, keySize, values, valueSize, deletes, first, count, target, offset);
  for (let row = first; row < first + count; row++) {
    const { key, value } = packedRow(writes, row);
    offset = writeRow(target, offset, key, value);
  }
  return offset;
}
