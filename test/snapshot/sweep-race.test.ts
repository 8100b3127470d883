import { expect, test } from 'vitest';
import { compact } from '../../dist/index.js';
import { openWithFiles } from '../../dist/pleiades/pleiades.js';
import { systemFiles } from '../../dist/snapshot/directory/file-layer.js';
import { snapshotName } from '../../dist/snapshot/directory/names.js';
import { scratchDirectory } from '../support/scratch.js';
import { unsyncedFiles } from './support.js';

test('a compaction leaves the folder that the writer has yet to sync', async () => {
  const directory = scratchDirectory();
  const lastInFolder = 255;
  const files = {
    ...unsyncedFiles,
    syncDirectory: systemFiles.syncDirectory,
    async link(from, to) {
      await unsyncedFiles.link(from, to);
      if (to.endsWith(snapshotName(lastInFolder))) await compact(directory, { before: lastInFolder });
    },
  };
  const state = await openWithFiles({ directory, threads: 1, backend: 'js' }, files);
  for (let version = 1; version <= lastInFolder + 1; version++) await state.commit();
  await state.close();
  expect(state.durableVersion).toBe(lastInFolder + 1);
});
