import { expect, test, vi } from 'vitest';
import { check, compact, Hyades, inspect } from '../../dist/index.js';
import { PassingFailure } from '../../dist/service/replica/bucket.js';
import { seededRandom, SUITES } from '../support/model.js';
import { scratchDirectory } from '../support/scratch.js';
import { BACKENDS } from '../support/stores.js';
import { MemoryStore } from '../replica/memory-bucket.js';
import {
  copyOf,
  eventually,
  expectedObjects,
  expectMirror,
  failure,
  filesOf,
  followOnce,
  inBackground,
  openWriter,
  published,
  publishOnce,
} from '../replica/support.js';

const summary = (events) => events.map(({ type, version }) => `${type} ${version}`);

async function mirrored(context, commits) {
  const { writer, store } = await published(context, commits);
  const mirror = scratchDirectory();
  await followOnce(store, mirror);
  return { writer, store, mirror };
}

const cases = [
  ...BACKENDS.map((backend, index) => ({ backend, hash: SUITES[index], seed: index + 1 })),
  { backend: 'auto', hash: 'blake2s', seed: 3, journalEvery: { versions: 1 }, snapshotEvery: { versions: 7 } },
];

test.for(cases)(
  'followers of any lag end with the bytes of the writer: $backend, $hash, $journalEvery',
  async (options, context) => {
    const random = seededRandom(options.seed);
    const writer = await (await openWriter(context, { snapshotEvery: { versions: 2 }, ...options })).commit(3);
    const store = new MemoryStore();
    const mirrors = [1, 3, 7].map((lag) => ({ lag, directory: scratchDirectory() }));
    for (let step = 1; step <= 21; step++) {
      for (let changes = 1 + random(2); changes > 0; changes--) {
        const history = await Hyades.open({ directory: writer.directory });
        const versions = await history.versions().finally(() => history.close());
        const version = versions[random(versions.length)];
        const choice = random(5);
        if (choice === 0) await writer.rollback(version);
        else if (choice === 1)
          await compact(writer.directory, { before: version, keep: random(2) ? [versions[0]] : [] });
        else await writer.commit(1 + random(4));
      }
      await publishOnce(store, writer.directory);
      expect(store.names).toEqual(await expectedObjects(writer.directory));
      for (const { directory } of mirrors.filter(({ lag }) => step % lag === 0)) {
        const { latest } = await followOnce(store, directory);
        expect(latest).toEqual(writer.state.latest);
        await expectMirror(directory, writer);
      }
    }
  },
);

test('a standby resumes from journal files alone, and takes over', async (context) => {
  const options = { journalEvery: { versions: 1 } };
  const { writer, store } = await published(context, 5, options);
  const [standby, mirror] = [scratchDirectory(), scratchDirectory()];
  for (const directory of [standby, mirror]) await followOnce(store, directory);
  expect((await inspect(standby)).files.map(({ hasTree }) => hasTree)).toEqual(Array(5).fill(false));
  const successor = await openWriter(context, { ...options, directory: standby, models: writer.models, seed: 2 });
  await (await successor.commit(2)).state.snapshot();
  await publishOnce(store, standby, { takeOver: true });
  expect((await followOnce(store, mirror)).files).toBe(3);
  await expectMirror(mirror, successor);
});

test('running ones report commits, rollbacks and compactions, and a reader sees them', async (context) => {
  const writer = await (await openWriter(context)).commit(1);
  const [store, mirror] = [new MemoryStore(), scratchDirectory()];
  const follower = inBackground((options) => followOnce(store, mirror, options));
  await eventually(() => expect(follower.events[0].reason).toMatch(/Nothing is published/));
  const publisher = inBackground((options) => publishOnce(store, writer.directory, options));
  const history = await Hyades.open({ directory: mirror });
  const expectNews = (news) =>
    eventually(() => expect([publisher, follower].map(({ events }) => summary(events).at(-1))).toEqual([news, news]));
  await writer.commit(4);
  await expectNews('advanced 5');
  await writer.rollback(3);
  await expectNews('rolledBack 3');
  expect(await history.versions()).toEqual([1, 2, 3]);
  await compact(writer.directory, { before: 2 });
  await expectNews('compacted 2');
  expect(await history.versions()).toEqual([2, 3]);
  await history.close();
  await eventually(async () => expect(store.names).toEqual(await expectedObjects(writer.directory)));
  expect(await follower.stop()).toMatchObject({ latest: writer.state.latest, files: 6 });
  await expectMirror(mirror, writer);
});

test('a commit costs the same requests however long the chain is', async (context) => {
  const counts = [];
  for (const length of [2, 30]) {
    const { writer, store, mirror } = await mirrored(context, length);
    await writer.commit(2);
    const steps = [];
    const onStep = (kind) => kind.startsWith('read') || steps.push(kind);
    expect((await publishOnce(store, writer.directory, { onStep })).files).toBe(2);
    expect((await followOnce(store, mirror, { onStep })).files).toBe(2);
    counts.push(steps.length);
  }
  expect(counts[1]).toBe(counts[0]);
});

test('a late follower starts from the archive, and progress adds up', async (context) => {
  const { writer, store } = await mirrored(context, 30);
  await compact(writer.directory, { before: 29 });
  await publishOnce(store, writer.directory);
  expect(store.names).toHaveLength(3);
  const [late, reports] = [scratchDirectory(), []];
  const result = await followOnce(store, late, { onProgress: (progress) => reports.push(progress) });
  const { bytes } = await inspect(writer.directory);
  expect(result).toEqual({ latest: writer.state.latest, files: 2, bytes });
  expect(reports.at(-1)).toEqual({ phase: 'copying', done: bytes, total: bytes });
  await expectMirror(late, writer);
});

test('a standby resumes only after its follower ends, and the old writer then follows it', async (context) => {
  const { writer, store, mirror } = await mirrored(context, 4);
  await writer.commit(3);
  await expect(followOnce(store, writer.directory)).rejects.toMatchObject(failure('LOCKED'));
  await writer.state.close();

  const isAsking = vi.fn();
  const follower = inBackground((options) => followOnce(store, mirror, { ...options, onStep: isAsking }));
  await eventually(() => expect(isAsking).toHaveBeenCalled());
  await expect(openWriter(context, { directory: mirror })).rejects.toMatchObject(failure('LOCKED'));
  await expect(followOnce(store, mirror)).rejects.toMatchObject(failure('LOCKED'));
  await follower.stop();

  const standby = await openWriter(context, { directory: mirror, models: writer.models, seed: 9 });
  await standby.commit(1);
  await expect(publishOnce(store, mirror)).rejects.toMatchObject(failure('LOCKED', '--take-over'));
  await publishOnce(store, mirror, { takeOver: true });
  await expect(publishOnce(store, writer.directory)).rejects.toMatchObject(failure('LOCKED'));
  await followOnce(store, writer.directory);
  await expectMirror(writer.directory, standby);
});

const CHANGES = {
  commits: (writer) => writer.commit(2),
  'a rollback': (writer) => writer.rollback(2),
  'a fork': (writer) => writer.rollback(2).then(() => writer.commit(3)),
  'a compaction': (writer) => compact(writer.directory, { before: 3 }).then(() => writer.commit(1)),
};

function dyingAt(lastStep) {
  let step = 0;
  return () => {
    if (++step >= lastStep) throw new Error('killed');
  };
}

const survives = (work) =>
  work.then(
    () => true,
    (error) => (expect(error.message).toMatch(/killed$/), false),
  );

test.for(Object.keys(CHANGES))(
  'a publisher killed at each step of %s leaves a whole chain',
  async (change, context) => {
    const { writer, store: before, mirror } = await mirrored(context, 4);
    const oldRoot = writer.state.latest.root;
    await CHANGES[change](writer);
    const roots = [oldRoot, ...writer.models.slice(-3).map((model) => model.root())];
    let lastStep = 1;
    for (let hasSurvived = false; !hasSurvived; lastStep++) {
      const store = before.clone();
      hasSurvived = await survives(publishOnce(store, writer.directory, { onStep: dyingAt(lastStep) }));
      const directory = lastStep % 4 === 0 ? scratchDirectory() : copyOf(mirror);
      await followOnce(store, directory);
      expect(roots).toContainEqual((await check(directory)).latest.root);
      await publishOnce(store, writer.directory);
      expect([store.names, store.uploads.size]).toEqual([await expectedObjects(writer.directory), 0]);
      await followOnce(store, directory);
      expect(filesOf(directory)).toEqual(filesOf(writer.directory));
    }
    expect(lastStep).toBeGreaterThan(10);
  },
);

test.for(Object.keys(CHANGES))('a follower cut off at each step of %s goes on later', async (change, context) => {
  const { writer, store, mirror } = await mirrored(context, 4);
  await CHANGES[change](writer);
  await publishOnce(store, writer.directory);
  for (let lastStep = 1, hasSurvived = false; !hasSurvived; lastStep++) {
    const directory = copyOf(mirror);
    hasSurvived = await survives(followOnce(store, directory, { onStep: dyingAt(lastStep) }));
    expect((await check(directory)).versions).toBeGreaterThan(0);
    await followOnce(store, directory);
    expect(filesOf(directory)).toEqual(filesOf(writer.directory));
  }
});

test.for(['a fork', 'a compaction'])('%s in the middle of a copy is no failure', async (change, context) => {
  const writer = await (await openWriter(context)).commit(4);
  const [store, mirror, events] = [new MemoryStore(), scratchDirectory(), []];
  const onceAt = (step, work) => {
    let pending = work;
    return async (kind) => {
      if (kind !== step || !pending) return;
      pending = undefined;
      await work();
    };
  };
  const onEvent = (event) => events.push(event.type);
  await publishOnce(store, writer.directory, { onEvent, onStep: onceAt('chunk', () => CHANGES[change](writer)) });
  expect(store.names).toEqual(await expectedObjects(writer.directory));
  const supersede = () => compact(writer.directory, { before: 5 }).then(() => publishOnce(store, writer.directory));
  await followOnce(store, mirror, { onEvent, onStep: onceAt('read done', supersede) });
  await expectMirror(mirror, writer);
  expect(events).not.toContain('retrying');
});

test('lost requests and lost answers are tried again', async (context) => {
  const writer = await (await openWriter(context)).commit(3);
  const [store, mirror] = [new MemoryStore(), scratchDirectory()];
  const toLose = new Set(['swap done', 'list', 'chunk done', 'write done', 'swap', 'read done']);
  const onStep = (kind) => {
    if (toLose.delete(kind)) throw new PassingFailure('timeout');
  };
  await publishOnce(store, writer.directory, { onStep });
  await followOnce(store, mirror, { onStep });
  expect([toLose.size, store.uploads.size]).toEqual([0, 0]);
  await expectMirror(mirror, writer);
});

test('a commit is reported even if the answer to its publishing was lost', async (context) => {
  const writer = await (await openWriter(context)).commit(1);
  const [store, events] = [new MemoryStore(), []];
  const onStep = (kind) => kind === 'swap done' && store.head.tip && Promise.reject(new PassingFailure('timeout'));
  await publishOnce(store, writer.directory, { onStep, onEvent: (event) => events.push(event.type) });
  expect(events).toEqual(['retrying', 'advanced']);
});

test('the pauses grow, and a run gives up or stops as it was told', async () => {
  const onStep = () => Promise.reject(new PassingFailure('timeout'));
  const run = inBackground((options) => followOnce(new MemoryStore(), scratchDirectory(), { ...options, onStep }));
  await eventually(() => expect(run.events.length).toBeGreaterThan(3));
  run.events.slice(0, 4).forEach(({ delayMs }, i) => {
    expect(delayMs).toBeGreaterThanOrEqual(50 * 2 ** i);
    expect(delayMs).toBeLessThanOrEqual(100 * 2 ** i);
  });
  expect(await run.stop()).toEqual({ latest: undefined, files: 0, bytes: 0 });
  const fail = (options) => followOnce(new MemoryStore(), scratchDirectory(), { onStep, ...options });
  await expect(fail({ giveUpMs: 20 })).rejects.toMatchObject(failure('REPLICATION_FAILED', 'timeout; gave up'));
  await expect(fail({ signal: AbortSignal.abort() })).rejects.toMatchObject({ name: 'AbortError' });
});

test('a bucket that was lost is filled again, and sends no follower back meanwhile', async (context) => {
  const { writer, mirror } = await mirrored(context, 4);
  const store = new MemoryStore();
  const seen = [];
  const onStep = async (kind) => {
    if (kind === 'swap done' && store.head.tip) seen.push([store.head.tip.version, await followOnce(store, mirror)]);
  };
  await publishOnce(store, writer.directory, { onStep });
  expect(seen).toEqual([1, 2, 3, 4].map((version) => [version, { latest: writer.state.latest, files: 0, bytes: 0 }]));
});

test('a running publisher replaces what the bucket loses', async (context) => {
  const { writer, store } = await mirrored(context, 3);
  const names = store.names;
  inBackground((options) => publishOnce(store, writer.directory, options));
  await eventually(() => expect(store.head.term).toBe(2));
  store.objects.clear();
  await eventually(() => expect([store.names, store.head.tip?.version]).toEqual([names, 3]));

  store.objects.delete(names[0]);
  const now = performance.now.bind(performance);
  let skippedMs = 0;
  const clock = vi.spyOn(performance, 'now').mockImplementation(() => now() + skippedMs);
  context.onTestFinished(() => clock.mockRestore());
  await eventually(() => {
    skippedMs += 31_000;
    expect(store.names).toEqual(names);
  });
});

test('giveUpMs holds when the same file is copied again and again, and when a retry gets no answer', async (context) => {
  const { directory } = await (await openWriter(context)).commit(1);
  const store = new MemoryStore();
  let hasWritten = false;
  const losing = (kind) => {
    if (kind === 'write done') hasWritten = true;
    if (kind !== 'swap' || !hasWritten) return;
    hasWritten = false;
    store.objects.clear();
  };
  let requests = 0;
  const silent = () => (requests++ > 0 ? new Promise(() => {}) : Promise.reject(new PassingFailure('timeout')));
  for (const onStep of [losing, silent]) {
    const publishing = publishOnce(store, directory, { onStep, giveUpMs: 300, signal: AbortSignal.timeout(60_000) });
    await expect(publishing).rejects.toMatchObject(failure('REPLICATION_FAILED', 'gave up'));
  }
});
