// `backup` beside a writer, a compaction and a rollback.
import { cpSync, existsSync, mkdirSync, readdirSync, statSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { backup, check, compact, Hyades, inspect, Pleiades } from '../../dist/index.js';
import { awaitLayoutLock } from '../../dist/snapshot/directory/locks.js';
import { inRepository } from '../cli/run.js';
import { MemoryStore } from '../replica/memory-bucket.js';
import { copyOf, filesOf, openWriter, publishOnce } from '../replica/support.js';
import { hex, utf8 } from '../support/model.js';
import { scratchDirectory } from '../support/scratch.js';
import { openStore } from '../support/stores.js';
import { newPath, openReader } from '../sync/support.js';

const inodes = async (directory) =>
  (await inspect(directory)).files.map(({ name }) => statSync(join(directory, name)).ino);

test.for([false, true])('with copy: %s it has the same files, and goes on by itself', async (copy, context) => {
  const writer = await (await openWriter(context)).commit(6);
  const { directory, state, models } = writer;
  await compact(directory, { before: 3, keep: [1], threads: 1 });
  const target = newPath();
  expect(await backup(directory, target, { copy })).toEqual({ version: 6, root: models[6].root() });
  expect(filesOf(target)).toEqual(filesOf(directory));
  const [theirs, own] = [await inodes(directory), await inodes(target)];
  expect(own.filter((inode) => theirs.includes(inode))).toEqual(copy ? [] : theirs);
  await state.rollback(1);
  const restored = await openStore(context, { directory: target, threads: 1 });
  restored.put(utf8('new'), utf8('row'));
  await restored.commit();
  await restored.close();
  expect(await (await openReader(target)).versions()).toEqual([1, 3, 4, 5, 6, 7]);
  await check(target, { threads: 1 });
  await check(directory, { root: models[1].root(), threads: 1 });
});

test('beside commits, compactions and rollbacks, each backup is a sound store', async (context) => {
  const writer = await (
    await openWriter(context, { journalEvery: { versions: 1 }, snapshotEvery: { versions: 4 } })
  ).commit(4);
  const { directory, state, models } = writer;
  const roots = new Set([hex(models[4].root())]);
  let isOver = false;
  const writing = async () => {
    while (!isOver) {
      await writer.commit(4);
      for (const model of models.slice(-4)) roots.add(hex(model.root()));
      await writer.rollback(state.latest.version - 1);
    }
  };
  const compacting = async () => {
    while (!isOver)
      await compact(directory, { before: state.durableVersion - 3, threads: 1 }).catch((error) =>
        expect(error.code).toBe('ROLLED_BACK'),
      );
  };
  const backingUp = async () => {
    const made = [];
    try {
      while (made.length < 12) {
        const [target, floor] = [newPath(), state.durableVersion - 1];
        made.push([target, await backup(directory, target, { copy: made.length % 3 === 0 })]);
        expect(made.at(-1)[1].version).toBeGreaterThanOrEqual(floor);
      }
    } finally {
      isOver = true;
    }
    return made;
  };
  const [made] = await Promise.all([backingUp(), writing(), compacting()]);
  for (const [target, latest] of made) {
    expect(roots).toContain(hex(latest.root));
    expect((await check(target, { root: latest.root, threads: 1 })).latest).toEqual(latest);
  }
});

test.for(['crashed', 'stranded', 'archived'])('a %s store of release 0.1 arrives as a reader sees it', async (name) => {
  const [directory, target] = [scratchDirectory(), newPath()];
  cpSync(inRepository(`test/fixtures/release-0.1/${name}`), directory, { recursive: true });
  mkdirSync(join(directory, 'snapshots'), { recursive: true });
  const history = await openReader(directory);
  expect(await backup(directory, target)).toEqual(await history.latest());
  expect(await (await openReader(target)).versions()).toEqual(await history.versions());
  await check(target, { threads: 1 });
});

test('cut short at any file it is no store, and can be made again', async (context) => {
  const { directory, state } = await (await openWriter(context)).commit(3);
  const [target, seen] = [newPath(), []];
  await backup(directory, newPath() + '/deep', { onProgress: (done, total) => seen.push([done, total]) });
  expect(seen).toEqual([1, 2, 3].map((done) => [done, 3]));
  let killed;
  const onProgress = () => {
    killed ??= copyOf(target);
    throw new Error('enough');
  };
  await expect(backup(directory, target, { onProgress })).rejects.toThrow('enough');
  for (const cut of [target, killed]) {
    const refusal = { code: 'NOT_A_STORE', message: expect.stringContaining('backup into it is unfinished') };
    await expect(Hyades.open({ directory: cut })).rejects.toMatchObject(refusal);
    await expect(Pleiades.open({ directory: cut, threads: 1 })).rejects.toMatchObject(refusal);
    expect(await backup(directory, cut)).toEqual(state.latest);
    await check(cut, { threads: 1 });
  }
  const lock = await awaitLayoutLock(directory);
  await expect(backup(directory, newPath(), { signal: AbortSignal.timeout(100) })).rejects.toMatchObject({
    name: 'TimeoutError',
  });
  await lock.release();
});

test('a used target is refused and left alone, and a source that is no store leaves no target', async (context) => {
  const { directory } = await (await openWriter(context)).commit(1);
  const [earlier, notes, target] = [newPath(), scratchDirectory(), newPath()];
  await backup(directory, earlier);
  writeFileSync(join(notes, 'notes'), 'mine');
  for (const used of [earlier, notes, join(notes, 'notes'), directory, join(directory, 'inside'), '']) {
    await expect(backup(directory, used)).rejects.toMatchObject({ code: 'INVALID_ARGUMENT' });
  }
  expect([readdirSync(notes), filesOf(earlier)]).toEqual([['notes'], filesOf(directory)]);
  await expect(backup(notes, target)).rejects.toMatchObject({ code: 'NOT_A_STORE' });
  await expect(backup(scratchDirectory(), target)).rejects.toMatchObject({ code: 'UNKNOWN_VERSION' });
  expect(existsSync(target)).toBe(false);
  const racing = await Promise.allSettled([backup(directory, target), backup(directory, target)]);
  expect(racing.map(({ status }) => status).sort()).toEqual(['fulfilled', 'rejected']);
  await check(target, { threads: 1 });
});

test("a backup of a published store cannot pass for its publisher's directory", async (context) => {
  const { directory } = await (await openWriter(context)).commit(2);
  const [store, target] = [new MemoryStore(), newPath()];
  await publishOnce(store, directory);
  await backup(directory, target);
  await expect(publishOnce(store, target)).rejects.toMatchObject({ code: 'LOCKED' });
  expect((await publishOnce(store, target, { takeOver: true })).latest.version).toBe(2);
});
