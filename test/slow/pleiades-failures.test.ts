import { execFile } from 'node:child_process';
import { readdirSync, readFileSync } from 'node:fs';
import { promisify } from 'node:util';
import { describe, expect, test } from 'vitest';
import { hashKey } from '../../dist/index.js';
import { openWithFiles } from '../../dist/pleiades/pleiades.js';
import { systemFiles } from '../../dist/snapshot/directory/file-layer.js';
import { seededRandom, utf8 } from '../support/model.js';
import { scratchDirectory } from '../support/scratch.js';
import { BACKENDS, HAS_ADDON, openStore, packedBlock, skipWithoutAddon } from '../support/stores.js';
import { isHeldBack } from '../support/waiting.js';

const PRELUDE = `
  import { Pleiades } from '${new URL('../../dist/index.js', import.meta.url)}';
  const keys = new Uint8Array(Uint32Array.from({ length: 30000 }, (_, i) => i).buffer);
  const block = { keys, keySize: 4, values: keys, valueSize: 4 };`;

function runScript(script, env = {}) {
  return promisify(execFile)(process.execPath, ['--input-type=module', '-e', PRELUDE + script], {
    env: { ...process.env, ...env },
  });
}

async function openWithWorkers(context, options) {
  const workers = [];
  const collect = (worker) => workers.push(worker);
  process.on('worker', collect);
  const state = await openStore(context, options);
  process.off('worker', collect);
  return { state, workers };
}

describe.for(BACKENDS)('on the %s back end', (backend) => {
  const STAGES = {
    'while opening': 'process.exit(0)',
    'when idle and never closed': 'await opening',
    'with writes staged': '(await opening).writePacked(block)',
    'in a commit': 'const state = await opening; state.writePacked(block); state.commit(); setTimeout(process.exit, 3)',
    'after a commit that nobody awaits':
      'const state = await opening; state.put(keys.slice(0, 1), keys); state.commit()',
    'in a view':
      'const view = (await opening).view(); view.writePacked(block); view.root(); setTimeout(process.exit, 3)',
    'in a snapshot':
      'const state = await opening; state.put(keys.slice(0, 1), keys); await state.commit(); process.exit(0)',
    'while closing': '(await opening).close(); setImmediate(process.exit)',
    'after closing': 'await (await opening).close()',
  };
  test.for(Object.entries(STAGES))('a process ends cleanly %s', async ([, script], context) => {
    if (backend === 'native') skipWithoutAddon(context);
    const options = { backend, threads: 2, directory: scratchDirectory() };
    expect(await runScript(`const opening = Pleiades.open(${JSON.stringify(options)}); ${script}`)).toEqual({
      stdout: '',
      stderr: '',
    });
    const reopened = await openStore(context, { ...options, threads: 1 });
    expect([undefined, 1]).toContain(reopened.durableVersion);
  });

  test('a dead shard rejects what is pending and all that follows, and the commits that resolved stay', async (context) => {
    const options = { backend, directory: scratchDirectory(), snapshotEvery: 'manual' };
    const { state, workers } = await openWithWorkers(context, options);
    state.put(utf8('a'), utf8('1'));
    await state.commit();
    await state.snapshot();
    state.put(utf8('b'), utf8('2'));
    const resolved = await state.commit();
    const dying = workers[1].terminate();
    state.writePacked(packedBlock(seededRandom(1), 50_000, 50_000));
    const results = await Promise.allSettled([
      state.commit(),
      state.prove(utf8('a')),
      state.view().root(),
      state.snapshot(),
      state.commit(),
    ]);
    expect(results.map(({ reason }) => reason?.code)).toEqual(Array(5).fill('WORKER_FAILED'));
    await dying;
    expect(() => state.put(utf8('a'), utf8('2'))).toThrow(/shard thread died/);
    expect(() => state.hasSync(utf8('a'))).toThrow(/shard thread died/);
    await state.close();
    expect((await openStore(context, options)).latest).toEqual(resolved);
  });
});

test('a store inside a worker thread can be terminated in a commit', async () => {
  const inner = `${PRELUDE} import { parentPort } from 'node:worker_threads';
    const state = await Pleiades.open({ threads: 2 });
    for (;;) { state.writePacked(block); const commit = state.commit(); parentPort.postMessage(0); await commit; }`;
  const { stdout } = await runScript(`
    const { Worker } = await import('node:worker_threads');
    const worker = new Worker(new URL('data:text/javascript,' + ${JSON.stringify(encodeURIComponent(inner))}), { execArgv: [] });
    worker.once('message', () => worker.terminate().then(() => console.log('ended')));`);
  expect(stdout).toBe('ended\n');
});

test('out of memory is an error; a view that meets it harms nothing', async (context) => {
  const state = await openStore(context, { backend: 'native', maxMemoryBytes: 2 ** 16, threads: 1 });
  const block = packedBlock(seededRandom(2), 20_000, 2 ** 30);
  state.writePacked({
    ...block,
    keys: block.keys.subarray(0, 1200),
    values: block.values.subarray(0, 1200),
    deletes: undefined,
  });
  const { root } = await state.commit();
  const view = state.view();
  view.writePacked(block);
  await expect(view.root()).rejects.toMatchObject({ code: 'OUT_OF_MEMORY' });
  expect((await state.commit()).root).toEqual(root);
  state.writePacked(block);
  await expect(state.commit()).rejects.toMatchObject({ code: 'OUT_OF_MEMORY' });
  await expect(state.has(utf8('a'))).rejects.toMatchObject({ code: 'OUT_OF_MEMORY' });
});

test('a custom hash that throws fails the commit with its message', async (context) => {
  const digest = (data) => {
    if (data.length === 13) throw new Error('unlucky input');
    return hashKey(data);
  };
  const state = await openStore(context, { backend: 'js', hash: { name: 'picky', digest } });
  for (let i = 0; i < 9000; i++) state.put(utf8('key'), new Uint8Array(i === 5 ? 13 : 1));
  await expect(state.commit()).rejects.toThrow(/unlucky input/);
});

test('without the addon, auto warns once and says why', async () => {
  const script = `for (let i = 0; i < 2; i++) console.log((await Pleiades.open({ threads: 1 })).info().backend);`;
  const { stdout, stderr } = await runScript(script, { ALDBARAN_NO_NATIVE: '1' });
  expect(stdout).toBe('js\njs\n');
  expect(stderr.match(/JS back end: ALDBARAN_NO_NATIVE is set/g)).toHaveLength(1);
});

test('a pinned shard thread may run on one CPU only', async (context) => {
  context.skip(process.platform !== 'linux', 'threads are pinned on Linux only');
  const allowedCpus = () =>
    readdirSync('/proc/self/task').map(
      (task) => /Cpus_allowed_list:\s*(\S+)/.exec(readFileSync(`/proc/self/task/${task}/status`, 'utf8'))[1],
    );
  const before = allowedCpus();
  const state = await openStore(context, { backend: 'native', threads: 1, pinThreads: true });
  const countOn = (lists) => lists.filter((list) => list === String(state.info().pinnedCpus[0])).length;
  expect(countOn(allowedCpus())).toBeGreaterThan(countOn(before));
  await expect(openStore(context, { backend: 'native', pinThreads: [5000] })).rejects.toThrow(/CPU 5000/);
});

test('commits go on while the disk stalls, until the backlog is full', async (context) => {
  let openDisk;
  const stall = new Promise((resolve) => (openDisk = resolve));
  const files = { ...systemFiles, create: async (path) => (await stall, systemFiles.create(path)) };
  const options = {
    backend: HAS_ADDON ? 'native' : 'js',
    threads: 1,
    directory: scratchDirectory(),
    maxBacklogBytes: 250_000,
  };
  const state = await openWithFiles(options, files);
  const commit = (to = state) => (to.put(utf8('key'), new Uint8Array(100_000)), to.commit());
  for (let i = 0; i < 3; i++) await commit();
  const fourth = commit();
  expect(await isHeldBack(context, fourth, commit)).toBe(true);
  expect(state.durableVersion).toBeUndefined();
  expect(state.stats().backlogBytes).toBeLessThan(350_000);
  openDisk();
  expect((await fourth).version).toBe(4);
  await state.close();
  expect(state.durableVersion).toBe(4);
});
