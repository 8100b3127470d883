// Syncs a large file while it is still being written, so that the disk works beside the copying and not after it.
import { totalBytes, type FileLayer, type WritableFile } from '../directory/file-layer.js';

const SYNC_EVERY_BYTES = 64 * 2 ** 20;

function syncingFile(file: WritableFile): WritableFile {
  let unsyncedBytes = 0;
  /** Awaited before any other sync, as the system reports a lost write only once. */
  let early: Promise<void> = Promise.resolve();
  return {
    ...file,
    async write(buffers, position, isDirect) {
      await file.write(buffers, position, isDirect);
      if ((unsyncedBytes += totalBytes(buffers)) < SYNC_EVERY_BYTES) return;
      unsyncedBytes = 0;
      (early = early.then(() => file.sync())).catch(() => undefined);
    },
    sync: () => early.then(() => file.sync()),
    close: () => early.catch(() => undefined).then(() => file.close()),
  };
}

export function syncingEarly(files: FileLayer): FileLayer {
  return { ...files, create: async (path) => syncingFile(await files.create(path)) };
}
