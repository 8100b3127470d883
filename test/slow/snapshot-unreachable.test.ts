import { chmodSync, cpSync, mkdirSync, readdirSync, renameSync, rmSync, symlinkSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { describe, expect, test } from 'vitest';
import { check, compact, Hyades, inspect, Pleiades } from '../../dist/index.js';
import { ChainLister, Mirror } from '../../dist/snapshot/writer/mirror.js';
import { remoteLibrary, skipWithoutNamespaces } from '../support/namespaces.js';
import { scratchDirectory } from '../support/scratch.js';
import { coded, listingOf, openHistory, Recording, snapshotPath } from '../snapshot/support.js';

const USES = {
  writer: async (directory) => (await Pleiades.open({ directory, threads: 1 })).close(),
  reader: async (directory) => (await Hyades.open({ directory })).close(),
  follower: async (directory) => (await Mirror.open(directory)).close(),
  publisher: async (directory) => new ChainLister(directory).close(),
  compact: (directory) => compact(directory, { before: 1000 }),
  check,
  inspect,
};

/** What stands in the place of the part that is away. */
const STAND_INS = {
  nothing: () => {},
  'a link that leads nowhere': (path) => symlinkSync(`${path}-nowhere`, path),
  'an empty mount point': (path) => mkdirSync(path),
  'a file': (path) => writeFileSync(path, ''),
};

async function storeOf(count, before, later = 0) {
  const recording = await Recording.open({ keyCount: 4 });
  for (let i = 0; i < count; i++) await recording.commit([]);
  await recording.state.snapshot();
  if (before) await compact(recording.directory, { before });
  await (await recording.grow(later)).state.close();
  return recording;
}

const archiveOf = (directory) => readdirSync(directory).find((name) => name.endsWith('.archive'));
const FOLDERS = ['snapshots', 'snapshots/00000000'];

test.for([
  ['plain snapshots', [3], () => FOLDERS],
  ['a second folder', [257], () => ['snapshots', 'snapshots/00000001']],
  ['an archive and the snapshots left after it', [4, 3], (directory) => [...FOLDERS, archiveOf(directory)]],
  ['an archive and snapshots written after it', [3, 3, 2], (directory) => [...FOLDERS, archiveOf(directory)]],
  ['an archive alone', [3, 3], (directory) => [archiveOf(directory)]],
])(
  'with a part away, a store of %s passes for no other, and is whole once that is back',
  async ([, shape, partsOf]) => {
    const { directory, newest } = await storeOf(...shape);
    const [history, listing, away] = [
      await openHistory(directory),
      listingOf(directory),
      join(scratchDirectory(), 'away'),
    ];
    const refusal = { code: expect.stringMatching(/^(MISSING_FILE|IO_ERROR|CORRUPT_FILE)$/) };
    for (const part of partsOf(directory)) {
      for (const [standIn, put] of Object.entries(STAND_INS)) {
        const path = join(directory, part);
        renameSync(path, away);
        put(path);
        for (const [role, use] of Object.entries(USES)) {
          await expect(use(directory), `${role}, with ${standIn} for ${part}`).rejects.toMatchObject(refusal);
        }
        const seen = await history.latest().then(
          ({ version }) => version,
          (error) => expect(error).toMatchObject(refusal),
        );
        expect(typeof seen === 'number' ? seen : newest).toBe(newest);
        rmSync(path, { recursive: true, force: true });
        renameSync(away, path);
        expect((await history.latest()).version).toBe(newest);
      }
    }
    expect(listingOf(directory)).toEqual(listing);
    expect((await check(directory)).latest.version).toBe(newest);
  },
);

test('a folder that may not be read is an error', async (context) => {
  skipWithoutNamespaces(context);
  const { directory } = await storeOf(3);
  // In a user namespace that maps nobody, even root has only its rights as the owner.
  const other = remoteLibrary(directory, { prefix: ['unshare', '-U'] });
  for (const part of ['.', ...FOLDERS]) {
    for (const mode of [0o000, 0o600]) {
      chmodSync(join(directory, part), mode);
      const answers = [
        await other.open(),
        await other.run('lib.check(directory)'),
        await other.run('lib.Hyades.open({ directory })'),
      ];
      chmodSync(join(directory, part), 0o700);
      expect(answers).toEqual(Array(3).fill(coded('IO_ERROR', 'EACCES')));
    }
  }
  expect(await other.open()).toEqual({ value: 3 });
});

test.for(FOLDERS)('a running writer stops when %s is unmounted under it', async (part) => {
  const recording = await (await Recording.open()).grow(3);
  const path = join(recording.directory, part);
  renameSync(path, join(scratchDirectory(), 'away'));
  mkdirSync(path);
  await expect(recording.grow(1)).rejects.toEqual(coded('MISSING_FILE'));
  expect([recording.state.durableVersion, readdirSync(path)]).toEqual([3, []]);
});

test('a store without sentinels, as release 0.1 wrote it, still shows what it can', async () => {
  const { directory } = await storeOf(3);
  rmSync(join(directory, '.reached-0000000001'));
  for (const [part, standIn] of [
    ['snapshots', 'nothing'],
    ...FOLDERS.map((folder) => [folder, 'a link that leads nowhere']),
  ]) {
    const copy = scratchDirectory();
    cpSync(directory, copy, { recursive: true });
    rmSync(join(copy, part), { recursive: true });
    STAND_INS[standIn](join(copy, part));
    for (const use of Object.values(USES)) await expect(use(copy)).rejects.toEqual(coded('MISSING_FILE', part));
  }
  await USES.writer(directory);
  expect(readdirSync(directory)).toContain('.reached-0000000001');
});

describe('on purpose', () => {
  test('the store goes on without its newest folder once the sentinel is removed, as the error says', async () => {
    const { directory } = await storeOf(257);
    rmSync(dirname(snapshotPath(directory, 256)), { recursive: true });
    const { message } = await check(directory).catch((error) => error);
    rmSync(message.split('remove ')[1]);
    expect((await Recording.open({ directory })).state.latest.version).toBe(255);
  });

  test('a rollback may leave a folder or the archive', async () => {
    const recording = await storeOf(257);
    await recording.reopen();
    await recording.rollback(200);
    expect((await check(recording.directory)).latest.version).toBe(200);
    expect(readdirSync(recording.directory).filter((name) => name.startsWith('.reached'))).toEqual([
      '.reached-0000000001',
    ]);
  });

  test('`rm -r store/*` makes an empty store', async () => {
    const { directory } = await storeOf(4, 3);
    for (const name of readdirSync(directory))
      if (!name.startsWith('.')) rmSync(join(directory, name), { recursive: true });
    expect((await check(directory)).versions).toBe(0);
    await (await Recording.open({ directory })).grow(1);
    expect((await check(directory)).versions).toBe(1);
  });
});
