import { expect, test } from 'vitest';
import { compactWithFiles } from '../../dist/snapshot/upkeep/compact.js';
import { CrashTest } from '../snapshot/crashes.js';
import { fuzzFiles } from '../snapshot/fuzz.js';
import { openHistory, range, Recording } from '../snapshot/support.js';
import { scratchDirectory } from '../support/scratch.js';

test.each(range(2, 9))('the file parsers survive 1,000 damaged stores, seed %i', async (seed) => {
  const outcomes = await fuzzFiles({ seed, rounds: 1000 });
  expect(outcomes.CORRUPT_FILE).toBeGreaterThan(1000);
  expect(process.memoryUsage().arrayBuffers).toBeLessThan(2 ** 28);
});

test.each(range(1, 12))('power cuts in a random run of snapshots, compactions and rollbacks, seed %i', async (seed) => {
  const directory = scratchDirectory();
  const crashes = new CrashTest(directory, { seed, mixes: 4 });
  const cadences =
    seed % 2
      ? { snapshotEvery: { versions: 1 + (seed % 3) } }
      : { journalEvery: { versions: 1 + (seed % 3) }, snapshotEvery: { versions: 5 } };
  const recording = await Recording.open({ seed, directory, files: crashes.files, ...cadences, keyCount: 16 });
  const { random, state } = recording;
  const history = await openHistory(directory);
  for (let round = 0; round < 6; round++) {
    crashes.allowed = () => [{ models: new Map(recording.models), atLeast: state.durableVersion ?? 0 }];
    await recording.grow(2 + random(6));
    const [models, versions] = [new Map(recording.models), await history.versions()];
    const [target, kept] = [0, 1].map(() => versions[random(versions.length)]);
    const current = { models, atLeast: recording.newest };
    if (random(2)) {
      crashes.allowed = () => [{ ...current, needed: [kept, ...versions.filter((version) => version >= target)] }];
      await compactWithFiles(directory, { before: target, keep: [kept], compress: random(2) === 0 }, crashes.files);
    } else {
      crashes.allowed = () => [
        { ...current, needed: versions },
        { models, atLeast: target, atMost: target },
      ];
      await recording.rollback(target);
    }
  }
  await state.close();
  expect((await crashes.verify()).length).toBeGreaterThan(20);
});
