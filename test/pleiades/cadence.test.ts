import { cpSync } from 'node:fs';
import { expect, test } from 'vitest';
import { inspect } from '../../dist/index.js';
import { Cadence } from '../../dist/pleiades/history/cadence.js';
import { keyOf, openHistory, Recording } from '../snapshot/support.js';
import { scratchDirectory } from '../support/scratch.js';

/** The versions at which the default cadence writes a tree, if the writer is killed after `killedAt`. */
function treesOf(count, writes, rowBytes, killedAt) {
  const trees = [];
  const open = () =>
    new Cadence({ snapshotEvery: 'auto', journalEvery: { versions: 1 } }, (withTree) => {
      cadence.restart(withTree);
      if (withTree) trees.push(version);
    });
  let [cadence, version] = [open(), 0];
  while (++version <= count) {
    cadence.noteCommit(version, version - 1, writes, rowBytes);
    if (version !== killedAt) continue;
    const commitOf = (_, index) => ({ commit: { writeEnd: (index + 1) * writes, journalEnd: (index + 1) * rowBytes } });
    (cadence = open()).resume(Array.from({ length: version - (trees.at(-1) ?? 0) }, commitOf));
  }
  return trees;
}

test.for([
  ['empty', 0, 0, 1024],
  ['tiny', 3, 200, 1024],
  ['large', 2 ** 16, 67 * 2 ** 16, 16],
  ['wide', 2 ** 14, 2 ** 22, 32],
  ['long-valued', 64, 2 ** 17, 64],
])('beside a journal, %s blocks get a tree at the same versions, killed or not', ([, writes, rowBytes, period]) => {
  for (const killedAt of [undefined, period - 1, period, period + 5]) {
    expect(treesOf(3 * period, writes, rowBytes, killedAt)).toEqual([period, 2 * period, 3 * period]);
  }
});

test('a store that was not closed goes on counting, and retain then prunes it', async () => {
  const options = { journalEvery: { versions: 1 }, retain: { versions: 2 } };
  const commit = async ({ state }, count) => {
    for (let i = 0; i < count; i++) await (state.put(keyOf(0), new Uint8Array(2 ** 20)), state.commit());
    await state.flush();
  };
  const first = await Recording.open(options);
  await commit(first, 5);
  const directory = scratchDirectory();
  cpSync(first.directory, directory, { recursive: true });
  const second = await Recording.open({ ...options, directory, snapshotEvery: 'auto' });
  await commit(second, 5);
  const history = await openHistory(directory);
  await expect.poll(() => history.versions(), { timeout: 30_000 }).toEqual([8, 9, 10]);
  expect((await inspect(directory)).versions).toBe(3);
});
