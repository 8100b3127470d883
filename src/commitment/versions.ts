import { MAX_VERSION } from './constants.js';
import { checkOptions, checkVersion } from './guards.js';
import { rangeError } from '../errors.js';
import type { VersionOption } from '../results.js';

export function versionIn(method: string, options: VersionOption): number | undefined {
  checkOptions(method, options, ['version']);
  if (options.version !== undefined) checkVersion(options.version);
  return options.version;
}

/** The version of the block after `last`: the one asked for, or else the next. */
export function versionAfter(last: number | undefined, asked: number | undefined): number {
  const version = asked ?? (last ?? 0) + 1;
  if (version > MAX_VERSION) throw rangeError('the last version, 2^52 - 1, has been committed', 'INVALID_VERSION');
  if (last !== undefined && version <= last) {
    throw rangeError(`version must be above ${last}, that of the block before; got ${version}`, 'INVALID_VERSION');
  }
  return version;
}
