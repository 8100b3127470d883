// Fixed-width reads: many keys in one array, and their values in another.
import { MAX_KEY_BYTES, MAX_VALUE_BYTES } from '../commitment/constants.js';
import { checkBytes, checkOptions, checkSize } from '../commitment/guards.js';
import type { PackedReads, PackedValues } from '../commitment/reads.js';
import { AldbaranError, rangeError } from '../errors.js';
import type { SyncSource } from './source.js';

export type { PackedReads, PackedValues };

const MAX_RESULT_BYTES = 2 ** 31 - 1;

export function wrongValueSize(row: number, length: number, valueSize: number): Error {
  return rangeError(`the value of key ${row} is ${length} bytes long, and valueSize is ${valueSize}`);
}

function emptyResult(count: number, valueSize: number): PackedValues {
  const problem = `${count} values of ${valueSize} bytes`;
  if (count * valueSize > MAX_RESULT_BYTES) throw rangeError(`${problem} take 2 GiB or more`, 'TOO_LARGE');
  try {
    return { values: new Uint8Array(count * valueSize), present: new Uint8Array(count) };
  } catch (cause) {
    throw new AldbaranError('OUT_OF_MEMORY', `there is no memory for ${problem}`, { cause });
  }
}

export function readPacked(source: SyncSource, reads: PackedReads): PackedValues {
  checkOptions('getPacked', reads, ['keys', 'keySize', 'valueSize']);
  const { keys, keySize, valueSize } = reads;
  checkBytes('keys', keys);
  checkSize('keySize', keySize, 1, MAX_KEY_BYTES);
  checkSize('valueSize', valueSize, 0, MAX_VALUE_BYTES);
  if (keys.length % keySize !== 0) {
    throw rangeError(`keys has ${keys.length} bytes, which is no multiple of keySize ${keySize}`);
  }
  const result = emptyResult(keys.length / keySize, valueSize);
  if (source.getPacked) source.getPacked({ keys, keySize, valueSize }, result);
  else readEach(source, { keys, keySize, valueSize }, result);
  return result;
}

export function readEach(source: SyncSource, reads: PackedReads, { values, present }: PackedValues): void {
  const { keys, keySize, valueSize } = reads;
  for (let row = 0; row < present.length; row++) {
    const value = source.getSync(keys.subarray(row * keySize, (row + 1) * keySize));
    if (!value) continue;
    if (value.length !== valueSize) throw wrongValueSize(row, value.length, valueSize);
    values.set(value, row * valueSize);
    present[row] = 1;
  }
}
