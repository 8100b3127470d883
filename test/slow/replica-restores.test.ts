// Only a rollback or a takeover may take a version away from the replicas.
import { cpSync, existsSync, readdirSync, readFileSync, rmSync, statSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, test } from 'vitest';
import { compact, inspect } from '../../dist/index.js';
import { scratchDirectory } from '../support/scratch.js';
import { MemoryStore } from '../replica/memory-bucket.js';
import {
  copyOf,
  eventually,
  expectMirror,
  failure,
  followOnce,
  inBackground,
  openWriter,
  published,
  publishOnce,
} from '../replica/support.js';

/** As `rsync -a --delete` does: a file that is the same keeps its inode. */
function restoreInPlace(backup, directory) {
  const filesIn = (root) =>
    readdirSync(root, { recursive: true }).filter((name) => statSync(join(root, name)).isFile());
  const isSame = (name) =>
    [backup, directory].every((root) => existsSync(join(root, name))) &&
    readFileSync(join(backup, name)).equals(readFileSync(join(directory, name)));
  for (const name of filesIn(directory)) if (!isSame(name)) rmSync(join(directory, name));
  for (const name of filesIn(backup)) if (!isSame(name)) cpSync(join(backup, name), join(directory, name));
}

async function reopen(context, writer, options) {
  await writer.state.close();
  return openWriter(context, { directory: writer.directory, models: writer.models, ...options });
}

/** Version 3 is backed up, and version 10 published. */
async function backedUp(context) {
  const { writer, store } = await published(context, 3);
  const backup = copyOf(writer.directory);
  await publishOnce(store, (await writer.commit(7)).directory);
  await writer.state.close();
  return { writer, store, backup };
}

const REFUSAL = failure('LOCKED', 'lacks version 10 .* no rollback removed it.*--take-over');

describe('a backup restored in place is published only with takeOver', () => {
  test.for([
    ['as it is', async () => {}],
    ['after fewer commits than it lost', (writer) => writer.commit(2)],
    ['after more', (writer) => writer.commit(9)],
    [
      'after more, and a compaction past the bucket',
      async (writer) => compact((await writer.commit(9)).directory, { before: 12 }),
    ],
    ['after a rollback of its own', (writer) => writer.rollback(2)],
    ['after more commits and a rollback into them', async (writer) => (await writer.commit(9)).rollback(8)],
  ])('%s', async ([, goOn], context) => {
    const { writer, store, backup } = await backedUp(context);
    const mirror = scratchDirectory();
    await followOnce(store, mirror);
    restoreInPlace(backup, writer.directory);
    const restored = await reopen(context, writer, { seed: 2 });
    await goOn(restored);
    const { revision } = store;
    await expect(publishOnce(store, writer.directory)).rejects.toMatchObject(REFUSAL);
    expect([store.revision, (await followOnce(store, mirror)).latest.version]).toEqual([revision, 10]);
    await publishOnce(store, writer.directory, { takeOver: true });
    await (await restored.commit(2)).rollback(restored.state.latest.version - 1);
    await publishOnce(store, writer.directory);
    await followOnce(store, mirror);
    await expectMirror(mirror, restored);
  });

  test('under a running publisher, even one that once took over', async (context) => {
    const { writer, store, backup } = await backedUp(context);
    await (await reopen(context, writer)).commit(1);
    const running = inBackground((options) => publishOnce(store, writer.directory, { ...options, takeOver: true }));
    await eventually(() => expect(store.head.tip.version).toBe(11));
    await eventually(() => expect(running.events).toHaveLength(1));
    restoreInPlace(backup, writer.directory);
    await expect(running.ended).rejects.toMatchObject(failure('LOCKED', 'no rollback removed it'));
    expect(store.head.tip.version).toBe(11);
  });

  test('though an earlier rollback had gone through the same versions', async (context) => {
    const { writer, store } = await published(context, 12);
    await writer.rollback(3);
    await publishOnce(store, writer.directory);
    const backup = copyOf(writer.directory);
    await publishOnce(store, (await writer.commit(7)).directory);
    await writer.state.close();
    restoreInPlace(backup, writer.directory);
    await expect(publishOnce(store, writer.directory)).rejects.toMatchObject(REFUSAL);
  });

  test('and so is a directory that lost its newest snapshots', async (context) => {
    const { writer, store } = await backedUp(context);
    rmSync(join(writer.directory, (await inspect(writer.directory)).files.at(-1).name));
    await expect(publishOnce(store, writer.directory)).rejects.toMatchObject(REFUSAL);
    await (await reopen(context, writer, { seed: 2 })).commit(2);
    await expect(publishOnce(store, writer.directory)).rejects.toMatchObject(REFUSAL);
  });
});

test('a restored backup that commits the same blocks again needs no flag', async (context) => {
  const { writer, store } = await backedUp(context);
  const same = await (await openWriter(context)).commit(11);
  cpSync(same.directory, writer.directory, { recursive: true });
  expect((await publishOnce(store, writer.directory)).latest.version).toBe(11);
});

test('restarts, rollbacks and compactions that the publisher slept through need no flag', async (context) => {
  const store = new MemoryStore();
  let writer = await (await openWriter(context, { snapshotEvery: { versions: 2 } })).commit(6);
  await publishOnce(store, writer.directory);
  const [mirror, relayed, relay] = [scratchDirectory(), scratchDirectory(), new MemoryStore()];
  const steps = {
    commit: () => writer.commit(5),
    restart: async () =>
      (writer = await reopen(context, writer, { seed: writer.models.length, snapshotEvery: { versions: 2 } })),
    rollback: () => writer.rollback(writer.state.latest.version - 1),
    archive: () => compact(writer.directory, { compress: true }),
    prune: () => compact(writer.directory, { before: writer.state.latest.version - 1 }),
  };
  for (const round of [
    'rollback',
    'commit restart commit prune',
    'restart rollback commit restart commit prune',
    'commit archive',
    'rollback',
    'rollback commit',
    'commit archive restart rollback rollback',
  ]) {
    for (const step of round.split(' ')) await steps[step]();
    await publishOnce(store, writer.directory);
    await followOnce(store, mirror);
    await expectMirror(mirror, writer);
    // A follower's directory may be published in its turn.
    await publishOnce(relay, mirror);
    await followOnce(relay, relayed);
    await expectMirror(relayed, writer);
  }
  const fresh = scratchDirectory();
  await followOnce(store, fresh);
  await expectMirror(fresh, writer);
});

test('a rollback into the archive sends no file again', async (context) => {
  const { writer, store } = await published(context, 6);
  const mirror = scratchDirectory();
  await compact(writer.directory, { compress: true });
  await publishOnce(store, writer.directory);
  await followOnce(store, mirror);
  await writer.rollback(4);
  expect([(await publishOnce(store, writer.directory)).files, (await followOnce(store, mirror)).files]).toEqual([0, 0]);
  await expectMirror(mirror, writer);
});
