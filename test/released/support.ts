import { expect } from 'vitest';
import { check, compact, inspect } from '../../dist/index.js';
import { expectVersions, keyOf, openHistory, range, Recording } from '../snapshot/support.js';
import { Model } from '../support/model.js';
import { blockOf, STORES } from './stores.mjs';

export function modelsOf(name) {
  const { hash, versions } = STORES[name];
  const models = new Map();
  for (const version of range(1, versions.at(-1))) {
    models.set(version, (models.get(version - 1)?.clone() ?? new Model(hash)).commit(version, blockOf(version)));
  }
  return models;
}

export async function expectWhole(directory, models, versions) {
  const history = await openHistory(directory);
  await expectVersions(history, models, versions);
  await history.close();
  expect((await check(directory, { root: models.get(versions.at(-1)).root() })).versions).toBe(versions.length);
}

/** Takes a store of release 0.1 through all that can change it. `afterStep(models, versions)` may check copies of it. */
export async function expectCarriesOn(name, directory, options, afterStep = () => {}) {
  let { versions } = STORES[name];
  const models = modelsOf(name);
  await expectWhole(directory, models, versions);
  expect(new Set((await inspect(directory)).files.map(({ format }) => format))).toEqual(new Set([1]));
  const recording = Object.assign(await Recording.open({ directory, hash: STORES[name].hash, ...options }), { models });
  const settle = async (kept) => {
    versions = kept;
    await expectWhole(directory, recording.models, versions);
    const model = recording.models.get(recording.newest);
    for (const key of range(0, 12).map(keyOf)) expect(await recording.state.get(key)).toEqual(model.get(key));
    await afterStep(recording.models, versions);
  };
  const grow = async () => settle([...versions, ...range(recording.newest + 1, (await recording.grow(3)).newest)]);
  const rollBackTo = async (target) => {
    await recording.rollback(target);
    // It brings back the dropped versions that it replays.
    const replayed = target % 3 === 0 ? [] : range(target - (target % 3), target).filter((version) => version > 0);
    await settle([...new Set([...versions, ...replayed])].filter((version) => version <= target).sort((a, b) => a - b));
  };
  await settle(versions);
  await grow();
  await rollBackTo(6);
  await rollBackTo(5);
  await grow();
  await compact(directory, { before: 7, keep: [5], compress: true });
  await settle([5, 7, 8]);
  await recording.reopen();
  await grow();
  await recording.state.close();
}
