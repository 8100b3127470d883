// A thread of `check` or of a compaction, with a reader of its own.
import { workerData } from 'node:worker_threads';
import { serveTasks } from '../../runtime/pool.js';
import { toHex } from '../directory/file-description.js';
import { missingFile } from '../format/faults.js';
import { Chain } from '../reader/chain.js';
import type { WorkerSettings } from './task-pool.js';
import { memoryOf, runTask, type Task } from './tasks.js';

const settings = workerData as WorkerSettings;
let chain: Chain | undefined;

function openChain(): Chain {
  const { directory, archive, head, needsSuite } = settings;
  const opened = Chain.open(directory, undefined, settings);
  const record = opened.catalog.archive?.name === archive ? opened.catalog.recordOf(head.sequence) : undefined;
  // The job then looks at the directory again, and finds out what has changed.
  if (!record || toHex(record.id) !== head.id) throw missingFile(opened.catalog.pathOf(head.sequence));
  if (needsSuite) opened.useSuiteOf(record);
  return opened;
}

serveTasks((task: Task, { onShare }) => {
  const steps = runTask((chain ??= openChain()), task);
  for (let step = steps.next(); ; step = steps.next()) {
    if (step.done) return step.value;
    onShare(step.value);
  }
}, memoryOf);
