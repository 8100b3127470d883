// `history.blocks()` against the model, beside a writer, compactions and rollbacks.
import { cpSync } from 'node:fs';
import { describe, expect, test } from 'vitest';
import { compact, importState, Pleiades } from '../../dist/index.js';
import { Trail } from '../../dist/hyades/feed/trail.js';
import { inRepository } from '../cli/run.js';
import { keyOf, openHistory, puts, randomBlocks } from '../service/support.js';
import { hex, Model, seededRandom, stage, utf8 } from '../support/model.js';
import { scratchDirectory } from '../support/scratch.js';
import { BACKENDS, openStore } from '../support/stores.js';
import { collect, newPath, openReader } from '../sync/support.js';
import { expectReplay, span } from '../feed/support.js';

const CADENCES = [
  {},
  { snapshotEvery: { versions: 3 } },
  { journalEvery: { versions: 2 }, snapshotEvery: { versions: 4 } },
  { journalEvery: { versions: 1 } },
];
const SIZES = [40, 0, 300, 1, 0, 25, 60, 5, 9];
const unknown = { code: 'UNKNOWN_VERSION' };

async function filled(context, options = {}) {
  const store = await openHistory(context, options);
  await store.commit(...randomBlocks(5, SIZES, 80));
  return { ...store, history: await openReader(store.directory) };
}

const take = async (feed, count) => {
  const blocks = [];
  while (blocks.length < count) blocks.push((await feed.next()).value);
  return blocks;
};

describe.each(CADENCES)('with %j', (cadence) => {
  test.for(BACKENDS)('on %s the blocks replay to the roots, before and after compactions', async (backend, context) => {
    const { directory, history, models } = await filled(context, { ...cadence, backend });
    const replay = async (range, base) => expectReplay(await collect(history.blocks(range)), models[base].clone());
    expect(await replay({}, 0)).toEqual(span(1, 9));
    expect(await replay({ from: 4, to: 6 }, 3)).toEqual([4, 5, 6]);
    expect(await replay({ from: 10 }, 9)).toEqual([]);
    await compact(directory, { compress: true, threads: 1 });
    expect(await replay({ to: 99 }, 0)).toEqual(span(1, 9));
    await compact(directory, { before: 6, keep: [1], threads: 1 });
    expect(await replay({ from: 7 }, 6)).toEqual([7, 8, 9]);
    const rest = await collect(history.blocks());
    expect(expectReplay(rest, models[rest[0].version - 1].clone()).slice(-3)).toEqual([7, 8, 9]);
    const acrossGap = history.blocks({ from: 1 });
    expect((await acrossGap.next()).value.version).toBe(1);
    await expect(acrossGap.next()).rejects.toMatchObject(unknown);
    await expect(history.blocks({ from: 3 }).next()).rejects.toMatchObject(unknown);
  });

  test('it follows, and a rollback ends it with the newest version that stands', async (context) => {
    const { history, commit, state, models } = await filled(context, cadence);
    const [feed, behind, ahead] = [{}, {}, { from: 9 }].map((range) => history.blocks({ ...range, follow: true }));
    const waiting = take(feed, 11);
    await commit(puts(3, 'a'), puts(2, 'b'));
    expect(expectReplay(await waiting, new Model())).toEqual(span(1, 11));
    await Promise.all([take(behind, 5), take(ahead, 1)]);
    await state.rollback(5);
    await commit(...randomBlocks(6, Array(8).fill(4)));
    for (const ended of [feed, ahead])
      await expect(ended.next()).rejects.toMatchObject({ code: 'ROLLED_BACK', version: 5 });
    expect(expectReplay(await take(behind, 8), models[5].clone())).toEqual(span(6, 13));
  });
});

test('a rollback is seen although the new branch comes to the same root', async (context) => {
  const { directory, commit, state } = await openHistory(context);
  await commit(puts(3, 'a'), [{ key: utf8('brief'), value: utf8('x') }], [{ key: utf8('brief') }]);
  const feed = (await openReader(directory)).blocks({ follow: true });
  await take(feed, 3);
  await state.rollback(1);
  await commit([], [], []);
  await expect(feed.next()).rejects.toMatchObject({ code: 'ROLLED_BACK', version: 1 });
});

test('a wait ends with `to`, the signal or the history, and options are checked', async (context) => {
  const directory = scratchDirectory();
  const state = await openStore(context, { directory, threads: 1, hash: 'sha256' });
  const history = await openReader(directory);
  expect(await collect(history.blocks())).toEqual([]);
  const bounded = collect(history.blocks({ follow: true, to: 15 }));
  for (const version of [0, 10, 20]) await state.commit({ version });
  expect((await bounded).map(({ version }) => version)).toEqual([0, 10]);
  const waiting = (options) => history.blocks({ from: 21, follow: true, ...options }).next();
  await expect(waiting({ signal: AbortSignal.timeout(20) })).rejects.toMatchObject({ name: 'TimeoutError' });
  for (const bad of [{ follow: 1 }, { to: 3 }, { form: 1 }])
    await expect(waiting(bad)).rejects.toMatchObject({ code: 'INVALID_ARGUMENT' });
  const closed = waiting({}).catch((error) => error);
  await history.close();
  expect(await closed).toMatchObject({ code: 'CLOSED' });
});

test('an imported state is no block, and the feed starts after it', async (context) => {
  const { history, commits } = await filled(context);
  const directory = newPath();
  await importState(directory, { ...commits[3], chunks: (await history.at({ version: 3 })).chunks() });
  const [state, copy] = [await openStore(context, { directory, threads: 1 }), await openReader(directory)];
  expect(await collect(copy.blocks())).toEqual([]);
  for await (const { version, writes } of history.blocks({ from: 4 })) {
    stage(state, writes);
    await state.commit({ version });
  }
  await state.snapshot();
  expect((await collect(copy.blocks())).map(({ version, root }) => ({ version, root }))).toEqual(commits.slice(4));
  for (const from of [0, 3]) await expect(copy.blocks({ from }).next()).rejects.toMatchObject(unknown);
});

test('a large block is read in parts, across a compaction, and not across a rollback', async (context) => {
  const directory = scratchDirectory();
  const state = await openStore(context, { directory, threads: 1 });
  await state.commit();
  for (let i = 0; i < 150; i++) state.put(keyOf(i % 140), Buffer.alloc(2 ** 18, i));
  await state.commit();
  await state.snapshot();
  const [{ writes }] = await collect((await openReader(directory)).blocks({ from: 2 }));
  const expected = span(10, 149)
    .map((i) => `${hex(keyOf(i % 140))} ${i}`)
    .sort();
  const lines = () => Array.from(writes, ({ key, value }) => `${hex(key)} ${value[0]}`).sort();
  expect(lines()).toEqual(expected);
  await compact(directory, { compress: true, threads: 1 });
  expect(lines()).toEqual(expected);
  await state.rollback(1);
  expect(lines).toThrow(expect.objectContaining({ code: 'ROLLED_BACK' }));
});

test('files of format 1 give their blocks', async () => {
  const directory = scratchDirectory();
  cpSync(inRepository('test/fixtures/release-0.1/plain'), directory, { recursive: true });
  const history = await openReader(directory);
  await using state = await Pleiades.open({ hash: history.hash, threads: 1 });
  const versions = [];
  for await (const { version, root, writes } of history.blocks()) {
    stage(state, writes);
    expect(await state.commit({ version })).toEqual({ version, root });
    versions.push(version);
  }
  expect(versions).toEqual(await history.versions());
});

test.for([1, 2])(
  'a reader that undoes what it is told to ends with the writer, beside its compactions (seed %i)',
  async (seed, context) => {
    const [directory, random] = [scratchDirectory(), seededRandom(seed)];
    const state = await openStore(context, {
      directory,
      threads: 1,
      journalEvery: { versions: 3 },
      snapshotEvery: { versions: 7 },
    });
    const history = await openReader(directory);
    const [models, last] = [[new Model()], 1000];
    const lastApplied = () =>
      models.length > 1 ? { version: models.length - 1, root: models.at(-1).root() } : undefined;
    const reading = async () => {
      for (;;) {
        try {
          for await (const block of history.blocks({ after: lastApplied(), to: last, follow: true })) {
            const model = models.at(-1).clone();
            expectReplay([block], model);
            models.push(model);
          }
          return;
        } catch (error) {
          if (error.code !== 'ROLLED_BACK') throw error;
          models.length = (error.version ?? models.length - 2) + 1;
        }
      }
    };
    const writing = async () => {
      for (let round = 0; round < 12; round++) {
        for (const writes of randomBlocks(100 * seed + round, [5, 3, 8, 2, 4], 30)) {
          stage(state, writes);
          await state.commit();
        }
        await state.flush();
        if (round % 3 === 2) await compact(directory, { compress: true, threads: 1 });
        if (round > 0) await state.rollback(state.latest.version - random(5));
      }
      return state.commit({ version: last });
    };
    const [, { root }] = await Promise.all([reading(), writing().finally(() => state.flush())]);
    expect(models.at(-1).root()).toEqual(root);
  },
);

test('a trail that has been thinned names a version that stands, and the newest one for a recent fork', () => {
  const hashOf = (number) => Uint8Array.of(number >> 16, number >> 8, number, ...Array(29).fill(0));
  const [trail, count] = [new Trail(), 300_000];
  const fileOf = (sequence, fork) => {
    const id = hashOf(sequence > fork ? 0 : sequence);
    return { sequence, id, hasTree: true, commits: [{ version: sequence, root: id }] };
  };
  for (let version = 1; version <= count; version++) {
    const record = fileOf(version, count);
    trail.add({ record, commit: record.commits[0] });
  }
  const verdict = (fork) => {
    const catalog = {
      count,
      through: 0,
      vouch() {},
      recordOf: (at) => fileOf(at, fork),
      recordAt: (at) => fileOf(at + 1, fork),
    };
    try {
      return trail.check({ catalog });
    } catch (error) {
      return error.version;
    }
  };
  expect([count, count - 2 ** 17, 1001, 1002].map(verdict)).toEqual([undefined, count - 2 ** 17, 1001, 1001]);
});

test('with `after`, a rollback is noticed before the first block, and one that came earlier', async (context) => {
  const { history, commits, state, commit } = await filled(context);
  const [old, waiting] = [
    commits[9],
    history
      .blocks({ after: commits[9], follow: true })
      .next()
      .catch((error) => error),
  ];
  await state.rollback(7);
  expect(await waiting).toMatchObject({ code: 'ROLLED_BACK', version: 7 });
  await commit(puts(1, 'a'), puts(1, 'b'), []);
  await expect(history.blocks({ after: old }).next()).rejects.toMatchObject({
    code: 'ROLLED_BACK',
    version: undefined,
  });
  expect((await collect(history.blocks({ after: commits[9] }))).map(({ version }) => version)).toEqual([10]);
  await expect(history.blocks({ after: old, from: 1 }).next()).rejects.toMatchObject({ code: 'INVALID_ARGUMENT' });
});
