// A thread of the task pool. It answers each task with its progress and then its result or its error.
import { parentPort, workerData } from 'node:worker_threads';
import { toPlainError } from '../../errors.js';
import { toHex } from '../directory/file-description.js';
import { missingFile } from '../format/faults.js';
import { Chain } from '../reader/chain.js';
import type { WorkerMessage, WorkerSettings } from './task-pool.js';
import { memoryOf, runTask, type Task } from './tasks.js';

const REPORT_MS = 100;

const settings = workerData as WorkerSettings;
const port = parentPort!;
let chain: Chain | undefined;

function openChain(): Chain {
  const { directory, archive, head, needsSuite } = settings;
  const opened = Chain.open(directory, undefined, settings);
  const record = opened.archive?.name === archive ? opened.recordOf(head.sequence) : undefined;
  // The job then looks at the directory again, and finds out what has changed.
  if (!record || toHex(record.id) !== head.id) throw missingFile(opened.pathOf(head.sequence));
  if (needsSuite) opened.useSuiteOf(record);
  return opened;
}

function send(message: WorkerMessage, transfers: ArrayBuffer[] = []): void {
  port.postMessage(message, transfers);
}

port.on('message', (task: Task) => {
  try {
    const steps = runTask((chain ??= openChain()), task);
    let step = steps.next();
    for (let reportedAt = performance.now(); !step.done; step = steps.next()) {
      if (performance.now() - reportedAt < REPORT_MS) continue;
      reportedAt = performance.now();
      send({ share: step.value });
    }
    const result = step.value;
    send({ result }, memoryOf(result));
  } catch (error) {
    send({ error: toPlainError(error) });
  }
});
