import { Worker } from 'node:worker_threads';
import { onTestFinished } from 'vitest';

const SOURCE = `
  import { parentPort } from 'node:worker_threads';
  import { Producer } from '${new URL('../../dist/index.js', import.meta.url)}';
  const producer = new Producer();
  parentPort.on('message', ({ work, args }) => {
    try {
      parentPort.postMessage({ result: (0, eval)('(' + work + ')')(producer, ...args) });
    } catch ({ code, message }) {
      parentPort.postMessage({ error: { code, message } });
    }
  });`;

/** A producer on a thread of its own, which ends with the test. `work` goes there as text, so it can use only its arguments. */
export function remoteProducer() {
  const worker = new Worker(new URL(`data:text/javascript,${encodeURIComponent(SOURCE)}`));
  const waiting = [];
  worker.on('message', ({ result, error }) => {
    const { resolve, reject } = waiting.shift();
    if (error) reject(Object.assign(new Error(error.message), error));
    else resolve(result);
  });
  const run = (work, ...args) =>
    new Promise((resolve, reject) => {
      waiting.push({ resolve, reject });
      worker.postMessage({ work: String(work), args });
    });
  onTestFinished(() => worker.terminate());
  return {
    run,
    terminate: () => worker.terminate(),
    /** The keys' values in hex. Without a handle, it goes on with the last. */
    read: (keys, handle) => run(readAll, Buffer.concat(keys), keys[0].length, handle),
  };
}

function readAll(producer, packed, keySize, handle) {
  if (handle) producer.readFrom(handle);
  return Array.from({ length: packed.length / keySize }, (_, i) => {
    const key = packed.subarray(i * keySize, (i + 1) * keySize);
    const value = producer.getSync(key);
    if (producer.hasSync(key) !== (value !== undefined)) throw new Error(`hasSync and getSync differ on key ${i}`);
    return value && Buffer.from(value).toString('hex');
  });
}
