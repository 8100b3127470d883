// The writes that `applyWitness` is given. They may carry other fields, but none that would change what they mean.
import { HASH_BYTES, MAX_KEY_BYTES, MAX_VALUE_BYTES } from '../commitment/constants.js';
import { checkKey, checkValue, describe, isBytes, isUsualBytes } from '../commitment/guards.js';
import { rangeError, typeError } from '../errors.js';

/** No `value`, or null, deletes. */
export interface Write {
  key: Uint8Array;
  value?: Uint8Array | null | undefined;
}

/** Write `i` has the bytes from `starts[i]` to the next start: its key hash, and its value hash unless it deletes. */
export interface HashedWrites {
  hashes: Uint8Array;
  starts: Uint32Array;
}

const DELETE_WORD = /^(is_?)?(d|del|deleted?|deletion|rm|removed?|erased?|unset|tombstone)$/i;
const PUT_WORD = /^(put|set|insert|update|upsert|add|create|write)$/i;
const OPERATION_NAME = /^(op|operation|action|type|kind|method|cmd|command)$/i;
const VALUE_NAME = /^(v|data|after|content|payload|new)$|^(new|next)?_?va?l/i;
/** Bytes under these names describe a delete, and are not its value. */
const PAST_OR_HASH_NAME = /^(before|old|prev|prior)|^(key|tx|transaction|block)_?hash$/i;

/** Refuses a field that says otherwise than `value` does. */
function checkOtherFields(name: string, write: Write, version: number): void {
  const isDelete = write.value === undefined || write.value === null;
  let saysDelete = 'value' in write && isDelete;
  let strayValue: string | undefined;
  for (const [field, content] of Object.entries(write)) {
    if (field === 'key' || field === 'value' || content === undefined || content === null) continue;
    if (field === 'version' && content !== version) {
      throw rangeError(
        `${name}.version is ${describe(content)}, and all writes take the block's, ${version}`,
        'INVALID_VERSION',
      );
    }
    const word = OPERATION_NAME.test(field) ? String(content) : '';
    const isFlag = DELETE_WORD.test(field);
    const deletes = isFlag ? Boolean(content) : DELETE_WORD.test(word);
    if (deletes ? !isDelete : isDelete && (isFlag || PUT_WORD.test(word))) {
      const rule = 'a write with a value puts, and one without deletes';
      throw typeError(`${name}.${field} is ${describe(content)}, but it has ${isDelete ? 'no' : 'a'} value; ${rule}`);
    }
    saysDelete ||= deletes;
    if (VALUE_NAME.test(field) || (isBytes(content) && !PAST_OR_HASH_NAME.test(field))) strayValue = field;
  }
  if (isDelete && !saysDelete && strayValue) {
    throw typeError(
      `${name} has "${strayValue}" and no "value"; a put is { key, value }, a delete { key, value: null }`,
    );
  }
}

function checkWrite(name: string, write: Write, version: number): void {
  if (typeof write !== 'object' || write === null)
    throw typeError(`${name} must be { key, value }, got ${describe(write)}`);
  checkKey(write.key, `${name}.key`);
  if (write.value !== undefined && write.value !== null) checkValue(write.value, `${name}.value`);
  checkOtherFields(name, write, version);
}

/** The usual write, which needs no name made for it. */
function isPlain(write: Write): boolean {
  for (const field in write) if (field !== 'key' && field !== 'value') return false;
  const value = write?.value ?? undefined;
  return isUsualBytes(write?.key, MAX_KEY_BYTES) && (value === undefined || isUsualBytes(value, MAX_VALUE_BYTES));
}

export function hashWrites(
  writes: readonly Write[],
  version: number,
  digestEach: (messages: readonly Uint8Array[]) => Uint8Array,
): HashedWrites {
  if (!Array.isArray(writes)) throw typeError(`writes must be an array of { key, value }, got ${describe(writes)}`);
  const messages: Uint8Array[] = [];
  const starts = new Uint32Array(writes.length + 1);
  for (let index = 0; index < starts.length - 1; index++) {
    const write: Write = writes[index];
    if (!isPlain(write)) checkWrite(`writes[${index}]`, write, version);
    const { key, value } = write;
    messages.push(key);
    if (value) messages.push(value);
    starts[index + 1] = messages.length * HASH_BYTES;
  }
  return { hashes: digestEach(messages), starts };
}
