import {
  copyFileSync,
  mkdirSync,
  readdirSync,
  readFileSync,
  renameSync,
  rmSync,
  statSync,
  writeFileSync,
} from 'node:fs';
import { join } from 'node:path';
import { describe, expect, test } from 'vitest';
import { resolveSuite } from '../../dist/commitment/suite.js';
import { check, compact, Hyades, inspect, Pleiades } from '../../dist/index.js';
import { withFile } from '../../dist/snapshot/directory/readable-file.js';
import { INDEX_STREAM } from '../../dist/snapshot/format/address.js';
import { readFooter, sectionOf } from '../../dist/snapshot/format/footer.js';
import { verifyFile } from '../../dist/snapshot/writer/mirror.js';
import { SnapshotWriter } from '../../dist/snapshot/writer/writer.js';
import { digest, utf8 } from '../support/model.js';
import { scratchDirectory } from '../support/scratch.js';
import { rewriteFooter, rewriteStreams } from '../snapshot/fuzz.js';
import {
  coded,
  collect,
  expectVersions,
  flipBit,
  keyOf,
  listingOf,
  openHistory,
  range,
  Recording,
  snapshotPath,
  unsyncedFiles,
} from '../snapshot/support.js';

async function closedStore(options = {}, count = 5) {
  const recording = await Recording.open({ keyCount: 10, ...options });
  for (let i = 0; i < count; i++)
    await recording.commit(range(i, i + 2).map((index) => ({ key: keyOf(index), value: recording.random.bytes(9) })));
  await recording.state.close();
  return recording;
}

/** Each version gives the model's entries or fails. Returns the failures. */
async function failuresOf({ directory, models }) {
  const failures = [];
  for (const [version, model] of models) {
    let history;
    let entries;
    try {
      history = await Hyades.open({ directory });
      entries = await collect(history.entries({ version }));
    } catch (error) {
      failures.push(error);
    }
    await history?.close();
    if (entries) expect(entries).toEqual(model.sorted().map(({ key, value, version }) => ({ key, value, version })));
  }
  return failures;
}

function expectAll(failures, code, path) {
  expect(failures.length).toBeGreaterThan(0);
  for (const failure of failures) expect(failure).toEqual(coded(code, path));
}

describe('a flipped bit', () => {
  test.each(['snapshot', 'archive'])('anywhere in the %s is found and named, and never served', async (kind) => {
    const recording = await closedStore({}, 3);
    if (kind === 'archive') await compact(recording.directory, { before: 2, compress: true });
    const { files } = await inspect(recording.directory);
    const path = join(recording.directory, files.at(kind === 'archive' ? 0 : 1).name);
    const index = kind === 'archive' ? { position: Infinity } : sectionOf(withFile(path, readFooter), INDEX_STREAM);
    for (let position = 0; position < statSync(path).size; position++) {
      flipBit(path, position, position % 8);
      await expect(verifyFile(path), `byte ${position}`).rejects.toEqual(coded('CORRUPT_FILE', path));
      if (position % 32 === 0) {
        await expect(check(recording.directory)).rejects.toEqual(coded('CORRUPT_FILE', path));
        const failures = await failuresOf({ ...recording, models: [...recording.models].slice(1) });
        // No query needs the index of a commit that has a tree.
        if (position < index.position || position >= index.position + index.length + 4)
          expectAll(failures, 'CORRUPT_FILE', path);
      }
      flipBit(path, position, position % 8);
    }
    expect((await check(recording.directory)).keys).toBe(5);
  });

  test('in the padding after a big stream is found too', async () => {
    const recording = await Recording.open();
    await recording.commit([{ key: keyOf(0), value: new Uint8Array(40_000) }]);
    await recording.state.close();
    flipBit(snapshotPath(recording.directory, 1), 40_900);
    await expect(check(recording.directory)).rejects.toEqual(coded('CORRUPT_FILE', 'padding'));
  });

  test('under a mended checksum fails the hashes', async () => {
    const recording = await closedStore();
    const path = snapshotPath(recording.directory, 5);
    const original = readFileSync(path);
    for (const isJournal of [true, false]) {
      writeFileSync(path, original);
      rewriteStreams(path, (streams) => (streams[isJournal ? 0 : 1][12] ^= 1));
      await verifyFile(path);
      await expect(check(recording.directory)).rejects.toEqual(coded('CORRUPT_FILE', path));
      expectAll(await failuresOf(recording), 'CORRUPT_FILE', path);
    }
    await expect(Pleiades.open(recording.options)).rejects.toEqual(coded('ROOT_MISMATCH'));
  });

  test('in the rows of a version between snapshots fails its recorded root', async () => {
    const recording = await closedStore({ snapshotEvery: 'manual' });
    const path = snapshotPath(recording.directory, 1);
    rewriteStreams(path, ([journal]) => (journal[Buffer.from(journal).indexOf(keyOf(0)) + 10] ^= 1));
    const history = await openHistory(recording.directory);
    await expect(history.get(keyOf(0), { version: 1 })).rejects.toEqual(coded('CORRUPT_FILE', path));
    await expect(check(recording.directory)).rejects.toEqual(coded('CORRUPT_FILE', 'version 1'));
  });
});

test('a false root in the index is found, by a query and by check', async () => {
  const recording = await closedStore({ snapshotEvery: 'manual' });
  const path = snapshotPath(recording.directory, 1);
  rewriteStreams(path, (streams) => (streams.at(-1)[40] ^= 1));
  const history = await openHistory(recording.directory);
  await expect(history.has(keyOf(0), { version: 1 })).rejects.toEqual(coded('CORRUPT_FILE', path));
  await expect(check(recording.directory, { threads: 2 })).rejects.toEqual(coded('CORRUPT_FILE', 'version 1'));
});

describe.each([1, 3, 5])('in the place of snapshot %i of 5', (sequence) => {
  test('a file of another chain is named, never served, and never compacted', async () => {
    const [recording, other] = await Promise.all([closedStore(), closedStore({ seed: 2 })]);
    const path = snapshotPath(recording.directory, sequence);
    copyFileSync(snapshotPath(other.directory, sequence), path);
    const blame = `${path} does not belong`;
    expectAll(await failuresOf(recording), 'FOREIGN_FILE', blame);
    await expect(check(recording.directory)).rejects.toEqual(coded('FOREIGN_FILE', blame));
    await expect(Pleiades.open(recording.options)).rejects.toEqual(coded('FOREIGN_FILE', blame));
    const before = listingOf(recording.directory);
    await expect(compact(recording.directory, { before: 5 })).rejects.toEqual(coded('FOREIGN_FILE', blame));
    expect(listingOf(recording.directory)).toEqual(before);
  });

  test('a gap is named, and a reader recovers when the file is back', async () => {
    const recording = await closedStore({}, 6);
    const path = snapshotPath(recording.directory, sequence);
    const history = await openHistory(recording.directory, { maxOpenFiles: 1 });
    renameSync(path, `${path}.away`);
    await expect(collect(history.entries())).rejects.toEqual(coded('MISSING_FILE', path));
    expectAll(await failuresOf(recording), 'MISSING_FILE', path);
    await expect(check(recording.directory)).rejects.toEqual(coded('MISSING_FILE', path));
    await expect(Pleiades.open(recording.options)).rejects.toEqual(coded('MISSING_FILE', path));
    renameSync(`${path}.away`, path);
    await expectVersions(history, recording.models);
  });
});

test('a snapshot under the name of another, and the archive of another chain, are foreign', async () => {
  const [{ directory }, other] = await Promise.all([closedStore(), closedStore({ seed: 2 })]);
  await compact(other.directory, { before: 3 });
  const { name } = (await inspect(other.directory)).files[0];
  copyFileSync(join(other.directory, name), join(directory, name));
  const before = listingOf(directory);
  await expect(check(directory)).rejects.toEqual(coded('FOREIGN_FILE', `${name} does not belong`));
  await expect(Pleiades.open({ directory })).rejects.toEqual(coded('FOREIGN_FILE', `${name} does not belong`));
  expect(listingOf(directory)).toEqual(before);
  rmSync(join(directory, name));
  copyFileSync(snapshotPath(directory, 4), snapshotPath(directory, 5));
  await expect(check(directory)).rejects.toEqual(coded('FOREIGN_FILE', 'it is snapshot 4'));
});

test('a torn tail is discarded while unfinished, and named once it has its name', async () => {
  const recording = await closedStore();
  const { directory } = recording;
  const path = snapshotPath(directory, 5);
  const whole = readFileSync(path);
  const open = () => SnapshotWriter.open(directory, resolveSuite(), { files: unsyncedFiles });
  for (let length = 0; length < whole.length; length++) {
    writeFileSync(path, whole.subarray(0, length));
    await expect(open(), `${length} bytes`).rejects.toEqual(coded('CORRUPT_FILE', path));
    renameSync(path, join(directory, 'incoming', '5-0123456789ab.tmp'));
    const writer = await open();
    await writer.close();
    expect([writer.head.version, readdirSync(join(directory, 'incoming'))]).toEqual([4, []]);
  }
  recording.models.delete(5);
  await recording.reopen();
  await recording.grow(1);
  await recording.reopen();
  expect(recording.state.latest.root).toEqual(recording.models.get(5).root());
  await expectVersions(await openHistory(directory), recording.models);
});

test('a later format and another hash are refused by name', async () => {
  const hash = { name: 'sha3', digest: (data) => digest('sha3-256', data) };
  const { directory, models } = await closedStore({ hash, backend: 'js' });
  await expect(Hyades.open({ directory })).rejects.toEqual(coded('HASH_MISMATCH', "name: 'sha3'"));
  await expect(Pleiades.open({ directory })).rejects.toEqual(coded('HASH_MISMATCH', 'sha3'));
  await expect(compact(directory, { hash: 'sha256' })).rejects.toEqual(coded('HASH_MISMATCH', 'sha3'));
  expect((await inspect(directory)).hash).toBe('sha3');
  await expectVersions(await openHistory(directory, { hash }), models);
  rewriteFooter(snapshotPath(directory, 5), (footer) => (footer[0] = 3));
  await expect(Hyades.open({ directory, hash })).rejects.toEqual(coded('UNSUPPORTED_FORMAT', 'format 3'));
});

test('a directory that is no store is left alone', async () => {
  const directory = scratchDirectory();
  writeFileSync(join(directory, 'notes.txt'), utf8('mine'));
  for (const open of [Hyades.open, Pleiades.open]) {
    await expect(open({ directory })).rejects.toEqual(coded('NOT_A_STORE', 'notes.txt'));
    await expect(open({ directory: join(directory, 'notes.txt') })).rejects.toEqual(
      coded('NOT_A_STORE', 'not a directory'),
    );
  }
  for (const use of [compact, check, inspect]) {
    await expect(use(directory)).rejects.toEqual(coded('NOT_A_STORE'));
    await expect(use(join(directory, 'typo'))).rejects.toEqual(coded('NOT_A_STORE', 'does not exist'));
  }
  expect(readdirSync(directory)).toEqual(['notes.txt']);
  renameSync(join(directory, 'notes.txt'), join(directory, '.notes'));
  mkdirSync(join(directory, 'lost+found'));
  await (await Pleiades.open({ directory, threads: 1 })).close();
});
