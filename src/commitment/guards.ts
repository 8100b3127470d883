import { rangeError, typeError } from '../errors.js';
import { HASH_BYTES, MAX_KEY_BYTES, MAX_VALUE_BYTES, MAX_VERSION } from './constants.js';

export function describe(value: unknown): string {
  if (typeof value === 'string') return JSON.stringify(value.length > 40 ? `${value.slice(0, 40)}...` : value);
  if (typeof value === 'bigint') return `the bigint ${value}`;
  if (typeof value === 'function') return 'a function';
  if (typeof value === 'object' && value !== null) return `an instance of ${value.constructor?.name ?? 'Object'}`;
  return String(value);
}

export function isBytes(value: unknown): value is Uint8Array {
  // The second test admits arrays of another realm, such as a vm context.
  return (
    value instanceof Uint8Array ||
    (ArrayBuffer.isView(value) && (value as Uint8Array)[Symbol.toStringTag] === 'Uint8Array')
  );
}

/** An array that has lost its memory has a length of 0, and would pass for an empty one. */
export function checkAttached(name: string, bytes: Uint8Array): void {
  try {
    bytes.at(0);
  } catch {
    throw typeError(`${name} has lost its bytes: its buffer was transferred to another thread, or has shrunk`);
  }
}

export function checkBytes(name: string, value: unknown, maxBytes = Infinity): asserts value is Uint8Array {
  if (!isBytes(value)) {
    const advice =
      typeof value === 'string'
        ? `: a string could be hex or text, so convert it with Buffer.from(hex, 'hex') (without 0x) or new TextEncoder().encode(text)`
        : '';
    throw typeError(`${name} must be a Uint8Array, got ${describe(value)}${advice}`);
  }
  if (value.length === 0) checkAttached(name, value);
  if (value.length > maxBytes) {
    throw rangeError(`${name} is ${value.length} bytes long; the limit is ${maxBytes}`, 'TOO_LARGE');
  }
}

export function isUsualBytes(value: unknown, maxBytes: number): boolean {
  return value instanceof Uint8Array && value.length > 0 && value.length <= maxBytes;
}

// These run for each write or read, so the usual case is decided first.
export function checkKey(key: unknown, name = 'key'): asserts key is Uint8Array {
  if (!isUsualBytes(key, MAX_KEY_BYTES)) checkBytes(name, key, MAX_KEY_BYTES);
}

export function checkValue(value: unknown, name = 'value'): asserts value is Uint8Array {
  if (!isUsualBytes(value, MAX_VALUE_BYTES)) checkBytes(name, value, MAX_VALUE_BYTES);
}

export function checkKeys(keys: unknown): asserts keys is Uint8Array[] {
  if (!Array.isArray(keys)) throw typeError(`keys must be an array of Uint8Arrays, got ${describe(keys)}`);
  for (let i = 0; i < keys.length; i++) if (!isUsualBytes(keys[i], MAX_KEY_BYTES)) checkKey(keys[i], `keys[${i}]`);
}

export function checkHash(name: string, hash: unknown): asserts hash is Uint8Array {
  checkBytes(name, hash);
  if (hash.length !== HASH_BYTES) throw rangeError(`${name} must be ${HASH_BYTES} bytes long, got ${hash.length}`);
}

export function checkInteger(
  name: string,
  value: unknown,
  min: number,
  max = Number.MAX_SAFE_INTEGER,
): asserts value is number {
  if (typeof value !== 'number') throw typeError(`${name} must be a number, got ${describe(value)}`);
  if (!Number.isInteger(value) || value < min || value > max) {
    throw rangeError(`${name} must be an integer from ${min} to ${max}, got ${value}`);
  }
}

export function checkSize(name: string, size: number, minBytes: number, maxBytes: number): void {
  checkInteger(name, size, minBytes);
  if (size > maxBytes) throw rangeError(`${name} is ${size}; the limit is ${maxBytes} bytes`, 'TOO_LARGE');
}

export function checkVersion(version: unknown, name = 'version'): asserts version is number {
  if (typeof version !== 'number') throw typeError(`${name} must be a number, got ${describe(version)}`);
  if (!Number.isInteger(version) || version < 0 || version > MAX_VERSION) {
    throw rangeError(`${name} must be an integer from 0 to 2^52 - 1, got ${version}`, 'INVALID_VERSION');
  }
}

const NOT_OPTIONS = / (Promise|AbortSignal|Date|URL|\w*ArrayBuffer|DataView)]/;

/** Refuses a misspelt option, which would otherwise silently take its default. */
export function checkOptions(name: string, options: unknown, known: readonly string[]): void {
  // A Map, a bare AbortSignal or a promise that was not awaited has no fields, and would pass for the defaults.
  const isContainer = Symbol.iterator in Object(options) || NOT_OPTIONS.test(Object.prototype.toString.call(options));
  if (typeof options !== 'object' || options === null || isContainer) {
    throw typeError(`${name} must be an object with any of ${known.join(', ')}; got ${describe(options)}`);
  }
  for (const option of Object.keys(options)) {
    if (!known.includes(option)) throw typeError(`${name} has no option "${option}"; it takes ${known.join(', ')}`);
  }
}

export function checkListener(name: string, listener: unknown): void {
  if (listener === undefined || typeof listener === 'function') return;
  throw typeError(`${name} must be a function, got ${describe(listener)}`);
}

export function checkSignal(signal: AbortSignal | undefined): void {
  if (signal === undefined || typeof signal?.throwIfAborted === 'function') return;
  throw typeError(`signal must be an AbortSignal, got ${describe(signal)}`);
}
