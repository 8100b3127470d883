import { mkdirSync, readdirSync, readFileSync, truncateSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { PassThrough } from 'node:stream';
import { describe, expect, test } from 'vitest';
import { beginImport, check, compact, Hyades, importState, inspect, Pleiades, verifyKey } from '../../dist/index.js';
import { systemFiles } from '../../dist/snapshot/directory/file-layer.js';
import { Importer, resolveTarget } from '../../dist/snapshot/import/importer.js';
import { MemoryStore } from '../replica/memory-bucket.js';
import { followOnce, publishOnce } from '../replica/support.js';
import { keyOf, ox, puts, randomBlocks, startServer } from '../service/support.js';
import { digest, hex, seededRandom, stage, SUITES, utf8 } from '../support/model.js';
import { remoteLibrary } from '../support/namespaces.js';
import { BACKENDS, openStore } from '../support/stores.js';
import { collect, expectState, newPath, openReader, openSource, sourceOf } from '../sync/support.js';

const archiveOf = (directory) => readdirSync(directory).find((name) => name.endsWith('.archive'));
const spoolFiles = (directory) =>
  readdirSync(join(directory, 'unfinished.import')).map((name) => join(directory, 'unfinished.import', name));

async function expectNoStore(directory) {
  const refusal = { code: 'NOT_A_STORE', message: expect.stringContaining('import into it is unfinished') };
  await expect(Hyades.open({ directory })).rejects.toMatchObject(refusal);
  await expect(Pleiades.open({ directory, threads: 1 })).rejects.toMatchObject(refusal);
}

describe.each(SUITES)('%s', (hash) => {
  test.for([0, 1, 2, 3, 40, 5000])('a state of %i keys arrives whole', async (keyCount, context) => {
    const source = await (keyCount > 3
      ? openSource(context, keyCount, { hash })
      : sourceOf(context, [puts(keyCount, 'v')], { hash }));
    const { past, target, model } = source;
    const directory = newPath();
    expect(await importState(directory, { ...target, chunks: past.chunks() })).toEqual(source.commits.at(-1));
    await expectState(directory, target, model);
    const state = await openStore(context, { directory, hash, threads: 1 });
    const writes = [{ key: utf8(''), value: utf8('') }, { key: keyOf(0) }];
    stage(state, writes);
    const version = target.version + 1;
    expect(await state.commit()).toMatchObject({ version, root: model.commit(version, writes).root() });
  });

  test.for(BACKENDS)('on %s the new store goes on like the old', async (backend, context) => {
    const source = await openSource(context, 300, { hash });
    const directory = newPath();
    await importState(directory, { ...source.targetAt(2), chunks: (await source.history.at({ version: 2 })).chunks() });
    const state = await openStore(context, { directory, hash, backend, snapshotEvery: { versions: 3 } });
    const keys = Array.from({ length: 300 }, (_, index) => keyOf(index));
    const models = { 2: source.models[2] };
    expect(await state.getMany(keys)).toEqual(keys.map((key) => models[2].get(key)));
    for (const writes of randomBlocks(8, [30, 1, 50, 20, 9], 350)) {
      stage(state, writes);
      const { version, root } = await state.commit();
      expect(root).toEqual((models[version] = models[version - 1].clone().commit(version, writes)).root());
    }
    await state.snapshot();

    const [history, server] = [await openReader(directory), await startServer(directory, { workers: 0 })];
    const expectVersions = async (versions) => {
      expect(await history.versions()).toEqual(versions);
      expect(await check(directory, { threads: 1 })).toMatchObject({ versions: versions.length });
      for (const version of versions) {
        expect(await history.getMany(keys, { version })).toEqual(keys.map((key) => models[version].get(key)));
        const { key } = models[version].sorted()[version];
        const { body } = await server.request(`/v1/proof/key?key=${ox(key)}&version=${version}`);
        const proof = Buffer.from(body.proof.slice(2), 'hex');
        expect(verifyKey(models[version].root(), key, proof, { hash })).toMatchObject(models[version].leaf(key));
      }
    };
    await expectVersions([2, 3, 4, 5, 6, 7]);
    expect((await inspect(directory)).hash).toBe(hash);
    const rewritten = models[7].sorted().find(({ version }) => version === 5);
    expect((await collect(history.keyHistory(rewritten.key))).at(-1)).toMatchObject({ version: 5 });
    await expect(history.root(1)).rejects.toMatchObject({ code: 'UNKNOWN_VERSION' });
    await compact(directory, { before: 4, keep: [2], compress: true, threads: 1 });
    await expectVersions([2, 4, 5, 6, 7]);
    await state.rollback(2);
    await expectState(directory, source.targetAt(2), models[2]);
  });
});

test('a custom hash, whose key hashes crowd into one deep partition', async (context) => {
  const crowded = (data) => digest('sha256', data).fill(0x55, 0, data.length < 10 ? 28 : 0);
  const { past, target, model } = await openSource(context, 200, {
    hash: { name: 'crowded', digest: crowded },
    backend: 'js',
  });
  const directory = newPath();
  await importState(directory, { ...target, chunks: past.chunks({ limit: 7 }) });
  await expectState(directory, target, model);
});

test('version 0 and the last version', async (context) => {
  for (const version of [0, 2 ** 52 - 1]) {
    const [from, directory] = [newPath(), newPath()];
    const state = await openStore(context, { directory: from, threads: 1 });
    stage(state, puts(20, 'v'));
    const { root } = await state.commit({ version });
    await state.snapshot();
    await importState(directory, { version, root, chunks: (await (await openReader(from)).at()).chunks() });
    expect(await check(directory, { threads: 1 })).toMatchObject({ keys: 20 });
    expect(await (await openReader(directory)).latest()).toEqual({ version, root });
  }
});

test('any order, overlap and size of chunks gives the same file', async (context) => {
  const { past, target, model } = await openSource(context, 700);
  const random = seededRandom(3);
  const [whole, small, odd] = await Promise.all([4096, 2, 37].map((limit) => collect(past.chunks({ limit }))));
  const shuffled = (chunks) =>
    chunks
      .map((chunk) => [random(2 ** 30), chunk])
      .sort(([a], [b]) => a - b)
      .map(([, chunk]) => chunk);
  const files = [];
  for (const chunks of [whole, small.toReversed(), shuffled([...small, ...odd]), [odd[3], small[99], ...whole]]) {
    const directory = newPath();
    await importState(directory, { ...target, chunks });
    files.push(hex(digest('sha256', readFileSync(join(directory, archiveOf(directory))))));
    if (files.length === 1) await expectState(directory, target, model);
  }
  expect(new Set(files).size).toBe(1);
});

test('values of 64 MiB, under the longest key, among small ones', async (context) => {
  const large = { key: new Uint8Array(2 ** 16), value: Buffer.alloc(2 ** 26, 'a long value, ') };
  const { past, target } = await sourceOf(context, [[...puts(3000, 'small'), large]], { hash: 'sha256' });
  const directory = newPath();
  await importState(directory, { ...target, chunks: past.chunks() });
  expect(large.value.equals(await (await openReader(directory)).get(large.key))).toBe(true);
  expect(await check(directory, { threads: 1 })).toMatchObject({ keys: 3001 });
});

test('a bad chunk is refused at once, and those before it are kept', async (context) => {
  const { past, history, target, model } = await openSource(context, 100);
  const chunks = await collect(past.chunks({ limit: 10 }));
  const [foreign] = await collect((await history.at({ version: 1 })).chunks());
  const directory = newPath();
  for (const bad of [chunks[2].with(-1, chunks[2].at(-1) ^ 1), chunks[2].subarray(0, -1), foreign, new Uint8Array(0)]) {
    const unread = [chunks[0], chunks[1], bad, chunks[2]];
    const taken = { [Symbol.iterator]: () => ({ next: () => ({ value: unread.shift(), done: false }) }) };
    const refusal = { code: 'INVALID_PROOF', message: expect.stringContaining('chunks[2] is refused') };
    await expect(importState(directory, { ...target, chunks: taken })).rejects.toMatchObject(refusal);
    expect(unread.length).toBe(1);
    await expectNoStore(directory);
  }
  // A mistyped root loses nothing.
  await expect(importState(directory, { ...target, root: await history.root(1), chunks })).rejects.toThrow(
    /another root/,
  );
  await importState(directory, { ...target, chunks: chunks.slice(2) });
  await expectState(directory, target, model);
});

test('a missing chunk is named, wherever it is', async (context) => {
  const { past, target, model } = await openSource(context, 30);
  const chunks = await collect(past.chunks({ limit: 5 }));
  for (const missing of [0, 2, chunks.length - 1]) {
    const directory = newPath();
    const error = await importState(directory, { ...target, chunks: chunks.toSpliced(missing, 1) }).catch((e) => e);
    const start = missing === 0 ? new Uint8Array(32) : model.sorted()[5 * missing].keyHash;
    expect(error).toMatchObject({ code: 'INVALID_PROOF', start, message: expect.stringContaining(hex(start)) });
    await expectNoStore(directory);
    await importState(directory, { ...target, chunks: past.chunks({ start }) });
    await expectState(directory, target, model);
  }
  const empty = { version: 1, root: new Uint8Array(32), chunks: () => [] };
  await expect(importState(newPath(), empty)).rejects.toMatchObject({ code: 'INVALID_PROOF' });
});

test('an unfinished import gives way to one of another state', async (context) => {
  const { past, history, target, targetAt, model } = await openSource(context, 30);
  const directory = newPath();
  const older = await collect((await history.at({ version: 1 })).chunks({ limit: 5 }));
  await expect(importState(directory, { ...targetAt(1), chunks: older.slice(1) })).rejects.toThrow(/ended without/);
  await importState(directory, { ...target, chunks: past.chunks() });
  await expectState(directory, target, model);
});

test('a killed import carries on, also after a torn write, and without the addon', async (context) => {
  const { directory: from, past, target, model } = await openSource(context, 100);
  const directory = newPath();
  const remote = remoteLibrary(directory, { env: { ALDBARAN_NO_NATIVE: '1' } });
  const begin = `(async (past) => new Promise((stuck) => lib.importState(directory, { version: 3, root: past.root,
    chunks: (async function* (count = 0) {
      for await (const chunk of past.chunks({ limit: 10 })) yield ++count > 4 ? new Promise(() => stuck(lib.capabilities().native)) : chunk;
    })() })))(await (await lib.Hyades.open({ directory: ${JSON.stringify(from)} })).at())`;
  expect(await remote.run(begin.replaceAll('\n', ' '))).toEqual({ value: false });
  await expect(importState(directory, { ...target, chunks: [] })).rejects.toMatchObject({ code: 'LOCKED' });
  await remote.kill();
  await expectNoStore(directory);
  const [file] = spoolFiles(directory);
  truncateSync(file, readFileSync(file).length - 1);
  const starts = [];
  await importState(directory, { ...target, chunks: (range) => (starts.push(range.start), past.chunks(range)) });
  expect(starts).toEqual([model.sorted()[30].keyHash]);
  await expectState(directory, target, model);
});

test('stopped at any step on the disk, it leaves no store or the whole one, and carries on', async (context) => {
  const { past, target, model } = await openSource(context, 20);
  const chunks = await collect(past.chunks({ limit: 10 }));
  const gather = async (importer) => {
    for (const chunk of chunks) await importer.keep(chunk, importer.verify(chunk));
  };
  const full = Object.assign(new Error('no space'), { code: 'ENOSPC', syscall: 'write' });
  // The first four steps make the directory and the import's folder.
  for (let steps = 4, isWhole = false; !isWhole; steps++) {
    let left = steps;
    const failing =
      (step) =>
      async (...args) =>
        left-- > 0 ? step(...args) : Promise.reject(full);
    const layer = Object.fromEntries(Object.entries(systemFiles).map(([name, step]) => [name, failing(step)]));
    layer.create = failing(async (path) => {
      const file = await systemFiles.create(path);
      return { ...file, write: failing(file.write), sync: failing(file.sync) };
    });
    const directory = newPath();
    const outcome = await Importer.run(resolveTarget(directory, target), gather, layer).catch((error) => error);
    if (!(isWhole = outcome.version === 3)) expect(outcome.code).toBe('DISK_FULL');
    if (readdirSync(directory).includes('unfinished.import')) await expectNoStore(directory);
    else await expectState(directory, target, model);
    await importState(directory, { ...target, chunks });
    await expectState(directory, target, model);
  }
});

test('a chunk that rots on the disk is noticed, and asked for again', async (context) => {
  const { past, target, model } = await openSource(context, 50);
  const directory = newPath();
  async function* rotting() {
    yield* past.chunks({ limit: 10 });
    const [file] = spoolFiles(directory);
    const bytes = readFileSync(file);
    writeFileSync(file, bytes.with(1500, bytes[1500] ^ 1));
  }
  await expect(importState(directory, { ...target, chunks: rotting() })).rejects.toMatchObject({
    code: 'CORRUPT_FILE',
  });
  await expectNoStore(directory);
  await importState(directory, { ...target, chunks: (range) => past.chunks(range) });
  await expectState(directory, target, model);
});

test('progress rises to the end in both phases, and a signal stops either', async (context) => {
  const { past, target } = await openSource(context, 50);
  const chunks = await collect(past.chunks({ limit: 10 }));
  for (const phase of ['gathering', 'building']) {
    const [directory, controller, reports] = [newPath(), new AbortController(), []];
    const stop = (progress) => progress.phase === phase && controller.abort();
    const stopped = importState(directory, { ...target, chunks, signal: controller.signal, onProgress: stop });
    await expect(stopped).rejects.toMatchObject({ name: 'AbortError' });
    await expectNoStore(directory);
    await importState(directory, { ...target, chunks, onProgress: (progress) => reports.push(progress) });
    const shares = reports.filter((report) => report.phase === phase).map(({ done, total }) => done / total);
    expect(shares).toEqual(shares.toSorted((a, b) => a - b));
    expect([shares[0] < 1, shares.at(-1)]).toEqual([true, 1]);
  }
});

test('what a directory holds is never replaced, and bad arguments are named', async (context) => {
  const { directory: used, state, past, target } = await openSource(context, 10);
  const options = { ...target, chunks: await collect(past.chunks()) };
  await expect(importState(used, options)).rejects.toMatchObject({ code: 'LOCKED' });
  await state.close();
  const [imported, other, empty] = [newPath(), newPath(), newPath()];
  await importState(imported, options);
  mkdirSync(join(other, 'photos'), { recursive: true });
  for (const directory of [used, imported, other]) {
    const before = readdirSync(directory, { recursive: true });
    await expect(importState(directory, { ...options, version: 4 })).rejects.toThrow(
      /already holds a store|holds photos/,
    );
    expect(readdirSync(directory, { recursive: true })).toEqual(before);
  }
  await (await openStore(context, { directory: empty, threads: 1 })).close();
  await expect(importState(empty, { ...options, version: 2 })).rejects.toMatchObject({ code: 'INVALID_VERSION' });
  await expectNoStore(empty);
  await importState(empty, options);

  const mistakes = {
    version: '3',
    root: hex(target.root),
    hash: 'md5',
    chunks: options.chunks[0],
    signal: 1,
    chunk: [],
  };
  for (const [name, value] of Object.entries(mistakes)) {
    const refusal = { code: 'INVALID_ARGUMENT', message: expect.stringContaining(name) };
    await expect(importState(newPath(), { ...options, [name]: value })).rejects.toMatchObject(refusal);
  }
  await expect(importState(newPath(), { ...options, chunks: ['0x07'] })).rejects.toThrow(/chunks\[0] must be/);
});

test('the new store replicates, and two imports of a state go on as one chain', async (context) => {
  const { past, target, model } = await openSource(context, 50);
  const [first, second, mirror] = [newPath(), newPath(), newPath()];
  for (const directory of [first, second]) await importState(directory, { ...target, chunks: past.chunks() });
  const bucket = new MemoryStore();
  await publishOnce(bucket, first);
  await followOnce(bucket, mirror, { root: target.root });
  await expectState(mirror, target, model);

  const state = await openStore(context, {
    directory: first,
    threads: 1,
    journalEvery: { versions: 1 },
    snapshotEvery: 'manual',
  });
  stage(state, puts(9, 'later'));
  await state.commit();
  await state.flush();
  await publishOnce(bucket, first);
  const latest = { version: 4, root: model.commit(4, puts(9, 'later')).root() };
  for (const directory of [mirror, second]) {
    expect(await followOnce(bucket, directory, latest)).toMatchObject({ latest, files: 1 });
  }
  // A version that stands on the imported tree and a journal moves on in turn.
  const third = newPath();
  await importState(third, { ...latest, chunks: (await (await openReader(mirror)).at()).chunks() });
  await expectState(third, latest, model);
});

test('a signal ends an import whose source has stalled, and frees the directory', async (context) => {
  const { past, target, model } = await openSource(context, 50);
  const [first] = await collect(past.chunks({ limit: 10 }));
  const [directory, stream] = [newPath(), new PassThrough({ objectMode: true })];
  const deaf = { [Symbol.asyncIterator]: () => ({ next: () => new Promise(() => {}) }) };
  stream.write(first);
  for (const chunks of [stream, deaf, () => deaf]) {
    const controller = new AbortController();
    const onProgress = () => void setTimeout(() => controller.abort('enough'), 20);
    await expect(importState(directory, { ...target, chunks, onProgress, signal: controller.signal })).rejects.toBe(
      'enough',
    );
  }
  expect(stream.destroyed).toBe(true);
  await importState(directory, { ...target, chunks: past.chunks() });
  await expectState(directory, target, model);
});

describe('beginImport', () => {
  test('answers for each chunk, and goes on after a bad one', async (context) => {
    const { past, target, model } = await openSource(context, 100);
    const [first, ...rest] = await collect(past.chunks({ limit: 10 }));
    const directory = newPath();
    const incoming = await beginImport(directory, target);
    expect(incoming.missing).toEqual([{ start: new Uint8Array(32), end: new Uint8Array(32).fill(255) }]);
    await expect(incoming.add(first.subarray(0, -1))).rejects.toMatchObject({ code: 'INVALID_PROOF' });
    await expect(incoming.add('07')).rejects.toMatchObject({ code: 'INVALID_ARGUMENT' });
    const adding = rest.toReversed().map((chunk) => incoming.add(chunk));
    for (const chunk of rest) chunk.fill(0);
    await Promise.all(adding);
    expect(incoming.missing).toEqual([{ start: new Uint8Array(32), end: model.sorted()[9].keyHash }]);
    await expect(incoming.finish()).rejects.toMatchObject({ code: 'INVALID_PROOF', start: new Uint8Array(32) });
    await expect(beginImport(directory, target)).rejects.toMatchObject({ code: 'LOCKED' });
    const [, commit] = await Promise.all([incoming.add(first), incoming.finish()]);
    expect(commit).toEqual({ version: target.version, root: target.root });
    await expect(incoming.add(first)).rejects.toMatchObject({ code: 'CLOSED' });
    await expectState(directory, target, model);

    const again = await beginImport(directory, target);
    expect(again.isComplete).toBe(true);
    await again.add(first);
    expect(await again.finish()).toEqual(commit);
    await expectState(directory, target, model);
  });

  test('keeps its chunks when it is closed or its signal aborts', async (context) => {
    const { past, target, model } = await openSource(context, 50);
    const [first, second, ...rest] = await collect(past.chunks({ limit: 10 }));
    const [directory, controller] = [newPath(), new AbortController()];
    const closed = await beginImport(directory, target);
    await Promise.all([closed.add(first), closed.close()]);
    await expectNoStore(directory);
    const aborted = await beginImport(directory, { ...target, signal: controller.signal });
    await aborted.add(second);
    controller.abort('enough');
    await expect(aborted.add(rest[0])).rejects.toBe('enough');
    await importState(directory, { ...target, chunks: rest });
    await expectState(directory, target, model);
  });
});
