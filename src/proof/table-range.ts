// A range of a table's keys, as callers give it and as the one half-open interval that it comes to.
import { MAX_KEY_BYTES } from '../commitment/constants.js';
import { checkBytes, checkInteger, checkOptions, describe } from '../commitment/guards.js';
import { joinBytes } from '../commitment/table-keys.js';
import { typeError } from '../errors.js';

/** The keys that meet every condition given. By default, all of them in ascending byte order. */
export interface ScanRange {
  prefix?: Uint8Array;
  gt?: Uint8Array;
  gte?: Uint8Array;
  lt?: Uint8Array;
  lte?: Uint8Array;
  /** Starts at the highest key of the range. */
  reverse?: boolean;
  /** The most rows, counted from where the scan starts. */
  limit?: number;
}

/** From `low` up to, but without, `high`. */
export interface Interval {
  low: Uint8Array;
  /** Undefined where there is no end. */
  high: Uint8Array | undefined;
  reverse: boolean;
  /** Infinity where there is none. */
  limit: number;
}

export const RANGE_FIELDS = ['prefix', 'gt', 'gte', 'lt', 'lte', 'reverse', 'limit'];
const LOWEST = new Uint8Array(0);

export function compareKeys(a: Uint8Array, b: Uint8Array): number {
  for (let i = 0; i < a.length && i < b.length; i++) if (a[i] !== b[i]) return a[i] - b[i];
  return a.length - b.length;
}

/** A copy of the key, or the very next key after it. */
function boundAt(name: string, key: unknown, isAfter: boolean): Uint8Array {
  checkBytes(name, key, MAX_KEY_BYTES);
  const bound = new Uint8Array(key.length + Number(isAfter));
  bound.set(key);
  return bound;
}

function endOfPrefix(prefix: Uint8Array): Uint8Array | undefined {
  const end = prefix.slice(0, prefix.findLastIndex((byte) => byte < 0xff) + 1);
  if (end.length === 0) return undefined;
  end[end.length - 1]++;
  return end;
}

const higher = (a: Uint8Array, b: Uint8Array): Uint8Array => (compareKeys(a, b) > 0 ? a : b);
const lower = (a: Uint8Array | undefined, b: Uint8Array): Uint8Array => (a && compareKeys(a, b) < 0 ? a : b);

/** Checks and copies a caller's range. */
export function resolveInterval(range: ScanRange = {}): Interval {
  checkOptions('range', range, RANGE_FIELDS);
  const { prefix, gt, gte, lt, lte, reverse = false, limit = Infinity } = range;
  if (typeof reverse !== 'boolean') throw typeError(`reverse must be true or false, got ${describe(reverse)}`);
  if (limit !== Infinity) checkInteger('limit', limit, 0);
  let low = prefix === undefined ? LOWEST : boundAt('prefix', prefix, false);
  let high = prefix && endOfPrefix(low);
  if (gt !== undefined) low = higher(low, boundAt('gt', gt, true));
  if (gte !== undefined) low = higher(low, boundAt('gte', gte, false));
  if (lt !== undefined) high = lower(high, boundAt('lt', lt, false));
  if (lte !== undefined) high = lower(high, boundAt('lte', lte, true));
  return { low, high, reverse, limit };
}

/** What is left of an interval once a scan has given that key. */
export function intervalAfter(interval: Interval, key: Uint8Array): Interval {
  return interval.reverse ? { ...interval, high: key.slice() } : { ...interval, low: joinBytes(key, [0]) };
}
