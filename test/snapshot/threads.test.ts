import { execFile } from 'node:child_process';
import { readdirSync, readlinkSync } from 'node:fs';
import { once } from 'node:events';
import { promisify } from 'node:util';
import { Worker } from 'node:worker_threads';
import { describe, expect, onTestFinished, test } from 'vitest';
import { ThreadPool } from '../../dist/runtime/pool.js';
import { scratchDirectory } from '../support/scratch.js';
import { scaled } from '../support/tier.js';
import { coded, range, Recording } from './support.js';

const LIBRARY = JSON.stringify(new URL('../../dist/index.js', import.meta.url).href);

describe('the pool', () => {
  function openPool(size, settings) {
    const pool = new ThreadPool('../test/snapshot/pool-thread.mjs', size, settings);
    onTestFinished(() => pool.close());
    return pool;
  }

  test('uses no more threads than its size, and keeps them after an error', async () => {
    const pool = openPool(2);
    const threads = async () => new Set(await Promise.all(range(1, 8).map(() => pool.run('name'))));
    // The first thread to load takes all the tasks until the other is ready.
    let first = await threads();
    while (first.size < 2) first = await threads();
    expect(first.size).toBe(2);
    await expect(pool.run('throw')).rejects.toEqual(coded('LOCKED', 'as asked'));
    await expect(pool.run(() => {})).rejects.toMatchObject({ name: 'DataCloneError' });
    expect(await threads()).toEqual(first);
  });

  test('fails only the task of a thread that dies, or that a signal ends', async () => {
    const [pool, running, queued] = [openPool(1), new AbortController(), new AbortController()];
    const onShare = () => (queued.abort('queued'), running.abort('running'));
    const outcomes = await Promise.allSettled([
      pool.run('exit'),
      pool.run('spin', { signal: running.signal, onShare }),
      pool.run('spin', { signal: queued.signal }),
      pool.run('spin', { onShare: () => JSON.parse('') }),
      pool.run('name'),
    ]);
    expect(outcomes.map(({ reason, value }) => reason ?? value)).toEqual([
      coded('WORKER_FAILED', 'exited'),
      'running',
      'queued',
      expect.any(SyntaxError),
      expect.any(Number),
    ]);
  });

  test('lets a thread go on loading when its task is given up, and fails the tasks of one that cannot load', async () => {
    const [pool, controller] = [openPool(1), new AbortController()];
    const started = once(process, 'worker').then(([worker]) => worker.threadId);
    const givenUp = pool.run('name', { signal: controller.signal });
    controller.abort('late');
    await expect(givenUp).rejects.toBe('late');
    expect(await pool.run('name')).toBe(await started);
    const broken = new ThreadPool('no-such-file.js', 1);
    const outcomes = await Promise.allSettled([broken.run('name'), broken.run('name')]);
    expect(outcomes.map(({ reason }) => reason.code)).toEqual(['WORKER_FAILED', 'WORKER_FAILED']);
  });

  test('asks a background task to stop, and fails what is left when it closes', async () => {
    const [pool, controller] = [openPool(1, { isBackground: true }), new AbortController()];
    expect(await pool.run('wait', { signal: controller.signal, onShare: () => controller.abort() })).toBe('stopped');
    const left = Promise.allSettled([pool.run('spin'), pool.run('name')]);
    await pool.close();
    expect((await left).map(({ reason }) => reason.code)).toEqual(['CLOSED', 'CLOSED']);
  });
});

test('under a limit on address space, check and compaction make do with the threads that fit', async (context) => {
  context.skip(process.platform !== 'linux', 'it needs ulimit -v');
  const { directory, state } = await (await Recording.open()).grow(4);
  await state.close();
  const script = `const { check, compact } = await import(${LIBRARY}), directory = ${JSON.stringify(directory)};
    console.log((await check(directory, { threads: 64 })).versions);
    console.log((await compact(directory, { before: 3, threads: 64 })).droppedVersions);`;
  const command = 'ulimit -c 0 -v 2600000; exec "$0" --input-type=module -e "$1"';
  const { stdout } = await promisify(execFile)('bash', ['-c', command, process.execPath, script]);
  expect(stdout).toBe('4\n2\n');
});

test('a thread that is terminated while it writes files leaves none open', async (context) => {
  context.skip(process.platform !== 'linux', 'it looks in /proc');
  const layer = JSON.stringify(new URL('../../dist/snapshot/directory/file-layer.js', import.meta.url).href);
  const writeFiles = `const { systemFiles } = await import(${layer});
    for (let lane = 0; lane < 16; lane++) (async () => {
      for (let i = 0; ; i++) {
        const file = await systemFiles.create(directory + '/' + lane + '-' + i);
        await Promise.all([file.close(), systemFiles.syncDirectory(directory)]);
        parentPort.postMessage(0);
      }
    })();`;
  const commit = `const state = await (await import(${LIBRARY})).Pleiades.open({ directory, threads: 1, retain: { versions: 2 } });
    for (let i = 0; ; i++) {
      state.put(Uint8Array.of(1), new Uint8Array(300_000));
      await state.commit();
      if (i === 10) parentPort.postMessage(0);
    }`;
  const parent = scratchDirectory();
  for (const round of range(1, scaled(3, 16))) {
    for (const body of [writeFiles, commit]) {
      const source = `import { parentPort, workerData } from 'node:worker_threads'; import { mkdtempSync } from 'node:fs';
        const directory = mkdtempSync(workerData); ${body}`;
      const url = new URL(`data:text/javascript,${encodeURIComponent(source)}`);
      const worker = new Worker(url, { execArgv: [], workerData: `${parent}/${round}-` });
      await once(worker, 'message');
      await worker.terminate();
    }
  }
  const open = readdirSync('/proc/self/fd').flatMap((descriptor) => {
    try {
      return [readlinkSync(`/proc/self/fd/${descriptor}`)];
    } catch {
      return [];
    }
  });
  expect(open.filter((path) => path.startsWith(parent))).toEqual([]);
});
