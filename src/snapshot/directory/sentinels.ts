// Empty files at the top of a store that say how much it holds, so that a part out of reach is missed.
import { join } from 'node:path';
import { AldbaranError } from '../../errors.js';
import { systemCode } from '../format/faults.js';
import type { FileLayer } from './file-layer.js';
import {
  ARCHIVE_SENTINEL,
  folderName,
  listTop,
  newestFolderSequences,
  snapshotName,
  sentinelName,
  type TopListing,
} from './names.js';

/** `newest` is the last sequence that can be seen. */
export function checkSentinels(directory: string, top: TopListing, newest: number): void {
  if (top.voidFrom !== undefined) return;
  const missing = (subject: string, sentinel: string): AldbaranError => {
    const remedy = `Mount or restore it; to go on without it, remove ${join(directory, sentinel)}`;
    return new AldbaranError('MISSING_FILE', `${subject} is missing or out of reach. ${remedy}`);
  };
  if (top.expectsArchive && top.archives.length === 0) throw missing(`The archive of ${directory}`, ARCHIVE_SENTINEL);
  const reached = top.reached.at(-1) ?? 0;
  if (newest < reached) throw missing(join(directory, snapshotName(reached)), sentinelName(reached));
}

async function addSentinel(files: FileLayer, path: string): Promise<boolean> {
  try {
    await (await files.create(path)).close();
    return true;
  } catch (error) {
    // A full disk must not fail a change that has taken effect; the next change tries again.
    if (systemCode(error) === 'ENOSPC' || systemCode(error) === 'EDQUOT') return false;
    if (systemCode(error) === 'EEXIST') return true;
    throw error;
  }
}

/** Places sentinels for the archive, and the first snapshot of the newest folder. Resolves to its sequence, or 0. */
export async function updateSentinels(directory: string, files: FileLayer): Promise<number> {
  const { archives, expectsArchive, reached } = listTop(directory);
  if (archives.length > 0 && !expectsArchive) await addSentinel(files, join(directory, ARCHIVE_SENTINEL));
  const first = newestFolderSequences(directory).at(0);
  if (first === undefined) return 0;
  if (!reached.includes(first)) {
    // Another process may have put the snapshot there, and a sentinel must not outlast it in a power cut.
    await files.syncDirectory(join(directory, folderName(first)));
    if (!(await addSentinel(files, join(directory, sentinelName(first))))) return 0;
  }
  for (const older of reached) if (older < first) await files.remove(join(directory, sentinelName(older)));
  return first;
}

/** Durably, before the snapshots from `sequence` on go. */
export async function dismissSentinels(directory: string, files: FileLayer, sequence: number): Promise<void> {
  const { reached, expectsArchive } = listTop(directory);
  const names = reached.filter((each) => each >= sequence).map(sentinelName);
  if (expectsArchive && sequence === 1) names.push(ARCHIVE_SENTINEL);
  for (const name of names) await files.remove(join(directory, name));
  if (names.length > 0) await files.syncDirectory(directory);
}
