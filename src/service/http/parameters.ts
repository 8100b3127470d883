// The parameters of requests: how each is read and how it is described. They are not left to Fastify's validator,
// whose settings belong to the host, and which by default drops a misspelt name and coerces '' to 0.
import { HASH_BYTES, MAX_VERSION } from '../../commitment/constants.js';
import { checkHash, checkInteger, checkKey, checkVersion, describe } from '../../commitment/guards.js';
import { typeError } from '../../errors.js';
import { Refusal } from './refusal.js';

export type Schema = Record<string, unknown>;

export interface Parameter<T> {
  schema: Schema;
  isRequired?: boolean;
  /** `raw` is text from a query string, or any JSON from a body. */
  read(raw: unknown, name: string): T;
}

export type Parameters = Record<string, Parameter<unknown>>;
export type Values<P extends Parameters> = { [Name in keyof P]: ReturnType<P[Name]['read']> };

export const BYTES: Schema = { type: 'string', pattern: '^0[xX]([0-9a-fA-F]{2})*$' };
export const HASH: Schema = { type: 'string', pattern: `^0[xX][0-9a-fA-F]{${2 * HASH_BYTES}}$` };
export const VERSION: Schema = { type: 'integer', minimum: 0, maximum: MAX_VERSION };

function mismatch(name: string, expected: string, raw: unknown): Error {
  const found = typeof raw !== 'object' || raw === null ? describe(raw) : Array.isArray(raw) ? 'a list' : 'an object';
  return typeError(`${name} must be ${expected}, got ${found}`);
}

function readHex(raw: unknown, name: string): Uint8Array {
  const isHex = typeof raw === 'string' && raw.length % 2 === 0 && /^0x[0-9a-f]*$/i.test(raw);
  if (!isHex) throw mismatch(name, '0x and an even number of hex digits', raw);
  return Buffer.from(raw.slice(2), 'hex');
}

function readKey(raw: unknown, name: string): Uint8Array {
  const key = readHex(raw, name);
  checkKey(key, name);
  return key;
}

function readNumber(raw: unknown, name: string): number {
  if (typeof raw === 'number') return raw;
  if (typeof raw === 'string' && /^\d+$/.test(raw)) return Number(raw);
  throw mismatch(name, 'a whole number in decimal digits', raw);
}

function optional<T>(schema: Schema, read: Parameter<T>['read']): Parameter<T | undefined> {
  return { schema, read: (raw, name) => (raw === undefined ? undefined : read(raw, name)) };
}

export function required<T>({ schema, read }: Parameter<T | undefined>): Parameter<T> {
  return {
    schema,
    isRequired: true,
    read(raw, name) {
      if (raw === undefined) throw typeError(`${name} is missing`);
      return read(raw, name) as T;
    },
  };
}

export function keyParameter(): Parameter<Uint8Array> {
  return required(optional({ ...BYTES, description: 'The key. Send a long one by POST.' }, readKey));
}

export function boundParameter(description: string): Parameter<Uint8Array | undefined> {
  return optional({ ...BYTES, description }, readKey);
}

export function keysParameter(maxKeys: number): Parameter<Uint8Array[]> {
  const description = 'The keys. In a query string, repeat the parameter or separate them with commas.';
  const schema = { type: 'array', items: BYTES, maxItems: maxKeys, description };
  const read = (raw: unknown, name: string): Uint8Array[] => {
    const list = typeof raw === 'string' ? raw.split(',') : raw;
    if (!Array.isArray(list)) throw mismatch(name, 'a list of keys', raw);
    if (list.length <= maxKeys) return list.map((item, index) => readKey(item, `${name}[${index}]`));
    throw new Refusal('LIMIT_EXCEEDED', `${list.length} keys were asked for; the limit is ${maxKeys} a request`);
  };
  return required(optional(schema, read));
}

export function hashParameter(description: string): Parameter<Uint8Array | undefined> {
  return optional({ ...HASH, description }, (raw, name) => {
    const hash = readHex(raw, name);
    checkHash(name, hash);
    return hash;
  });
}

export function versionParameter(description: string): Parameter<number | undefined> {
  return optional({ ...VERSION, description }, (raw, name) => {
    const version = readNumber(raw, name);
    checkVersion(version, name);
    return version;
  });
}

export function limitParameter(max: number, items: string): Parameter<number> {
  return {
    schema: { type: 'integer', minimum: 1, maximum: max, default: max, description: `The most ${items} in the page.` },
    read(raw, name) {
      const limit = raw === undefined ? max : readNumber(raw, name);
      if (limit > max) throw new Refusal('LIMIT_EXCEEDED', `A page holds at most ${max} ${items}, not ${limit}`);
      checkInteger(name, limit, 1, max);
      return limit;
    },
  };
}

export function integerParameter(min: number, max: number, preset: number, description: string): Parameter<number> {
  return {
    schema: { type: 'integer', minimum: min, maximum: max, default: preset, description },
    read(raw, name) {
      const value = raw === undefined ? preset : readNumber(raw, name);
      checkInteger(name, value, min, max);
      return value;
    },
  };
}

export function flagParameter(description: string): Parameter<boolean> {
  return {
    schema: { type: 'boolean', default: false, description },
    read(raw, name) {
      if (raw === true || raw === 'true') return true;
      if (raw === undefined || raw === false || raw === 'false') return false;
      throw mismatch(name, 'true or false', raw);
    },
  };
}

/** Refuses an unknown name: a misspelt `version` would otherwise be answered from the newest state. */
export function readParameters<P extends Parameters>(parameters: P, given: unknown): Values<P> {
  if (typeof given !== 'object' || given === null || Array.isArray(given)) {
    throw mismatch('The body', 'a JSON object', given);
  }
  for (const name of Object.keys(given)) {
    if (Object.hasOwn(parameters, name)) continue;
    throw typeError(`There is no parameter ${describe(name)}; this route takes ${Object.keys(parameters).join(', ')}`);
  }
  const values: Record<string, unknown> = {};
  for (const name in parameters) values[name] = parameters[name].read((given as Schema)[name], name);
  return values as Values<P>;
}
