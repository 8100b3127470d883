// A thread of `check` or of a compaction, with a reader of its own.
import { copyInto } from '../../runtime/flat.js';
import { bareHex } from '../../runtime/hex.js';
import { finish } from '../../runtime/pacer.js';
import { serveTasks } from '../../runtime/pool.js';
import { missingFile } from '../format/faults.js';
import { Chain } from '../reader/chain.js';
import type { Assignment, WorkerSettings } from './task-pool.js';
import { memoryOf, runTask } from './tasks.js';

let job = -1;
let chain: Chain | undefined;
let spare: ArrayBufferLike | undefined;

function openChain(settings: WorkerSettings): Chain {
  const { directory, archive, head, needsSuite } = settings;
  const opened = Chain.open(directory, undefined, settings);
  const record = opened.catalog.archive?.name === archive ? opened.catalog.recordOf(head.sequence) : undefined;
  // The job then looks at the directory again, and finds out what has changed.
  if (!record || bareHex(record.id) !== head.id) throw missingFile(opened.catalog.pathOf(head.sequence));
  if (needsSuite) opened.useSuiteOf(record);
  return opened;
}

serveTasks(({ settings, task, shared }: Assignment, { onShare }) => {
  if (settings.job !== job) {
    chain?.close();
    [chain, job] = [undefined, settings.job];
  }
  const result = finish(runTask((chain ??= openChain(settings)), task, spare), onShare);
  if (!('list' in result)) return result;
  // Not a transfer: once a thread has detached a buffer, V8 compiles all its code anew, with a check at each array access.
  const { length } = result.bytes;
  const bytes = new Uint8Array(
    shared && shared.byteLength >= length ? shared : new SharedArrayBuffer(2 * length),
    0,
    length,
  );
  copyInto(bytes, 0, result.bytes);
  spare = memoryOf(result);
  return { ...result, bytes };
});
