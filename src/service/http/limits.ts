// The server's limits and defaults. The command line reads them without loading the server.
import { checkInteger, checkOptions } from '../../commitment/guards.js';
import { DEFAULT_MAX_BODY_BYTES, DEFAULT_MAX_KEYS, MAX_TIMEOUT_MS } from '../protocol.js';

const MIB = 2 ** 20;

interface LimitRule {
  meaning: string;
  preset: number;
  min: number;
  max?: number;
}

const RULES = {
  maxBodyBytes: { meaning: 'bytes in a request body', preset: DEFAULT_MAX_BODY_BYTES, min: 1 },
  maxKeys: { meaning: 'keys in a multiproof', preset: DEFAULT_MAX_KEYS, min: 1 },
  maxRangeLeaves: { meaning: 'leaves in a page of a range or of a scan, or in a chunk', preset: 1000, min: 1 },
  maxChanges: { meaning: 'changed keys in a change proof, or in a page of one', preset: 10_000, min: 0 },
  maxVersions: { meaning: 'versions in a page of the list, or of blocks', preset: 1000, min: 1 },
  // The preset admits the longest key with the longest value. In hex, the maximum still fits a string.
  maxAnswerBytes: { meaning: 'bytes of keys and values in an answer', preset: 65 * MIB, min: 0, max: 192 * MIB },
  // The writer's default cadence stays below both, so every version of its store can be proved and synced.
  maxRebuildWrites: { meaning: 'writes replayed for a version between snapshots', preset: 2 ** 20, min: 0 },
  maxRebuildBytes: { meaning: 'journal bytes replayed for such a version', preset: 128 * MIB, min: 0 },
  maxRequestsPerSecond: { meaning: 'requests a second from one address; 0 for no limit', preset: 1000, min: 0 },
  maxQueued: { meaning: 'heavy queries waiting for a worker', preset: 64, min: 0 },
  maxUnsentBytes: { meaning: 'bytes of heavy answers waiting for slow readers', preset: 256 * MIB, min: 0 },
  maxQueryMs: {
    meaning: 'milliseconds for a heavy query, waiting included',
    preset: 30_000,
    min: 1,
    max: MAX_TIMEOUT_MS,
  },
} satisfies Record<string, LimitRule>;

/** What the proof server allows one request or one client. */
export type Limits = Record<keyof typeof RULES, number>;

export const LIMIT_RULES = Object.entries(RULES) as [keyof Limits, LimitRule][];

export function resolveLimits(given: Partial<Limits> = {}): Limits {
  checkOptions('limits', given, Object.keys(RULES));
  const entries = LIMIT_RULES.map(([name, { preset, min, max }]) => {
    const { [name]: limit = preset } = given;
    checkInteger(`limits.${name}`, limit, min, max);
    return [name, limit];
  });
  return Object.fromEntries(entries) as Limits;
}

/** With two, one slow query leaves a thread for the other heavy ones. */
export const DEFAULT_WORKERS = 2;
export const MAX_WORKERS = 256;

export const DEFAULT_HOST = '127.0.0.1';
export const DEFAULT_PORT = 7450;
export const MAX_PORT = 65_535;
export const DEFAULT_GRACE_MS = 10_000;
