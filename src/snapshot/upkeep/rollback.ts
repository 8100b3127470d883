// Takes snapshots off the end of a chain. Nothing after the marker needs room, so a full disk cannot strand it.
import { cutArchiveName, listTop, markerName } from '../directory/names.js';
import type { LockedDirectory } from '../directory/locked-directory.js';
import { addTurn, type Tip } from '../directory/timeline.js';
import { dismissSentinels } from '../directory/sentinels.js';

/**
 * Voids all snapshots from `sequence` to the tip, in one step. A synced `replacement` becomes that snapshot.
 * Needs the layout lock.
 */
export async function rollBack(
  store: LockedDirectory,
  tip: Tip,
  sequence: number,
  replacement?: string,
): Promise<void> {
  await addTurn(store, tip, sequence);
  const mark = (path: string): Promise<void> => store.publish(path, markerName(sequence));
  await (replacement ? mark(replacement) : store.withTemporary('rollback', '', mark));
  await finishRollback(store);
}

/** Does nothing without a marker. Needs the layout lock. */
export async function finishRollback(store: LockedDirectory): Promise<void> {
  const { directory, files } = store;
  const { voidFrom } = listTop(directory);
  if (voidFrom === undefined) return;
  const { archive, through, newest } = store.survey();
  await dismissSentinels(directory, files, voidFrom);
  await store.removeSnapshotsFrom(voidFrom);
  await store.removeArchives(archive?.name);
  if (archive?.isCut) {
    await files.rename(store.path(archive.name), store.path(cutArchiveName(archive.name, through)));
    await files.syncDirectory(directory);
  }
  const marker = store.path(markerName(voidFrom));
  await (newest === voidFrom ? store.addSnapshot(marker, voidFrom) : files.remove(marker));
  await files.syncDirectory(directory);
  await store.placeSentinels();
}
