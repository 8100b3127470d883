// The paths that only large snapshots take: aligned streams, direct writes, and streams of many pages.
import { expect, test } from 'vitest';
import { compact, Pleiades, verifyInclusion } from '../../dist/index.js';
import { readFooter } from '../../dist/snapshot/format/footer.js';
import { withFile } from '../../dist/snapshot/directory/readable-file.js';
import { verifyFile } from '../../dist/snapshot/writer/mirror.js';
import { digest, Model, seededRandom } from '../support/model.js';
import { scratchDirectory } from '../support/scratch.js';
import { keyOf, openHistory, range, snapshotPath } from '../snapshot/support.js';

test('big and small streams and a big journal are written, resumed, rolled back and archived', async () => {
  const random = seededRandom(1);
  // Keys of one partition alone make a big stream of a small state.
  const crowded = range(0, 350_000)
    .map(keyOf)
    .filter((key) => {
      const [first, second] = digest('sha256', key);
      return first === 7 && second < 64;
    });
  const keys = [...crowded, ...range(-50, -1).map(keyOf)];
  const options = { directory: scratchDirectory(), hash: 'sha256', threads: 2, snapshotEvery: { versions: 2 } };
  const [model, models] = [new Model('sha256'), []];
  let state = await Pleiades.open(options);
  for (const [version, count] of [
    [1, keys.length],
    [2, keys.length],
    [3, 3],
    [4, 0],
    [5, 200],
    [6, 9],
  ]) {
    const writes = range(1, count).map((index) => ({
      key: keys[version < 3 ? index - 1 : random(keys.length)],
      value: new Uint8Array(1000).fill(version + index),
    }));
    for (const { key, value } of writes) state.put(key, value);
    await state.commit();
    models[version] = model.commit(version, writes).clone();
    expect(await state.get(keys[0])).toEqual(model.get(keys[0]));
  }
  await state.snapshot();
  const footer = withFile(snapshotPath(options.directory, 1), readFooter);
  expect(Math.max(...footer.lengths)).toBeGreaterThan(32 * 1024);
  for (const [version, shouldCompact] of [
    [5, false],
    [4, true],
    [1, false],
  ]) {
    await state.close();
    if (shouldCompact) await compact(options.directory, { compress: true });
    state = await Pleiades.open(options);
    await state.rollback(version);
    const root = models[version].root();
    expect(state.latest).toEqual({ version, root });
    const history = await openHistory(options.directory);
    for (const key of keys.filter((_, index) => index % 10 === 0)) {
      expect(
        verifyInclusion(root, key, models[version].get(key), (await history.prove(key)).proof, { hash: 'sha256' }),
      ).toBe(true);
    }
  }
  await state.close();
  expect((await verifyFile(snapshotPath(options.directory, 1))).bytes).toBeGreaterThan(350_000);
});
