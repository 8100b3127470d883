// How keys and values are written as text, in files, in arguments and in results.
import { isUtf8 } from 'node:buffer';
import { Option } from 'commander';
import { MAX_KEY_BYTES, MAX_VALUE_BYTES } from '../commitment/constants.js';
import { describe } from '../commitment/guards.js';
import { typeError } from '../errors.js';
import { InputProblem } from './input/problems.js';
import { toHex } from '../runtime/hex.js';

export type Spelling = 'hex' | 'text' | 'base64';
export type Role = 'key' | 'value';

export interface SpellingOptions {
  keys?: Spelling;
  values?: Spelling;
}

const MAX_BYTES: Record<Role, number> = { key: MAX_KEY_BYTES, value: MAX_VALUE_BYTES };
const MIN_BARE_HEX_DIGITS = 16;
/** Of an address and of a hash. */
const USUAL_HEX_LENGTHS = [40, 64];
const HEX_PREFIX = /^0x/i;
const NOT_HEX_DIGIT = /[^0-9a-f]/i;

export function spellingOption(role: Role): Option {
  const description = `how ${role}s are written (default: 0x... is hex, anything else is text)`;
  return new Option(`--${role}s <spelling>`, description).choices(['hex', 'text', 'base64']);
}

function looksLikeBareHex(text: string): boolean {
  if (text.length < MIN_BARE_HEX_DIGITS || NOT_HEX_DIGIT.test(text)) return false;
  // Token amounts are long and all digits, but do not start with a zero.
  return /^0|\D/.test(text) || USUAL_HEX_LENGTHS.includes(text.length);
}

/** Why text without 0x cannot be taken for text unasked. */
function doubtAbout(text: string, role: Role): string | undefined {
  if (looksLikeBareHex(text)) return `could be hex or text; pass --${role}s hex or --${role}s text`;
  if (/^[-+]?\d+(?:[.,]\d+)?e[-+]\d+$/i.test(text)) {
    return `looks like a number that a spreadsheet has rounded; export its column as text, or pass --${role}s text to take it as written`;
  }
  if (/^(?:[\s'"]+0x|\\x)[0-9a-f]+[\s'"]*$/i.test(text)) {
    return `is nearly hex; write it as 0x and digits alone, or pass --${role}s text to take it as written`;
  }
  return undefined;
}

function refusal(text: string, role: Role, reason: string): InputProblem {
  return new InputProblem(`the ${role} ${describe(text)} ${reason}`);
}

function fromHex(text: string, role: Role): Uint8Array {
  const digits = HEX_PREFIX.test(text) ? text.slice(2) : text;
  // Buffer.from stops at a bad digit without a word, and reads only the low byte of a wide character.
  const stray = NOT_HEX_DIGIT.exec(digits)?.[0];
  if (stray === undefined && digits.length % 2 === 0) return Buffer.from(digits, 'hex');
  const fault = stray === undefined ? 'it has an odd number of digits' : `it holds ${describe(stray)}`;
  throw refusal(text, role, `is not hex: ${fault}; correct it, or pass --${role}s text to take it as written`);
}

function fromBase64(text: string, role: Role): Uint8Array {
  const bytes = Buffer.from(text, 'base64');
  const canonical = bytes.toString(/[-_]/.test(text) ? 'base64url' : 'base64').replace(/={1,2}$/, '');
  if (text === canonical || text === canonical.padEnd(Math.ceil(canonical.length / 4) * 4, '=')) return bytes;
  throw refusal(text, role, 'is not base64');
}

function fromText(text: string, role: Role, isAsked: boolean): Uint8Array {
  const doubt = isAsked ? undefined : doubtAbout(text, role);
  if (doubt) throw refusal(text, role, doubt);
  if (/\p{Surrogate}/u.test(text)) throw refusal(text, role, 'holds half a surrogate pair, which UTF-8 cannot express');
  return Buffer.from(text);
}

export function isReadAsText(text: string, spelling: Spelling | undefined): boolean {
  return spelling === undefined ? !HEX_PREFIX.test(text) : spelling === 'text';
}

export function toBytes(text: string, role: Role, spelling: Spelling | undefined): Uint8Array {
  let bytes: Uint8Array;
  if (isReadAsText(text, spelling)) bytes = fromText(text, role, spelling !== undefined);
  else bytes = spelling === 'base64' ? fromBase64(text, role) : fromHex(text, role);
  if (bytes.length <= MAX_BYTES[role]) return bytes;
  const message = `the ${role} is ${bytes.length} bytes long; the limit is ${MAX_BYTES[role]}`;
  throw new InputProblem(message, { code: 'TOO_LARGE' });
}

/** As `toBytes`, but a refusal is a mistake of usage. */
export function argumentToBytes(text: string, role: Role, spelling: Spelling | undefined): Uint8Array {
  try {
    return toBytes(text, role, spelling);
  } catch (error) {
    throw error instanceof InputProblem ? typeError(error.message) : error;
  }
}

/** Unless asked otherwise: text where that is legible and reads back as the same bytes, and hex where not. */
export function spell(bytes: Uint8Array, spelling: Spelling | undefined): string {
  const buffer = Buffer.from(bytes.buffer, bytes.byteOffset, bytes.length);
  if (spelling === 'base64') return buffer.toString('base64');
  // A stored tab or line end must not pass for the end of a field in a listing.
  if (spelling === 'text') return buffer.toString().replaceAll('\t', '\\t').replaceAll('\n', '\\n');
  if (spelling === 'hex' || !isUtf8(buffer)) return toHex(bytes);
  const text = buffer.toString();
  const isLegible = text !== '' && text === text.trim() && !/[\p{C}\p{Zl}\p{Zp}]/u.test(text);
  return isLegible && isReadAsText(text, undefined) && !doubtAbout(text, 'value') ? text : toHex(bytes);
}

export function changeSign(before: unknown, after: unknown): '+' | '-' | '~' {
  return before === undefined ? '+' : after === undefined ? '-' : '~';
}
