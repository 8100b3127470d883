// Executes one lane of a round on the shared state, and answers with its writes.
import { parentPort } from 'node:worker_threads';
import { Producer } from 'aldbaran';
import { execute } from './payments.mjs';

const producer = new Producer();

parentPort.on('message', ({ handle, transactions }) => {
  producer.readFrom(handle);
  const receipts = transactions.map((transaction) => execute(producer, transaction));
  parentPort.postMessage({ receipts, batch: producer.seal() });
});
