// What the writer tells its operator.
import { randomBytes } from 'node:crypto';
import { Registry } from 'prom-client';
import { expect, test } from 'vitest';
import { openWithFiles } from '../../dist/pleiades/pleiades.js';
import { registerPleiadesMetrics } from '../../dist/server.js';
import { systemFiles } from '../../dist/snapshot/directory/file-layer.js';
import { scratchDirectory } from '../support/scratch.js';
import { openStore } from '../support/stores.js';
import { keyOf, metricIn } from './support.js';

function metricsOf(state) {
  const registry = new Registry();
  registerPleiadesMetrics(state, registry);
  return async (name) => metricIn(await registry.metrics(), `aldbaran_pleiades_${name}`);
}

async function commit(state, count, valueBytes = 1) {
  for (let i = 0; i < count; i++) {
    state.put(keyOf(0), randomBytes(valueBytes));
    await state.commit();
  }
}

/** A store whose disk is full for the files that `isRefused` picks by path. */
async function openRefusing(context, isRefused, options = {}) {
  const full = Object.assign(new Error('no space'), { code: 'ENOSPC', syscall: 'link' });
  const link = (from, to) => (isRefused(to) ? Promise.reject(full) : systemFiles.link(from, to));
  const state = await openWithFiles(
    { directory: scratchDirectory(), threads: 1, ...options },
    { ...systemFiles, link },
  );
  context.onTestFinished(() => state.close().catch(() => {}));
  return state;
}

test('each commit counts once when it resolves, and once when it is on disk', async (context) => {
  const state = await openStore(context, { directory: scratchDirectory(), threads: 1, snapshotEvery: 'manual' });
  const metric = metricsOf(state);
  const counts = () => Promise.all(['commit', 'durable'].map((kind) => metric(`${kind}_duration_seconds_count`)));
  await commit(state, 3);
  expect(await counts()).toEqual([3, 0]);
  await state.flush();
  await state.snapshot();
  expect(await counts()).toEqual([3, 3]);
  await commit(state, 2);
  await state.rollback(4);
  expect(await counts()).toEqual([5, 5]);
  expect(await metric('commit_duration_seconds_bucket{le="600"}')).toBe(5);
  expect(await metric('durable_duration_seconds_bucket{le="+Inf"}')).toBe(5);
  const { commitLatency, durableLatency } = state.stats();
  expect(commitLatency.seconds).toBeGreaterThan(0);
  expect(durableLatency.seconds).toBeGreaterThan(commitLatency.seconds);
  await state.close();
  expect(await metric('stopped')).toBe(0);
});

test('a full disk shows as a stopped store', async (context) => {
  let isFull = false;
  const state = await openRefusing(context, () => isFull);
  const metric = metricsOf(state);
  await commit(state, 1);
  await state.snapshot();
  expect(await metric('stopped')).toBe(0);
  isFull = true;
  await commit(state, 1);
  await expect(state.snapshot()).rejects.toMatchObject({ code: 'DISK_FULL' });
  expect([await metric('stopped'), await metric('durable_duration_seconds_count')]).toEqual([1, 1]);
});

test('compactions are counted, and those that fail apart', async (context) => {
  let isFull = true;
  const state = await openRefusing(context, (path) => isFull && path.endsWith('.archive'), { retain: { versions: 2 } });
  const metric = metricsOf(state);
  const commitUntil = async (name) => {
    for (let i = 0; i < 200 && (await metric(name)) === 0; i++)
      await commit(state, 1, 2 ** 17).then(() => state.snapshot());
    expect(await metric(name)).toBeGreaterThan(0);
  };
  await commitUntil('failed_compactions_total');
  expect([await metric('compactions_total'), await metric('stopped')]).toEqual([0, 0]);
  isFull = false;
  await commitUntil('compactions_total');
  await state.close();
  expect(await metric('running_compactions')).toBe(0);
  expect(await metric('compaction_seconds_total')).toBeGreaterThan(0);
});
