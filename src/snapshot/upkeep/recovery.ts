// Clears up after a crash: what was unfinished goes, and what had taken effect is completed.
import type { FileLayer } from '../directory/file-layer.js';
import { holding, tryLock } from '../directory/locks.js';
import { listSnapshotFolders, resolveDirectory, SNAPSHOTS } from '../directory/names.js';
import { makeFolder, LockedDirectory } from '../directory/locked-directory.js';
import { withStoreErrors } from '../format/faults.js';
import { finishRollback } from './rollback.js';

/** How the names of a compaction's temporary files begin. */
export const COMPACTION_PURPOSE = 'compaction';

/** Finishes a rollback or a compaction that was cut short. Needs the layout lock. */
export async function recover(store: LockedDirectory): Promise<void> {
  // A killed process may have left names that are visible but not yet durable; nothing may build on those.
  await store.files.syncDirectory(store.directory);
  await finishRollback(store);
  await store.sweep();
  const newest = listSnapshotFolders(store.directory).at(-1);
  for (const folder of newest ? [SNAPSHOTS, newest] : []) await store.files.syncDirectory(store.path(folder));
  await store.placeSentinels();
}

async function clearUp(store: LockedDirectory): Promise<void> {
  await store.withLayoutLock(async () => {
    await store.removeTemporaries((name) => !name.startsWith(COMPACTION_PURPOSE));
    await recover(store);
  });
  const lock = store.temporaries().length > 0 ? await tryLock(store.directory, 'compaction') : undefined;
  if (lock) await holding(Promise.resolve(lock), () => store.removeTemporaries(() => true));
}

/** Creates the store if need be, takes the writer's lock, and recovers. */
export function openForWriting(path: string, files: FileLayer): Promise<LockedDirectory> {
  const directory = resolveDirectory(path);
  return withStoreErrors(`open ${directory}`, async () => {
    await makeFolder(files, directory);
    const store = await LockedDirectory.lock(directory, 'writer', files);
    try {
      await clearUp(store);
      return store;
    } catch (error) {
      await store.unlock();
      throw error;
    }
  });
}
