// The thread on which `retain` compacts. It answers each job once, with the error if there was one.
import { parentPort } from 'node:worker_threads';
import { toPlainError } from '../../errors.js';
import { systemFiles } from '../directory/file-layer.js';
import { runRetention, type RetainJob } from './retain.js';

const port = parentPort!;
let controller = new AbortController();

port.on('message', (command: RetainJob | 'stop') => {
  if (command === 'stop') return controller.abort();
  controller = new AbortController();
  runRetention(command, systemFiles, controller.signal).then(
    () => port.postMessage(undefined),
    (error: unknown) => port.postMessage(toPlainError(error)),
  );
});
