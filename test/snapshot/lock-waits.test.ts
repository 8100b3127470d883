// Taking a lock neither fails for nothing nor outlasts its signal.
import { once } from 'node:events';
import { setImmediate } from 'node:timers/promises';
import { Worker } from 'node:worker_threads';
import { expect, onTestFinished, test } from 'vitest';
import { systemFiles } from '../../dist/snapshot/directory/file-layer.js';
import { awaitLayoutLock, holding, takeLock } from '../../dist/snapshot/directory/locks.js';
import { runCompaction } from '../../dist/snapshot/upkeep/compact.js';
import { coded, Recording } from './support.js';

async function closedStore(count) {
  const recording = await (await Recording.open()).grow(count);
  await recording.state.close();
  return recording;
}

test('a lock that was released is free, although another thread keeps spawning processes', async (context) => {
  context.skip(process.platform === 'win32', 'Windows does not fork');
  const { directory } = await closedStore(1);
  const program = `require('worker_threads').parentPort.postMessage(0); for (;;) require('child_process').spawnSync('true')`;
  const spawner = new Worker(program, { eval: true });
  onTestFinished(() => spawner.terminate());
  await once(spawner, 'message');
  for (let i = 0; i < 150; i++) {
    const name = i % 50 < 25 ? 'writer' : 'compaction';
    const lock = await takeLock(directory, name);
    await expect(takeLock(directory, name)).rejects.toEqual(coded('LOCKED'));
    await lock.release();
  }
});

test("a signal ends a compaction's wait for the layout lock", async () => {
  const { directory } = await closedStore(3);
  const lock = await awaitLayoutLock(directory);
  const compacting = runCompaction(directory, systemFiles, () => undefined, { signal: AbortSignal.timeout(30) });
  await expect(compacting).rejects.toMatchObject({ name: 'TimeoutError' });
  await lock.release();
});

test('a loop that takes the layout lock again and again lets a waiter in', async () => {
  const { directory } = await closedStore(1);
  let [turns, isOver] = [0, false];
  const hogging = async () => {
    for (; !isOver && turns < 5000; turns++) await holding(awaitLayoutLock(directory), () => setImmediate());
  };
  await Promise.all([hogging(), holding(awaitLayoutLock(directory), async () => (isOver = true))]);
  expect(turns).toBeLessThan(5);
});
