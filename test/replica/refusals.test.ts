import { spawnSync } from 'node:child_process';
import { cpSync, mkdirSync, readdirSync, readFileSync, rmSync, symlinkSync, writeFileSync } from 'node:fs';
import { join, resolve } from 'node:path';
import { describe, expect, test } from 'vitest';
import { check, compact } from '../../dist/index.js';
import { follow, publish } from '../../dist/replica.js';
import { encodeFooter, readFooter } from '../../dist/snapshot/format/footer.js';
import { withFile } from '../../dist/snapshot/directory/readable-file.js';
import { scratchDirectory } from '../support/scratch.js';
import { MemoryStore } from './memory-bucket.js';
import {
  copyOf,
  eventually,
  expectMirror,
  failure,
  filesOf,
  followOnce,
  inBackground,
  openWriter,
  published,
  publishOnce,
} from './support.js';

async function expectRefused(store, directory, options, expected) {
  const { revision, names } = store;
  await expect(publishOnce(store, directory, options)).rejects.toMatchObject(expected);
  expect([store.revision, store.names]).toEqual([revision, names]);
}

describe('a publisher', () => {
  test('of another chain changes nothing, even when told to take over', async (context) => {
    const { store } = await published(context, 3);
    const other = await openWriter(context, { seed: 2 });
    for (const commits of [1, 2, 2]) {
      await other.commit(commits);
      for (const takeOver of [false, true]) {
        await expectRefused(store, other.directory, { takeOver }, failure('FOREIGN_CHAIN'));
      }
      await publishOnce(new MemoryStore(), other.directory);
    }
  });

  test('of a restored backup rolls the bucket back only when told to take over', async (context) => {
    const { writer, store } = await published(context, 2);
    const backup = copyOf(writer.directory);
    await publishOnce(store, (await writer.commit(2)).directory);
    await expectRefused(store, backup, {}, failure('LOCKED', 'another directory'));
    expect((await publishOnce(store, backup, { takeOver: true })).latest.version).toBe(2);
    expect(store.names).toHaveLength(3);
  });

  test('of a copy from before the first publishing may take over if it continues the bucket', async (context) => {
    const { writer, store } = await published(context, 2);
    const copy = copyOf((await writer.commit(1)).directory);
    rmSync(join(copy, 'snapshots/.chain'));
    await expectRefused(store, copy, {}, failure('LOCKED'));
    await publishOnce(store, copy, { takeOver: true });
    await expectMirror(copy, writer);
  });

  test('ends with an error when a second one starts', async (context) => {
    const { writer, store } = await published(context, 2);
    const first = inBackground((options) => publishOnce(store, writer.directory, options));
    await eventually(() => expect(store.head.term).toBe(2));
    await publishOnce(store, writer.directory);
    await expect(first.ended).rejects.toMatchObject(failure('LOCKED', 'taken over'));
  });

  test('that was overtaken in the middle of an upload does not move the head', async (context) => {
    const { writer, store } = await published(context, 2);
    const standby = copyOf(writer.directory);
    const onStep = (kind) => kind === 'write done' && publishOnce(store, standby, { takeOver: true });
    await writer.commit(1);
    await expect(publishOnce(store, writer.directory, { onStep })).rejects.toMatchObject(failure('LOCKED'));
    expect(store.head.tip.version).toBe(2);
  });

  test('does not take a wiped directory for a rollback', async (context) => {
    const { writer, store } = await published(context, 3);
    await writer.state.close();
    const running = inBackground((options) => publishOnce(store, writer.directory, options));
    await eventually(() => expect(store.head.term).toBe(2));
    for (const name of readdirSync(writer.directory)) rmSync(join(writer.directory, name), { recursive: true });
    await (await openWriter(context, { directory: writer.directory, seed: 2 })).commit(1);
    await expect(running.ended).rejects.toMatchObject(failure('FOREIGN_CHAIN', 'was replaced'));
    await expectRefused(store, writer.directory, {}, failure('FOREIGN_CHAIN'));
    await publishOnce(store, scratchDirectory());
    expect(store.head.tip.version).toBe(3);
  });

  test("leaves others' objects alone", async (context) => {
    const { writer, store } = await published(context, 1);
    const used = new MemoryStore();
    for (const bucket of [store, used]) bucket.put('notes', '');
    await expectRefused(used, writer.directory, {}, failure('NOT_A_STORE', 'other objects'));
    await publishOnce(store, writer.directory);
    expect(store.names).toContain('notes');
  });

  test('passes on no damaged file', async (context) => {
    const { writer, files } = await published(context, 3);
    const path = join(writer.directory, files[1].name);
    writeFileSync(
      path,
      readFileSync(path).map((byte, index) => (index === 5 ? ~byte : byte)),
    );
    const store = new MemoryStore();
    await expect(publishOnce(store, writer.directory)).rejects.toMatchObject(failure('CORRUPT_FILE', files[1].name));
    expect(store.head.tip.version).toBe(1);
  });
});

describe('a follower', () => {
  test('refuses another chain, shorter, longer, compacted or with the same first block', async (context) => {
    const { writer, store } = await published(context, 3);
    const mirror = scratchDirectory();
    await followOnce(store, mirror);
    const twin = await (await openWriter(context)).commit(2);
    await twin.rollback(1);
    const [stranger, otherStores] = [await openWriter(context, { seed: 2 }), new Map()];
    const refuse = async ({ directory }) => {
      if (!otherStores.has(directory)) otherStores.set(directory, new MemoryStore());
      await publishOnce(otherStores.get(directory), directory);
      await expect(followOnce(otherStores.get(directory), mirror)).rejects.toMatchObject(failure('FOREIGN_CHAIN'));
    };
    await refuse(await twin.commit(1));
    for (const commits of [1, 2, 3]) await refuse(await stranger.commit(commits));
    await compact(stranger.directory, { before: 5 });
    await refuse(stranger);
    await expectMirror(mirror, writer);
  });

  test('goes on from a copy made before the first publishing', async (context) => {
    const writer = await (await openWriter(context)).commit(3);
    const [store, seeded] = [new MemoryStore(), copyOf(writer.directory)];
    await publishOnce(store, (await writer.commit(1)).directory);
    expect((await followOnce(store, seeded)).files).toBe(1);
    await expectMirror(seeded, writer);
  });

  const DAMAGE = {
    'a flipped byte': ([, object]) => (object.chunks[0][9] ^= 1),
    'a short object': ([, object]) => object.chunks.push(object.chunks.pop().subarray(0, -1)),
    'a long object': ([, object]) => object.chunks.push(Buffer.alloc(1)),
    'another file': ([first, second]) => (second.chunks = first.chunks),
  };

  test.for(Object.keys(DAMAGE))('stops before %s and names the object', async (damage, context) => {
    const { store, objects, files } = await published(context, 3);
    DAMAGE[damage](objects);
    const mirror = scratchDirectory();
    await expect(followOnce(store, mirror)).rejects.toMatchObject(failure('CORRUPT_FILE', `aldbaran-${files[1].id}`));
    expect((await check(mirror)).latest.version).toBe(1);
    expect(readdirSync(join(mirror, 'incoming'))).toEqual([]);
  });

  test('refuses a sound file that does not follow the one before it', async (context) => {
    const { store, files } = await published(context, 1);
    const other = await published(context, 2, { seed: 2 });
    store.objects.set(`aldbaran-${other.files[1].id}`, other.objects[1]);
    store.head = { ...store.head, tip: { ...other.store.head.tip, predecessor: files[0].id } };
    const mirror = scratchDirectory();
    await expect(followOnce(store, mirror)).rejects.toMatchObject(failure('CORRUPT_FILE', 'belongs there'));
    expect((await check(mirror)).latest.version).toBe(1);
  });

  test('takes no path from the bucket, and refuses descriptions that make no sense', async (context) => {
    const { writer, store, objects } = await published(context, 2);
    const { head } = store;
    const parent = scratchDirectory();
    const mirror = join(parent, 'mirror');
    const badTips = [
      { id: '../escaped' },
      { predecessor: head.tip.id },
      { lastSequence: 0 },
      { lastSequence: 9 },
      { bytes: -1 },
    ];
    for (const change of [
      ...badTips.map((tip) => ({ tip: { ...head.tip, ...tip } })),
      { chain: '..' },
      { archive: 1 },
    ]) {
      store.head = { ...head, ...change };
      await expect(followOnce(store, mirror)).rejects.toMatchObject(failure('CORRUPT_FILE'));
    }
    for (const text of ['', 'null', '[']) {
      store.put('aldbaran-head', text);
      await expect(followOnce(store, mirror)).rejects.toMatchObject(failure('CORRUPT_FILE', 'aldbaran-head'));
    }
    store.head = { ...head, format: 2 };
    await expect(followOnce(store, mirror)).rejects.toMatchObject(failure('UNSUPPORTED_FORMAT'));
    expect(filesOf(mirror)).toEqual({});

    store.head = { ...head, tip: { ...head.tip, name: '../escaped' } };
    objects[0].text = JSON.stringify({ ...JSON.parse(objects[0].text), name: '../escaped' });
    await followOnce(store, mirror);
    expect(readdirSync(parent)).toEqual(['mirror']);
    await expectMirror(mirror, writer);
  });
});

describe('a trusted root', () => {
  test('may be that of any kept version', async (context) => {
    const { writer, store } = await published(context, 5, { snapshotEvery: { versions: 2 }, hash: 'sha256' });
    const mirror = scratchDirectory();
    for (const version of [5, 3]) {
      const [root, events] = [writer.models[version].root(), []];
      await followOnce(store, mirror, { root, onEvent: (event) => events.push(event) });
      expect(events.at(-1)).toEqual({ type: 'verified', version, root });
    }
    const root = writer.models[3].root();
    await expect(followOnce(store, mirror, { root, version: 4 })).rejects.toMatchObject(failure('ROOT_MISMATCH'));
    await expect(followOnce(store, mirror, { root, version: 6 })).rejects.toMatchObject(failure('UNKNOWN_VERSION'));
    await expect(followOnce(store, mirror, { root: root.toReversed() })).rejects.toMatchObject(
      failure('ROOT_MISMATCH'),
    );
  });

  test('is waited for when its version is named', async (context) => {
    const { writer, store } = await published(context, 2);
    const { root } = (await writer.commit(1)).state.latest;
    const { events } = inBackground((options) =>
      followOnce(store, scratchDirectory(), { ...options, root, version: 3 }),
    );
    await eventually(() => expect(events).toHaveLength(2));
    await publishOnce(store, writer.directory);
    await eventually(() => expect(events.map(({ type }) => type).slice(2)).toEqual(['advanced', 'verified']));
  });

  test('exposes a file with sound checksums that only claims to have it', async (context) => {
    const { writer, files } = await published(context, 1);
    const { root } = (await (await openWriter(context, { seed: 2 })).commit(1)).state.latest;
    const forged = copyOf(writer.directory);
    const path = join(forged, files[0].name);
    const footer = withFile(path, readFooter);
    const ending = encodeFooter({ ...footer, commits: [{ ...footer.commits[0], root }] }, [footer]);
    writeFileSync(path, Buffer.concat([readFileSync(path).subarray(0, footer.bodyBytes), ending.bytes]));
    const store = new MemoryStore();
    await publishOnce(store, forged);
    expect((await followOnce(store, scratchDirectory())).latest.root).toEqual(root);
    await expect(followOnce(store, scratchDirectory(), { root })).rejects.toMatchObject(failure('CORRUPT_FILE'));
  });
});

describe('before any connection', () => {
  // With the signal already aborted, a check that let something through would still dial nothing.
  const signal = AbortSignal.abort();
  const nats = { servers: 'nats://127.0.0.1:1' };

  test.for([
    [{ nats: undefined }, 'no default'],
    [{ nats: { port: 1 } }, 'no default'],
    [{ nats: { servers: [] } }, 'no default'],
    [{ nats: { servers: '' } }, 'nats://host:port'],
    [{ nats: { servers: 'http://user:secret@127.0.0.1:1' } }, '^(?!.*secret).*nats://host:port'],
    [{ nats: { ...nats, token: 1 } }, 'nats.token'],
    [{ bucket: 'a.>' }, 'bucket'],
    [{ directory: undefined }, 'directory'],
    [{ pollMs: 0 }, 'pollMs'],
    [{ once: 'yes' }, 'once'],
    [{ server: 'x' }, 'no option "server"'],
  ])('%j is refused', async ([options, message]) => {
    for (const call of [publish, follow]) {
      const work = call({ directory: scratchDirectory(), nats, signal, ...options });
      await expect(work).rejects.toMatchObject(failure('INVALID_ARGUMENT', message));
    }
  });

  test('so are a root that is no hash, a version without a root, and a directory that is no store', async () => {
    const options = { directory: scratchDirectory(), nats, signal };
    await expect(follow({ ...options, root: '0xab' })).rejects.toMatchObject(failure('INVALID_ARGUMENT', 'root'));
    await expect(follow({ ...options, version: 1 })).rejects.toMatchObject(failure('INVALID_ARGUMENT', 'needs root'));
    writeFileSync(join(options.directory, 'notes.txt'), '');
    for (const call of [publish, follow]) await expect(call(options)).rejects.toMatchObject(failure('NOT_A_STORE'));
  });

  test('without the NATS packages the entry point loads, and says what to install', () => {
    const install = scratchDirectory();
    for (const name of ['dist', 'package.json']) cpSync(name, join(install, name), { recursive: true });
    mkdirSync(join(install, 'node_modules'));
    for (const name of ['@noble', 'lru-cache', 'commander', 'cli-progress', 'csv-parse', 'node-gyp-build']) {
      symlinkSync(resolve('node_modules', name), join(install, 'node_modules', name), 'junction');
    }
    const run = (...args) =>
      spawnSync(process.execPath, ['dist/cli/main.js', ...args], { cwd: install, encoding: 'utf8' });
    const { status, stderr } = run('follow', '--dir', 'mirror', '--server', nats.servers, '--once');
    expect([status, stderr]).toEqual([1, expect.stringMatching(/^error: .*npm install @nats-io.*UNSUPPORTED/)]);
    expect(run('publish', '--dir', 'mirror')).toMatchObject({ status: 2, stderr: expect.stringContaining('--server') });
  });
});
