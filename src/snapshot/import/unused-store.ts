// A store whose only version is an empty version 0 has nothing to lose. The EthereumJS manager writes that version as it
// opens, and a node that then finds no chain must still be able to sync one.
import { join } from 'node:path';
import type { FileLayer } from '../directory/file-layer.js';
import { folderName, listTop, newestFolderSequences, snapshotName } from '../directory/names.js';
import { withFile } from '../directory/readable-file.js';
import { dismissSentinels } from '../directory/sentinels.js';
import { readFooter } from '../format/footer.js';
import { lastCommit } from '../format/record.js';

export function isUnusedStore(directory: string): boolean {
  const { archives, voidFrom, expectsArchive, reached } = listTop(directory, true);
  const sequences = newestFolderSequences(directory);
  if (archives.length > 0 || expectsArchive || voidFrom !== undefined || sequences[0] !== 1) return false;
  const newest = sequences.at(-1)!;
  if (reached.some((sequence) => sequence > newest)) return false;
  const { version, root } = lastCommit(withFile(join(directory, snapshotName(newest)), readFooter));
  return version === 0 && root.every((byte) => byte === 0);
}

/** What is left after each step is an unused store still, or none. */
export async function removeUnusedStore(directory: string, files: FileLayer): Promise<void> {
  await dismissSentinels(directory, files, 1);
  for (const sequence of newestFolderSequences(directory).reverse()) {
    await files.remove(join(directory, snapshotName(sequence)));
    await files.syncDirectory(join(directory, folderName(sequence)));
  }
}
