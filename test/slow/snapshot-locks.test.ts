import { once } from 'node:events';
import {
  cpSync,
  linkSync,
  mkdirSync,
  readdirSync,
  renameSync,
  rmSync,
  statSync,
  symlinkSync,
  writeFileSync,
} from 'node:fs';
import { createServer } from 'node:net';
import { dirname, join } from 'node:path';
import { describe, expect, onTestFinished, test } from 'vitest';
import { check, compact, Pleiades } from '../../dist/index.js';
import { Anchor } from '../../dist/snapshot/directory/anchor.js';
import { systemFiles } from '../../dist/snapshot/directory/file-layer.js';
import { takeLock } from '../../dist/snapshot/directory/locks.js';
import { compactWithFiles } from '../../dist/snapshot/upkeep/compact.js';
import { runRetention } from '../../dist/snapshot/upkeep/retain.js';
import { ChainLister, Mirror } from '../../dist/snapshot/writer/mirror.js';
import { OTHER_NETWORK, remoteLibrary, skipWithoutNamespaces } from '../support/namespaces.js';
import { scratchDirectory } from '../support/scratch.js';
import { watchedFiles } from '../snapshot/crash-files.js';
import {
  catchUp,
  coded,
  expectVersions,
  filesOf,
  listingOf,
  openHistory,
  range,
  Recording,
  snapshotPath,
} from '../snapshot/support.js';

const onlyOnLinux = (context) => context.skip(process.platform !== 'linux', 'this is how Linux locks');

async function closedStore(count, options) {
  const recording = await (await Recording.open(options)).grow(count);
  await recording.state.close();
  return recording;
}

describe('a second writer', () => {
  test('is refused under any name of the directory, until the first closes', async () => {
    const recording = await (await Recording.open()).grow(1);
    const alias = join(scratchDirectory(), 'alias');
    symlinkSync(recording.directory, alias, 'junction');
    for (const directory of [recording.directory, alias]) {
      await expect(Pleiades.open({ directory, threads: 1 })).rejects.toEqual(coded('LOCKED', directory));
    }
    await recording.reopen();
    expect(recording.state.latest.version).toBe(1);
  });

  test.for([
    ['the same network namespace', [], {}],
    ['another network namespace', OTHER_NETWORK, {}],
    ['another network namespace, without the addon', OTHER_NETWORK, { ALDBARAN_NO_NATIVE: '1' }],
  ])('in %s is refused, refuses, and leaves no lock when killed', async ([, prefix, env], context) => {
    if (prefix.length > 0) skipWithoutNamespaces(context);
    const recording = await (await Recording.open()).grow(3);
    const { directory } = recording;
    const other = remoteLibrary(directory, { prefix, env });
    expect(await other.open()).toEqual(coded('LOCKED', 'another writer'));
    const compaction = await takeLock(directory, 'compaction');
    expect(await other.run('lib.compact(directory, { before: 2 })')).toEqual(coded('LOCKED', 'another compaction'));
    await compaction.release();
    expect((await other.run('lib.compact(directory, { before: 2 })')).value.droppedVersions).toBe(1);
    await recording.state.close();
    expect(await other.open()).toEqual({ value: 3 });
    await other.run('state.rollback(2)');
    await expect(Pleiades.open({ directory, threads: 1 })).rejects.toEqual(coded('LOCKED'));
    await expect(Mirror.open(directory)).rejects.toEqual(coded('LOCKED'));
    await other.kill();
    await recording.reopen();
    expect(recording.state.latest.version).toBe(2);
  });

  test("of release 0.1 is kept out by that release's socket, and keeps this one out", async (context) => {
    onlyOnLinux(context);
    const recording = await Recording.open();
    const { dev, ino } = statSync(recording.directory, { bigint: true });
    const listen = () => createServer().listen(`\0aldbaran-${dev}-${ino}-writer`.padEnd(108, '\0'));
    await expect(once(listen(), 'listening')).rejects.toMatchObject({ code: 'EADDRINUSE' });
    await recording.state.close();
    const released = listen();
    await once(released, 'listening');
    await expect(recording.reopen()).rejects.toEqual(coded('LOCKED'));
    await once(released.close(), 'close');
    await recording.reopen();
  });

  test('may open a copy made of hard links', async () => {
    const { directory } = await (await Recording.open()).grow(2);
    const copy = scratchDirectory();
    for (const name of filesOf(directory).keys()) {
      mkdirSync(dirname(join(copy, name)), { recursive: true });
      linkSync(join(directory, name), join(copy, name));
    }
    expect((await Recording.open({ directory: copy })).state.latest.version).toBe(2);
  });

  test('that no lock stopped never has its file replaced, however late it appears', async () => {
    const before = (step, _, to) => step === 'link' && to.endsWith('2.snapshot') && writeFileSync(to, 'theirs');
    const recording = await (await Recording.open({ files: watchedFiles({ before }) })).grow(1);
    await expect(recording.grow(1)).rejects.toEqual(coded('LOCKED', 'exists'));
    expect(recording.state.durableVersion).toBe(1);
    expect(
      filesOf(dirname(snapshotPath(recording.directory, 2)))
        .get('0000000002.snapshot')
        .toString(),
    ).toBe('theirs');
  });

  test.for([
    ['gone on and compacted', async (rival) => compact((await rival.grow(3)).directory, { before: 6 })],
    ['rolled back', (rival) => rival.rollback(2)],
    ['rolled back and gone on', (rival) => rival.rollback(2).then(() => rival.grow(1))],
  ])('that no lock stopped, and that has %s, stops the first', async ([, interfere]) => {
    for (const act of [(first) => first.grow(1), (first) => first.rollback(1)]) {
      const [first, rival] = await Promise.all([0, 1].map(async () => (await Recording.open()).grow(3)));
      await interfere(rival);
      for (const name of readdirSync(first.directory))
        if (name !== 'incoming') rmSync(join(first.directory, name), { recursive: true });
      cpSync(rival.directory, first.directory, { recursive: true });
      await expect(act(first)).rejects.toMatchObject({ code: expect.stringMatching(/LOCKED|UNKNOWN_VERSION/) });
      await first.state.close().catch(() => {});
      expect(first.state.durableVersion).toBe(3);
      expect(listingOf(first.directory)).toEqual(listingOf(rival.directory));
    }
  });
});

/** Each gives a path that leads to `own`, and a way to make it lead to `other`, which returns where the two then are. */
const SWAPS = {
  'its link is repointed': (own, other) => {
    const path = join(scratchDirectory(), 'link');
    symlinkSync(own, path, 'junction');
    return [path, () => (rmSync(path), symlinkSync(other, path, 'junction'), [own, other])];
  },
  'another store is moved to its path': (own, other) => {
    const away = join(scratchDirectory(), 'away');
    return [own, () => (renameSync(own, away), renameSync(other, own), [away, own])];
  },
};

describe.each(Object.keys(SWAPS))('when %s', (how) => {
  /** The other store is a twin, so that only the directory tells them apart. */
  async function swappable() {
    const [own, other] = await Promise.all([closedStore(5), closedStore(5)]);
    const [directory, move] = SWAPS[how](own.directory, other.directory);
    const listing = listingOf(other.directory);
    let places;
    return {
      directory,
      models: own.models,
      swap: () => (places ??= move()),
      async expectUnharmed(versions = range(1, 5)) {
        expect(listingOf(places[1])).toEqual(listing);
        await expectVersions(await openHistory(places[0]), own.models, versions);
      },
    };
  }

  test.for(['commit', 'rollback'])('a writer stops at its next %s', async (act) => {
    const { directory, models, swap, expectUnharmed } = await swappable();
    const recording = Object.assign(await Recording.open({ directory, files: systemFiles }), {
      models: new Map(models),
    });
    swap();
    await expect(act === 'commit' ? recording.grow(2) : recording.rollback(2)).rejects.toEqual(
      coded('LOCKED', 'moved'),
    );
    expect(recording.state.durableVersion).toBe(5);
    await recording.state.close().catch(() => {});
    await expectUnharmed();
  });

  test('a compaction stops, at whichever step it is', async () => {
    for (const at of ['write', 'sync', 'link']) {
      const { directory, swap, expectUnharmed } = await swappable();
      const files = watchedFiles({ after: (step) => step === at && swap() });
      await expect(compactWithFiles(directory, { before: 4 }, files)).rejects.toEqual(coded('LOCKED', 'moved'));
      await expectUnharmed(at === 'link' ? [4, 5] : undefined);
    }
  });

  test('retain prunes neither store', async () => {
    const { directory, swap, expectUnharmed } = await swappable();
    const anchor = new Anchor(directory);
    onTestFinished(() => anchor.close());
    swap();
    const job = { directory, place: anchor.place, retain: { versions: 1 } };
    await expect(runRetention(job, systemFiles, new AbortController().signal)).rejects.toEqual(
      coded('LOCKED', 'moved'),
    );
    await expectUnharmed();
  });

  test('a follower stops', async () => {
    const { directory, swap, expectUnharmed } = await swappable();
    const source = await closedStore(7);
    const [mirror, lister] = [await Mirror.open(directory), new ChainLister(source.directory)];
    onTestFinished(() => (lister.close(), mirror.close()));
    swap();
    await expect(catchUp(mirror, source.directory, lister.list())).rejects.toEqual(coded('LOCKED', 'moved'));
    await expect(mirror.truncate(2)).rejects.toEqual(coded('LOCKED', 'moved'));
    await expectUnharmed();
  });

  test('a step that has passed its check still acts on the directory that was locked', async (context) => {
    onlyOnLinux(context);
    const { directory, swap, expectUnharmed } = await swappable();
    const anchor = Object.assign(new Anchor(directory), { check: swap });
    onTestFinished(() => anchor.close());
    await anchor.confine(systemFiles).remove(snapshotPath(directory, 5));
    await expectUnharmed(range(1, 4));
    expect((await check(directory)).versions).toBe(5);
  });
});
