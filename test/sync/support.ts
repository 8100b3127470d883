import { join } from 'node:path';
import { expect, onTestFinished } from 'vitest';
import { check, Hyades } from '../../dist/index.js';
import { openHistory, puts, randomBlocks } from '../service/support.js';
import { hex } from '../support/model.js';
import { scratchDirectory } from '../support/scratch.js';

export const newPath = () => join(scratchDirectory(), 'new');

export async function collect(items) {
  const all = [];
  for await (const item of items) all.push(item);
  return all;
}

export async function openReader(directory, hash = undefined) {
  const history = await Hyades.open({ directory, hash });
  onTestFinished(() => history.close());
  return history;
}

/** A store of three versions, whose leaves are of all three. */
export async function openSource(context, keyCount, options = {}) {
  const changes = randomBlocks(keyCount, [Math.ceil(keyCount / 3), Math.ceil(keyCount / 4)], keyCount);
  return sourceOf(context, [puts(keyCount, 'first'), ...changes], options);
}

export async function sourceOf(context, blocks, options = {}) {
  const store = await openHistory(context, { snapshotEvery: { versions: 100 }, ...options });
  await store.commit(...blocks);
  const history = await openReader(store.directory, options.hash);
  const targetAt = (version) => ({ ...store.commits[version], hash: options.hash });
  const [past, target, model] = [await history.at(), targetAt(blocks.length), store.models[blocks.length]];
  return { ...store, history, past, target, targetAt, model };
}

/** The directory is a sound store of the model's state, and of no other version. */
export async function expectState(directory, { version, root, hash }, model) {
  const history = await openReader(directory, hash);
  expect(await history.versions()).toEqual([version]);
  expect(hex(await history.root())).toBe(hex(root));
  const lineOf = ({ key, value, version: leafVersion }) => `${hex(key)} ${hex(value)} ${leafVersion}`;
  expect((await collect(history.entries())).map(lineOf)).toEqual(model.sorted().map(lineOf));
  expect(await check(directory, { hash, threads: 1 })).toMatchObject({ keys: model.entries.size, versions: 1 });
}
