// A stream of tiny blocks leaves a file each. Folding moves those into the archive, and drops no version.
import { AldbaranError } from '../../errors.js';
import { vouchedRecordAt } from '../reader/versions.js';
import { statIfPresent } from '../directory/watch.js';
import { lastCommit } from '../format/record.js';
import type { Chain } from '../reader/chain.js';

/** What a file is worth in copying. Larger ones are not folded. */
export const FOLDED_FILE_BYTES = 64 * 1024;
const MIN_FOLDED_FILES = 1024;
/** So many are folded however large the archive is. */
export const MAX_UNFOLDED_FILES = 2 ** 18;
/** A compaction holds the records that it keeps in memory, at about 700 bytes a version. */
const MAX_FOLDED_VERSIONS = 2 ** 21;
/** The newest stay files, so that no ordinary rollback overtakes the folding. */
const UNFOLDED_FILES = 128;

/** `bytes` are those to copy. */
export function isWorthFolding(fileCount: number, bytes: number): boolean {
  return fileCount >= MIN_FOLDED_FILES && (fileCount >= MAX_UNFOLDED_FILES || bytes <= fileCount * FOLDED_FILE_BYTES);
}

function checkFoldable(chain: Chain): void {
  let versions = chain.catalog.archive?.recordPages.reduce((sum, { commitCount }) => sum + commitCount, 0) ?? 0;
  for (
    let sequence = chain.catalog.through + 1;
    sequence <= chain.catalog.newest && versions <= MAX_FOLDED_VERSIONS;
    sequence++
  ) {
    versions += chain.catalog.footer(sequence).commits.length;
  }
  if (versions <= MAX_FOLDED_VERSIONS) return;
  const problem = `${chain.directory} keeps more than ${MAX_FOLDED_VERSIONS} versions, so its small files are no longer folded`;
  throw new AldbaranError('LIMIT_EXCEEDED', `${problem}; retain fewer, or compact with \`before\``);
}

/** The version up to which to fold, if that is worth it. */
export function foldedVersion(chain: Chain, retainedVersions = Infinity): number | undefined {
  const fileCount = chain.catalog.newest - chain.catalog.through;
  let bytes = 0;
  for (let sequence = chain.catalog.through + 1; sequence <= chain.catalog.newest; sequence++) {
    bytes += statIfPresent(chain.catalog.pathOf(sequence))?.size ?? 0;
  }
  if (!isWorthFolding(fileCount, bytes + (chain.catalog.archive?.fileBytes ?? 0))) return undefined;
  if (retainedVersions > MAX_FOLDED_VERSIONS) checkFoldable(chain);
  return lastCommit(vouchedRecordAt(chain, chain.catalog.count - 1 - UNFOLDED_FILES)).version;
}
