// The thread on which `retain` compacts. It answers each 'run' once, with the error if there was one.
import { parentPort, workerData } from 'node:worker_threads';
import { toPlainError } from '../../errors.js';
import { systemFiles } from '../directory/file-layer.js';
import { runRetention, type RetainJob } from './retain.js';

const port = parentPort!;
let controller = new AbortController();

port.on('message', (command: 'run' | 'stop') => {
  if (command === 'stop') return controller.abort();
  controller = new AbortController();
  runRetention(workerData as RetainJob, systemFiles, controller.signal).then(
    () => port.postMessage(undefined),
    (error: unknown) => port.postMessage(toPlainError(error)),
  );
});
