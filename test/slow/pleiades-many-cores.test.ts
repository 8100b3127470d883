import { spawnSync } from 'node:child_process';
import { readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, onTestFinished, test, vi } from 'vitest';
import { findAddon } from '../../dist/addon/addon.js';
import { Backlog } from '../../dist/pleiades/history/backlog.js';
import { fileThreads, usableCpus } from '../../dist/runtime/machine.js';
import { writeBatches } from '../../dist/snapshot/writer/stream-writes.js';
import { hex, Model, seededRandom, utf8 } from '../support/model.js';
import { scratchDirectory } from '../support/scratch.js';
import { BACKENDS, openStore, packedBlock, skipWithoutAddon, unpack } from '../support/stores.js';

const GIB = 2 ** 30;

/** Counts the threads that start, the most that load at once, and the requests that they are sent. */
function watchThreads() {
  const seen = { started: 0, loading: 0, mostLoading: 0, requests: [] };
  const watch = (worker) => {
    seen.started++;
    seen.mostLoading = Math.max(seen.mostLoading, ++seen.loading);
    worker.prependOnceListener('message', () => seen.loading--);
    const post = worker.postMessage.bind(worker);
    worker.postMessage = (request) => (seen.requests.push(request.method), post(request));
  };
  process.on('worker', watch);
  onTestFinished(() => void process.off('worker', watch));
  return seen;
}

test.for(BACKENDS)('a small block wakes few threads or none, on %s', async (backend, context) => {
  const seen = watchThreads();
  const state = await openStore(context, { backend, threads: 512, directory: scratchDirectory() });
  expect([state.info().threads, seen.started]).toEqual([512, 4]);

  const model = new Model('blake2s');
  const write = { key: utf8('key'), value: utf8('value') };
  for (let version = 1; version <= 2; version++) {
    seen.requests.length = 0;
    state.put(write.key, write.value);
    expect(hex((await state.commit()).root)).toBe(hex(model.commit(version, [write]).root()));
    await state.snapshot();
  }
  expect(seen.requests.filter((method) => method !== 'save')).toEqual(backend === 'js' ? ['build'] : []);
  expect(seen.requests.length).toBeLessThanOrEqual(backend === 'js' ? 6 : 0);
  seen.requests.length = 0;
  await state.commit();
  await state.snapshot();
  expect(seen.requests).toEqual([]);
  await state.rollback(1);
  expect(seen.started).toBe(backend === 'js' ? 5 : 4);
});

test('a native block gets as many threads as its size is worth, of those that have loaded', async (context) => {
  const seen = watchThreads();
  const state = await openStore(context, { backend: 'native', threads: 12, directory: scratchDirectory() });
  const [model, random] = [new Model('blake2s'), seededRandom(5)];
  const widthOf = async (count) => {
    const block = packedBlock(random, count, 2000);
    seen.requests.length = 0;
    state.writePacked(block);
    const { version, root } = await state.commit();
    expect(hex(root)).toBe(hex(model.commit(version, unpack(block)).root()));
    await state.flush();
    return seen.requests.filter((method) => method === 'build').length;
  };
  expect(await widthOf(10_000)).toBe(4);
  await vi.waitFor(() => expect([seen.started, seen.loading]).toEqual([12, 0]), 60_000);
  expect([await widthOf(10_000), await widthOf(1000), await widthOf(100)]).toEqual([12, 4, 0]);
});

test('threads load a few at a time, and lose no request while they wait', async (context) => {
  const seen = watchThreads();
  const state = await openStore(context, { backend: 'js', threads: 14 });
  const block = packedBlock(seededRandom(1), 300, 1000);
  state.writePacked(block);
  expect(hex((await state.commit()).root)).toBe(hex(new Model('blake2s').commit(1, unpack(block)).root()));
  expect([seen.started, seen.mostLoading]).toEqual([14, 8]);
});

test('a snapshot that is saved in parts, and written as they come, is the same file', async (context) => {
  const seen = watchThreads();
  const block = packedBlock(seededRandom(3), 140_000, 2 ** 20);
  const files = [];
  const saves = [];
  for (const threads of [1, 3]) {
    const directory = scratchDirectory();
    const state = await openStore(context, { backend: 'native', threads, directory });
    seen.requests.length = 0;
    state.writePacked(block);
    await state.commit();
    await state.close();
    saves.push(seen.requests.filter((method) => method === 'save').length);
    const name = readdirSync(directory, { recursive: true }).find((path) => path.endsWith('.snapshot'));
    files.push(readFileSync(join(directory, name)));
  }
  expect(Math.min(...saves)).toBeGreaterThan(3);
  expect(files[0].equals(files[1])).toBe(true);
});

test.each([
  ['no cgroups', {}, 192],
  ['version 2, unlimited', { '/proc/self/cgroup': '0::/a\n', '/sys/fs/cgroup/a/cpu.max': 'max 100000\n' }, 192],
  ['version 2, in a container', { '/proc/self/cgroup': '0::/\n', '/sys/fs/cgroup/cpu.max': '200000 100000\n' }, 2],
  ['a fraction', { '/proc/self/cgroup': '0::/\n', '/sys/fs/cgroup/cpu.max': '10000 100000\n' }, 1],
  ['more than there are', { '/proc/self/cgroup': '0::/\n', '/sys/fs/cgroup/cpu.max': '500000 1000\n' }, 192],
  [
    'version 2, limited above',
    {
      '/proc/self/cgroup': '0::/a/b\n',
      '/sys/fs/cgroup/a/b/cpu.max': '800000 100000\n',
      '/sys/fs/cgroup/a/cpu.max': '250000 100000\n',
    },
    3,
  ],
  ...[
    ['400000', 4],
    ['-1', 192],
  ].map(([quota, cpus]) => [
    `version 1, with a quota of ${quota}`,
    {
      '/proc/self/cgroup': '5:cpuset:/x\n4:cpu,cpuacct:/docker/1\n',
      '/sys/fs/cgroup/cpu/cpu.cfs_quota_us': `${quota}\n`,
      '/sys/fs/cgroup/cpu/cpu.cfs_period_us': '100000\n',
    },
    cpus,
  ]),
])('the usable CPUs of 192: %s', (_, files, cpus) => {
  expect(usableCpus((path) => files[path] ?? '', 192)).toBe(cpus);
});

test('by default one block of any size may wait for the disk, and a given bound holds as it is', () => {
  const isBlocked = (maxBytes, blocks, blockBytes) => {
    const backlog = new Backlog(maxBytes);
    backlog.blockBytes = blockBytes;
    backlog.change(blocks * blockBytes, blocks);
    return backlog.obstacle() !== undefined;
  };
  expect([1, 2].map((blocks) => isBlocked(undefined, blocks, 3 * GIB))).toEqual([false, true]);
  expect([8, 9].map((blocks) => isBlocked(undefined, blocks, GIB / 8))).toEqual([false, true]);
  expect(isBlocked(GIB, 1, 3 * GIB)).toBe(true);
});

test.each([
  [undefined, 3],
  ['32', 31],
  ['1', 1],
  ['none', 1],
])('with UV_THREADPOOL_SIZE %s, %i direct writes are in flight', async (size, expected) => {
  vi.stubEnv('UV_THREADPOOL_SIZE', size);
  onTestFinished(() => void vi.unstubAllEnvs());
  let [inFlight, most] = [0, 0];
  async function write() {
    most = Math.max(most, ++inFlight);
    await new Promise(setImmediate);
    inFlight--;
  }
  await writeBatches(
    { write },
    Array.from({ length: 40 }, () => ({ buffers: [], position: 0, end: 0, isDirect: true })),
  );
  expect([most, fileThreads('5000')]).toEqual([expected, 1024]);
});

test("reserved huge pages are taken only with 'reserved', which falls back to others", async (context) => {
  skipWithoutAddon(context);
  const RESERVED = 2;
  expect(findAddon().probeHugePages(true)).not.toBe(RESERVED);
  const state = await openStore(context, { threads: 1, hugePages: 'reserved' });
  expect(state.info().hugePages).toBeTypeOf('boolean');
  const block = packedBlock(seededRandom(2), 50, 50);
  state.writePacked(block);
  expect(hex((await state.commit()).root)).toBe(hex(new Model('blake2s').commit(1, unpack(block)).root()));
  await expect(openStore(context, { hugePages: 'always' })).rejects.toThrow(/hugePages must be one of/);
});

test("a child process is given no copy of the trees' memory", (context) => {
  skipWithoutAddon(context);
  context.skip(process.platform !== 'linux', 'only Linux can leave memory out of a fork');
  const script = `
    import { readFileSync } from 'node:fs';
    import { Pleiades } from ${JSON.stringify(new URL('../../dist/index.js', import.meta.url).href)};
    const unforkedKib = () =>
      [...readFileSync('/proc/self/smaps', 'utf8').matchAll(/^Size: +(\\d+)[^]*?^VmFlags:(.*)/gm)]
        .reduce((sum, [, size, flags]) => sum + (/ dc\\b/.test(flags) ? Number(size) : 0), 0);
    const state = await Pleiades.open({ threads: 1, hugePages: false });
    const before = unforkedKib();
    state.put(Uint8Array.of(1), Uint8Array.of(2));
    await state.commit();
    console.log(unforkedKib() - before);`;
  const { stdout } = spawnSync(process.execPath, ['--input-type=module', '-e', script], { encoding: 'utf8' });
  // The first slab.
  expect(Number(stdout)).toBeGreaterThanOrEqual(2048);
});

test('the addon holds only trays in shared memory, and only those that were attached', (context) => {
  skipWithoutAddon(context);
  const owner = new (findAddon().Tree)(false, false, false, true, GIB);
  onTestFinished(() => owner.close());
  const tree = new (findAddon().Builder)(owner.id(), 0, false);
  const arrays = (Memory) => [
    new Uint8Array(new Memory(1024)),
    new Uint8Array(new Memory(1024)),
    new Uint32Array(new Memory(256)),
    new Uint32Array(new Memory(8200)),
  ];
  expect(() => tree.attach(7, ...arrays(ArrayBuffer))).toThrow(/shared memory/);
  tree.attach(7, ...arrays(SharedArrayBuffer));
  tree.select(Float64Array.of(7, 16));
  expect(() => tree.select(Float64Array.of(7, 17))).toThrow(/out of range/);
  tree.detach(7);
  expect(() => tree.select(Float64Array.of(7, 16))).toThrow(/not attached/);
});
