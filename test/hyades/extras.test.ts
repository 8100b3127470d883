// Options that no call declares, for all that works on a store's files.
import { Registry } from 'prom-client';
import { expect, onTestFinished, test, vi } from 'vitest';
import { check, compact, Hyades, inspect, verifyChangePage, verifyChanges } from '../../dist/index.js';
import { follow, publish } from '../../dist/replica.js';
import { registerPleiadesMetrics, serve } from '../../dist/server.js';
import { Dialer } from '../../dist/service/replica/dialer.js';
import { keyOf, openHistory, randomBlocks, startServer } from '../service/support.js';

async function threeVersions(context) {
  const store = await openHistory(context, { snapshotEvery: { versions: 2 } });
  await store.commit(...randomBlocks(4, [150, 5, 60]));
  const history = await Hyades.open({ directory: store.directory });
  onTestFinished(() => history.close());
  return { ...store, history };
}

test('an option after the last argument is refused', async (context) => {
  const { directory, state, history } = await threeVersions(context);
  const [key, version, past] = [keyOf(0), { version: 1 }, await history.at()];
  const server = await startServer(directory);
  for (const call of [
    () => Hyades.open({ directory }, { hash: 'sha256' }),
    () => history.latest(version),
    () => history.root(undefined, version),
    () => history.get(key, {}, version),
    () => history.get(key, Promise.resolve(version)),
    () => history.proveRange({ version: 2 }, version),
    () => history.proveChangePage(1, 2, {}, { limit: 1 }),
    () => history.entries({}, version).next(),
    () => history.keyHistory(key, {}, { to: 1 }).next(),
    () => past.get(key, version),
    () => inspect(directory, version),
    () => check(directory, {}, { root: past.root }),
    () => compact(directory, {}, { before: 2 }),
    () => serve({ directory, port: 0 }, { cors: '*' }),
    () => server.close({ graceMs: 0 }),
    () => registerPleiadesMetrics(state, new Registry(), { prefix: 'node_' }),
    () => publish({ directory }, { once: true }),
    () => follow({ directory }, { once: true }),
  ]) {
    const refusal = { code: expect.stringMatching(/^INVALID_/), message: expect.stringMatching(/option|version/) };
    await expect(async () => call(), String(call)).rejects.toMatchObject(refusal);
  }
});

test("NATS's options on reconnecting have no effect, and say so", () => {
  const warn = vi.spyOn(process, 'emitWarning').mockImplementation(() => {});
  onTestFinished(() => warn.mockRestore());
  // Nothing is dialled until it is asked to.
  const dialerWith = (options) => new Dialer({ servers: 'nats://127.0.0.1:4222', ...options }, 1000);
  dialerWith({ reconnect: true, name: 'mine' });
  expect(warn).not.toHaveBeenCalled();
  dialerWith({ maxReconnectAttempts: 3 });
  expect(warn).toHaveBeenCalledWith(expect.stringMatching(/maxReconnectAttempts.*giveUpMs/), {
    code: 'ALDBARAN_IDLE_OPTION',
  });
});

test('the pages of changes that a refusal points to add up to all of them', async (context) => {
  const { history, commits } = await threeVersions(context);
  await expect(history.proveChanges(1, 3, { maxChanges: 7 })).rejects.toThrow(/proveChangePage/);
  const roots = [commits[1].root, commits[3].root];
  const paged = [];
  for (let start = new Uint8Array(32); start;) {
    const { proof } = await history.proveChangePage(1, 3, { start, limit: 7 });
    const { changes, next } = verifyChangePage(...roots, { start, limit: 7 }, proof);
    paged.push(...changes);
    start = next;
  }
  expect(paged.length).toBeGreaterThan(21);
  expect(paged).toEqual(verifyChanges(...roots, (await history.proveChanges(1, 3)).proof));
});
