import { once } from 'node:events';
import { Worker } from 'node:worker_threads';
import { expect, onTestFinished, test } from 'vitest';
import { Producer } from '../../dist/index.js';
import { hex, Model, seededRandom, utf8 } from '../support/model.js';
import { scratchDirectory } from '../support/scratch.js';
import { BACKENDS, openStore, packedBlock, unpack } from '../support/stores.js';

const PRODUCER = `
  import { parentPort } from 'node:worker_threads';
  import { Producer } from '${new URL('../../dist/index.js', import.meta.url)}';
  const producer = new Producer();
  parentPort.on('message', (block) => {
    producer.writePacked(block);
    parentPort.postMessage(producer.seal());
  });`;

test.for(BACKENDS)('batches from other threads count in the order given, on %s', async (backend, context) => {
  const state = await openStore(context, { backend, directory: scratchDirectory() });
  const workers = [0, 1].map(() => new Worker(new URL(`data:text/javascript,${encodeURIComponent(PRODUCER)}`)));
  onTestFinished(() => Promise.all(workers.map((worker) => worker.terminate())));
  const random = seededRandom(1);
  const model = new Model();
  for (let version = 1; version <= 3; version++) {
    const [first, between, second] = [9000, 20, 300].map((count) => packedBlock(random, count, 200, 3));
    const batches = await Promise.all(
      [first, second].map(async (block, i) => (workers[i].postMessage(block), (await once(workers[i], 'message'))[0])),
    );
    expect(batches.map(({ writes }) => writes)).toEqual([9000, 300]);
    state.writeShared(batches[0]);
    state.writePacked(between);
    state.writeShared(batches[1]);
    model.commit(version, [first, between, second].flatMap(unpack));
    expect(hex((await state.commit()).root)).toBe(hex(model.root()));
    for (const { key } of unpack(second).slice(0, 10)) expect(await state.get(key)).toEqual(model.get(key));
  }
});

test('a batch is good once, and its memory is used again', async (context) => {
  const state = await openStore(context);
  const producer = new Producer();
  const produce = () => (producer.put(utf8('key'), utf8('value')), producer.seal());
  const first = produce();
  state.writeShared(first);
  expect(() => state.writeShared(first)).toThrow(/written already/);
  await state.commit();
  const second = produce();
  expect(second.buffers[0]).toBe(first.buffers[0]);
  expect(() => state.writeShared(first)).toThrow(/written already/);
  for (const batch of [
    undefined,
    {},
    JSON.parse(JSON.stringify(second)),
    { ...second, buffers: [new SharedArrayBuffer(99)] },
  ]) {
    expect(() => state.writeShared(batch)).toThrow(/must come from Producer.seal/);
  }
  state.writeShared(second);
  expect(state.stats().stagedWrites).toBe(1);
});

test('buffers level off, also after the shards have forgotten them', async (context) => {
  const state = await openStore(context);
  const large = packedBlock(seededRandom(2), 9000, 50);
  state.writePacked(large);
  await state.commit();
  for (let i = 0; i < 600; i++) {
    state.delete(utf8('absent'));
    await state.commit();
  }
  const { bufferBytes } = state.stats();
  state.writePacked(large);
  expect((await state.commit()).root).toEqual(new Model().commit(602, unpack(large)).root());
  expect(state.stats().bufferBytes).toBe(bufferBytes);
});
