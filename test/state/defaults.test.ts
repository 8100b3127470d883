// An option that is given at its default, or as undefined, acts as if it were left out.
import { cpSync } from 'node:fs';
import Fastify from 'fastify';
import { expect, onTestFinished, test, vi } from 'vitest';
import { LightClient } from '../../dist/client.js';
import { AldbaranStateManager } from '../../dist/ethereumjs.js';
import * as aldbaran from '../../dist/index.js';
import { resolveSettings } from '../../dist/pleiades/options.js';
import { follow, publish } from '../../dist/replica.js';
import { usableCpus } from '../../dist/runtime/machine.js';
import { proofRoutes, serve } from '../../dist/server.js';
import { LIMIT_RULES, resolveLimits } from '../../dist/service/http/limits.js';
import { sync } from '../../dist/sync.js';
import { MemoryStore } from '../replica/memory-bucket.js';
import { followOnce, publishOnce } from '../replica/support.js';
import { keyOf, openHistory, puts, startServer } from '../service/support.js';
import { scratchDirectory } from '../support/scratch.js';
import { openStore } from '../support/stores.js';
import { collect, newPath, openReader } from '../sync/support.js';

const { check, compact, Hyades, importState, inspect, Pleiades } = aldbaran;
const MIB = 2 ** 20;
const key = keyOf(1);
const HASH = { hash: 'blake2s' };
const RANGE = { start: new Uint8Array(32), end: new Uint8Array(32).fill(0xff), limit: Infinity };

/** A call names all its options when it refuses one, so a new option is tried as undefined without being listed here. */
async function optionsOf(call) {
  const error = await (async () => call({ noSuchOption: 1 }))().catch((refusal) => refusal);
  expect(error.message).toMatch(/no option "noSuchOption"; it takes /);
  return error.message.split('it takes ')[1].split(', ');
}

/** `run(options)` returns what the call did. Options are tried one by one, as one may hide another's effect. */
async function expectSame(run, defaults, { required = [], names = run } = {}) {
  const optional = (await optionsOf(names)).filter((name) => !required.includes(name));
  expect(optional).toEqual(expect.arrayContaining(Object.keys(defaults)));
  const warn = vi.spyOn(process, 'emitWarning').mockImplementation(() => {});
  onTestFinished(() => warn.mockRestore());
  const outcome = async (options) => (warn.mockClear(), { result: await run(options), warnings: [...warn.mock.calls] });
  const expected = await outcome({});
  const unset = Object.fromEntries(optional.map((name) => [name, undefined]));
  for (const options of [unset, ...Object.entries(defaults).map((entry) => Object.fromEntries([entry]))]) {
    expect(await outcome(options), `${run} with ${Object.keys(options)}`).toEqual(expected);
  }
}

async function threeVersions(context) {
  const store = await openHistory(context);
  await store.commit(puts(5, 'a'), puts(3, 'b'), puts(9, 'c'));
  return { ...store, history: await openReader(store.directory) };
}

async function using(opening, use) {
  const opened = await opening;
  try {
    return await use(opened);
  } finally {
    await opened.close();
  }
}

const STORE_DEFAULTS = {
  ...HASH,
  threads: usableCpus(),
  subtreeBits: 'auto',
  backend: 'auto',
  snapshotEvery: 'auto',
  journalEvery: 'manual',
  keepValues: false,
  rollbackDepth: 0,
  maxPinnedBytes: 1024 * MIB,
  kernel: 'auto',
  prefetch: true,
  hugePages: true,
  pinThreads: false,
};

test('Pleiades.open', async () => {
  const directory = scratchDirectory();
  // The warning of a missing addon comes once in a process.
  resolveSettings({});
  await expectSame(resolveSettings, STORE_DEFAULTS);
  for (const other of [{}, { journalEvery: { versions: 1 } }, { snapshotEvery: 'manual' }]) {
    await expectSame((options) => resolveSettings({ ...options, ...other, directory }), STORE_DEFAULTS);
  }
  const retain = (options) => resolveSettings({ directory, retain: { ...options, versions: 3 } }).retain;
  await expectSame(retain, { keep: [] });
  for (const name of ['snapshotEvery', 'journalEvery']) {
    const cadence = { versions: 2, ms: undefined, writes: undefined };
    expect(resolveSettings({ directory, [name]: cadence })[name]).toStrictEqual({ versions: 2 });
  }
});

test("with journalEvery: 'manual', each version still becomes durable", async (context) => {
  const state = await openStore(context, { directory: scratchDirectory(), journalEvery: 'manual' });
  for (let i = 0; i < 3; i++) await state.commit();
  await vi.waitFor(() => expect(state.durableVersion).toBe(3), { timeout: 60_000 });
});

test('commits, views and the reads of each state', async (context) => {
  const { state, history, commits } = await threeVersions(context);
  for (const source of [state, await history.at()]) {
    await expectSame((options) => source.view(options).root(), { version: 4 });
    await expectSame((options) => source.view().root(options), { version: 4 });
    await expectSame((options) => source.proveRange(options), RANGE);
    const unset = { version: undefined, root: undefined, hash: undefined, signal: undefined };
    for (const options of [unset, { ...commits[3], ...HASH }]) {
      expect(await source.prove(key, options)).toEqual(await source.prove(key));
    }
  }
  for (const block of [() => state, () => state.view()]) {
    await expectSame(
      (options) =>
        block()
          .commit(options)
          .finally(() => state.rollback(3)),
      { version: 4 },
    );
  }
});

test('Hyades', async (context) => {
  const { directory, history, commits } = await threeVersions(context);
  const open = (options) => using(Hyades.open({ ...options, directory }), (opened) => opened.prove(key));
  await expectSame(open, { ...HASH, cacheBytes: 128 * MIB, maxOpenFiles: 64, maxRebuildWrites: 2 ** 20 });
  const newest = { version: 3 };
  for (const call of ['get', 'has', 'prove']) await expectSame((options) => history[call](key, options), newest);
  for (const call of ['getMany', 'proveMany']) await expectSame((options) => history[call]([key], options), newest);
  await expectSame(async (options) => (await history.at(options)).root, commits[3]);
  await expectSame((options) => history.versions(options), { from: 0, to: 3, limit: Infinity });
  await expectSame((options) => history.proveRange(options), { ...RANGE, ...newest });
  await expectSame((options) => history.proveChanges(1, 3, options), { maxChanges: Infinity });
  await expectSame((options) => history.proveChangePage(1, 3, options), RANGE);
  await expectSame((options) => collect(history.entries(options)), newest);
  await expectSame((options) => collect(history.diff(1, 3, options)), {});
  await expectSame((options) => collect(history.keyHistory(key, options)), { from: 1, to: 3 });
  const past = await history.at();
  await expectSame((options) => collect(past.entries(options)), {});
  await expectSame((options) => collect(past.chunks(options)), { ...RANGE, limit: 4096 });
});

test('check, compact and importState', async (context) => {
  const { directory, state, history, commits } = await threeVersions(context);
  await state.close();
  await expectSame((options) => check(directory, options), { ...HASH, threads: 1 });
  const compactCopy = (options) => {
    const copy = newPath();
    cpSync(directory, copy, { recursive: true });
    return compact(copy, options);
  };
  await expectSame(compactCopy, { ...HASH, before: 0, keep: [], compress: false, threads: 1 });
  const chunks = await collect((await history.at()).chunks());
  await expectSame((options) => importState(newPath(), { ...options, ...commits[3], chunks }), HASH);
});

test('the verifiers', async (context) => {
  const { state, history, commits } = await threeVersions(context);
  const [oldRoot, root] = [commits[1].root, commits[3].root];
  const proofOf = async (proving) => (await proving).proof;
  const [proof, rangeProof] = [await proofOf(state.prove(key)), await proofOf(state.proveRange())];
  const pageProof = await proofOf(history.proveChangePage(1, 3));
  const verifiers = { ...aldbaran };
  for (const [name, ...given] of [
    ['hashKey', key],
    ['hashValue', key],
    ['verifyInclusion', root, key, state.getSync(key), proof],
    ['verifyExclusion', root, keyOf(99), await proofOf(state.prove(keyOf(99)))],
    ['verifyKey', root, key, proof],
    ['verifyMany', root, [key], await proofOf(state.proveMany([key]))],
    ['verifyRange', root, {}, rangeProof],
    ['verifyChanges', oldRoot, root, await proofOf(history.proveChanges(1, 3))],
    ['verifyChangePage', oldRoot, root, {}, pageProof],
    ['applyWitness', root, await state.view().witness(), { version: 4, writes: [] }],
  ]) {
    await expectSame((options) => verifiers[name](...given, options), HASH);
  }
  await expectSame((range) => aldbaran.verifyRange(root, range, rangeProof), RANGE);
  await expectSame((range) => aldbaran.verifyChangePage(oldRoot, root, range, pageProof), RANGE);
});

test('the server', async (context) => {
  const { directory } = await threeVersions(context);
  const routes = { ...HASH, cacheBytes: 128 * MIB, workers: 2, limits: {}, cors: [] };
  const [path, headers] = ['/v1/versions', { origin: 'https://example.org' }];
  const serveOnce = (options) =>
    using(serve({ ...options, directory, port: 0 }), async ({ url }) => {
      const response = await fetch(url + path, { headers });
      return [new URL(url).hostname, response.status, [...response.headers.keys()], await response.text()];
    });
  await expectSame(serveOnce, { ...routes, host: '127.0.0.1', graceMs: 10_000, trustProxy: [] });
  async function register(options) {
    const app = Fastify();
    onTestFinished(() => app.close().catch(() => {}));
    await app.register(proofRoutes, { ...options, directory });
    return (await app.inject({ url: path, headers })).json();
  }
  await expectSame(register, {});
  await expectSame(resolveLimits, Object.fromEntries(LIMIT_RULES.map(([name, { preset }]) => [name, preset])));
});

test('the light client and sync', async (context) => {
  const { directory, commits } = await threeVersions(context);
  const { url } = await startServer(directory, { workers: 0 });
  const link = { ...HASH, timeoutMs: 30_000, headers: {}, fetch };
  const read = (options) => new LightClient({ ...options, url }).getMany(commits[3], [key]);
  await expectSame(read, { ...link, maxResponseBytes: 32 * MIB, keysPerRequest: 1000 });
  const client = new LightClient({ url });
  await expectSame((options) => client.get(commits[3], key, options), {});
  await expectSame((options) => client.changes(commits[1], commits[3], options), {});
  await expectSame((range) => client.range(commits[3], range), RANGE);
  await expectSame((range) => collect(client.entries(commits[3], range)), RANGE);
  await expectSame((range) => collect(client.diff(commits[1], commits[3], range)), RANGE);
  const fetchState = (options) => sync({ ...options, ...commits[3], urls: [url], directory: newPath() });
  await expectSame(fetchState, { ...link, giveUpMs: 30_000 });
});

test('publish and follow', async (context) => {
  const { directory } = await threeVersions(context);
  const run = { bucket: 'aldbaran', pollMs: 100, timeoutMs: 5000, giveUpMs: 30_000 };
  const required = ['directory', 'nats', 'once'];
  let bucket;
  const publishAnew = (options) => publishOnce((bucket = new MemoryStore()), directory, options);
  await expectSame(publishAnew, { ...run, replicas: 1, takeOver: false }, { required, names: publish });
  await expectSame(
    (options) => followOnce(bucket, scratchDirectory(), options),
    { ...run, ...HASH },
    { required, names: follow },
  );
});

test('AldbaranStateManager.open', async () => {
  const open = vi.spyOn(Pleiades, 'open');
  onTestFinished(() => open.mockRestore());
  async function run(options) {
    const directory = scratchDirectory();
    const root = await using(AldbaranStateManager.open({ ...options, directory }), (manager) => manager.getStateRoot());
    const settings = { ...resolveSettings(open.mock.lastCall[0]), directory: undefined };
    return { root, settings, versions: (await inspect(directory)).versions };
  }
  await expectSame(run, { keepValues: true, snapshotEvery: 'auto', journalEvery: 'manual' });
  expect(await run({ maxReorgDepth: 128, common: undefined })).toEqual(await run({}));
});
