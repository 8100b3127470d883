import { expect, test } from 'vitest';
import { openWithFiles } from '../../dist/pleiades/pleiades.js';
import { defer } from '../../dist/runtime/promises.js';
import { systemFiles } from '../../dist/snapshot/directory/file-layer.js';
import { utf8 } from '../support/model.js';
import { scratchDirectory } from '../support/scratch.js';
import { BACKENDS, skipWithoutAddon } from '../support/stores.js';

test.for(BACKENDS)('flushed values outlast a failed snapshot (%s)', async (backend, context) => {
  if (backend === 'native') skipWithoutAddon(context);
  let isFull = false;
  const refusal = defer();
  const files = { ...systemFiles, create: (path) => (isFull ? refusal.promise : systemFiles.create(path)) };
  const options = { backend, threads: 1, keepValues: false, snapshotEvery: 'manual', maxBacklogBytes: 1 };
  const state = await openWithFiles({ ...options, directory: scratchDirectory() }, files);
  context.onTestFinished(() => state.close().catch(() => {}));
  state.put(utf8('kept'), utf8('durable'));
  await state.commit();
  await state.flush();

  isFull = true;
  state.put(utf8('lost'), new Uint8Array(10_000));
  await state.commit();
  // The backlog holds the commit, and the snapshot behind it, until the disk has refused.
  const results = Promise.allSettled([state.flush(), state.commit(), state.snapshot()]);
  refusal.reject(Object.assign(new Error('no space left on device'), { code: 'ENOSPC' }));
  expect((await results).map((result) => result.reason?.code)).toEqual(['DISK_FULL', 'DISK_FULL', 'DISK_FULL']);
  expect(state.getSync(utf8('kept'))).toEqual(utf8('durable'));
});
