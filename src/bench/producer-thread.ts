// Answers each span with its writes, sealed in shared memory.
import { parentPort, workerData } from 'node:worker_threads';
import { Producer } from '../index.js';
import { type Span, streamRuns, type Workload } from './workload.js';

const producer = new Producer();

parentPort!.on('message', (span: Span) => {
  streamRuns(workerData as Workload, span, producer);
  parentPort!.postMessage(producer.seal());
});
