import { expect, test } from 'vitest';
import { check, compact } from '../../dist/index.js';
import { systemFiles } from '../../dist/snapshot/directory/file-layer.js';
import { expectVersions, keyOf, openHistory, range, Recording, warningsOf } from '../snapshot/support.js';
import { seededRandom } from '../support/model.js';
import { OTHER_NETWORK, remoteLibrary, skipWithoutNamespaces, smallDisk } from '../support/namespaces.js';
import { scratchDirectory } from '../support/scratch.js';

test.for(range(1, 4))(
  'on a disk that keeps filling up, nothing durable is lost and the store opens, seed %i',
  async (seed, context) => {
    const disk = await smallDisk(context, 32 * 2 ** 20);
    const { directory } = disk;
    const retain = seed % 2 ? { versions: 6 } : undefined;
    const recording = await Recording.open({
      seed,
      directory,
      files: systemFiles,
      retain,
      journalEvery: seed > 2 ? { versions: 1 } : undefined,
      snapshotEvery: { versions: seed },
    });
    const { random } = await recording.grow(2);
    const [history, warnings] = [await openHistory(directory), warningsOf()];
    const recent = async () => (await history.versions()).slice(-4).at(-1 - random(2)) ?? recording.newest;
    const actions = {
      async commit() {
        for (let left = 1 + random(4); left > 0; left--) {
          await recording.commit([{ key: keyOf(random(20)), value: new Uint8Array(random(100_000)).fill(left) }]);
        }
        await recording.state.snapshot();
      },
      rollback: async () => recording.rollback(await recent()),
      compaction: async () =>
        compact(directory, { before: Math.max((await recent()) - 3, 0), compress: random(4) === 0 }),
    };
    const outcomes = new Set();
    for (let round = 0; round < 120; round++) {
      disk.leave([0, 4096 * random(8), 4096 * random(128), 2 ** 20 * (1 + random(4))][random(4)]);
      const name = ['commit', 'commit', 'rollback', 'compaction'][random(4)];
      const durable = recording.newest;
      const error = await actions[name]().then(
        () => undefined,
        (failure) => failure,
      );
      outcomes.add(`${name} ${error ? 'refused' : 'done'}`);
      if (!error || (name === 'compaction' && retain && error.code === 'LOCKED')) continue;
      expect(error.code, error.stack).toBe('DISK_FULL');
      await recording.state.close().catch(() => {});
      recording.state = undefined;
      await recording.reopen();
      const { version, root } = recording.state.latest;
      expect(name === 'commit' ? Math.min(version, durable) : version, `after a refused ${name}`).toBe(durable);
      expect(root).toEqual(recording.models.get(version).root());
      recording.models = new Map([...recording.models].filter(([kept]) => kept <= version));
    }
    await recording.state.close();
    await check(directory, { root: recording.models.get(recording.newest).root() });
    await expectVersions(history, recording.models, await history.versions());
    expect([...outcomes]).toEqual(
      expect.arrayContaining(['commit done', 'commit refused', 'rollback done', 'compaction refused']),
    );
    for (const { code, message } of warnings) expect(code, message).toBe('DISK_FULL');
  },
);

test('writers that race from several namespaces, and are killed, never write at once', async (context) => {
  skipWithoutNamespaces(context);
  const [directory, random] = [scratchDirectory(), seededRandom(1)];
  const start = (index) =>
    remoteLibrary(directory, {
      prefix: index === 0 ? [] : OTHER_NETWORK,
      env: index === 2 ? { ALDBARAN_NO_NATIVE: '1' } : {},
    });
  const writers = range(0, 2).map(start);
  const commit =
    '(state.put(Uint8Array.of(1), require("node:crypto").randomBytes(9)), await state.commit(), await state.snapshot(), state.durableVersion)';
  const wins = [0, 0, 0];
  let durable = 0;
  for (let round = 0; round < 150; round++) {
    // A head start goes round, as the one without the addon is slower to lock.
    const answers = await Promise.all(
      writers.map((writer, index) =>
        new Promise((resolve) => setTimeout(resolve, index === round % 3 ? 0 : random(40))).then(() => writer.open()),
      ),
    );
    expect(answers.map(({ code, value }) => code ?? value).sort()).toEqual([durable, 'LOCKED', 'LOCKED']);
    const index = answers.findIndex(({ code }) => !code);
    wins[index]++;
    const compactions = writers
      .filter((_, other) => other !== index)
      .map((other) => other.run(`lib.compact(directory, { before: ${Math.max(durable - 2, 0)} })`));
    for (let left = 2 + random(3); left > 0; left--)
      expect(await writers[index].run(commit)).toEqual({ value: ++durable });
    if (random(2)) expect((await writers[index].run(`state.rollback(${--durable})`)).value.version).toBe(durable);
    for (const { code, message } of await Promise.all(compactions))
      expect([undefined, 'LOCKED', 'ROLLED_BACK'], message).toContain(code);
    if (random(4) > 0) await writers[index].run('state.close()');
    else await writers[index].kill().then(() => (writers[index] = start(index)));
  }
  expect(Math.min(...wins)).toBeGreaterThan(0);
  expect((await check(directory)).latest.version).toBe(durable);
});
