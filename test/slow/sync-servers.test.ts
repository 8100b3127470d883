// `sync` against real servers on loopback. A faulty one stands before an honest one.
import { setTimeout as sleep } from 'node:timers/promises';
import { expect, onTestFinished, test } from 'vitest';
import { compact } from '../../dist/index.js';
import { sync } from '../../dist/sync.js';
import { aldbaran, jsonLines, MAIN, start } from '../cli/run.js';
import { listen, ox, puts, startServer } from '../service/support.js';
import { utf8 } from '../support/model.js';
import { collect, expectState, newPath, openReader, openSource, sourceOf } from '../sync/support.js';

const serveSmall = (directory, limits = {}) =>
  startServer(directory, { workers: 0, limits: { maxRangeLeaves: 20, ...limits } });
const kindsOf = (faults, url) => faults.filter((fault) => fault.url === url).map(({ kind }) => kind);

/** `answer(response, ask)`, where `ask(changes)` is the honest chunk for the request with those parameters changed. */
function before(honest, answer) {
  return listen(async (request, response) => {
    const ask = async (changes = {}) => {
      const url = new URL(request.url, honest.url);
      for (const [name, value] of Object.entries(changes)) url.searchParams.set(name, value);
      return Buffer.from(await (await fetch(url)).arrayBuffer());
    };
    await Promise.resolve(answer(response, ask)).catch(() => response.destroy());
  });
}

async function deadUrl() {
  return listen((request) => request.socket.destroy());
}

test('several servers each give a part, and little comes twice', async (context) => {
  const { directory: from, target, model, past } = await openSource(context, 2000, { hash: 'sha256' });
  const servers = [await serveSmall(from), await serveSmall(from), await serveSmall(from)];
  const [directory, asked, reports] = [newPath(), [], []];
  const counting = (url, init) => (asked.push(url), fetch(url, init));
  const urls = servers.map(({ url }) => url);
  const result = await sync({ urls, directory, ...target, fetch: counting, onProgress: (each) => reports.push(each) });
  expect(result).toEqual({ version: 3, root: target.root, faults: [] });
  await expectState(directory, target, model);
  for (const url of urls) expect(asked.some((each) => each.startsWith(`${url}/`))).toBe(true);
  expect(asked.length).toBeLessThan(2 * (await collect(past.chunks({ limit: 20 }))).length);
  expect(reports.at(-1)).toMatchObject({ phase: 'building', done: 1, total: 1 });

  // The new store serves the next node, here through its workers.
  const second = newPath();
  await sync({ urls: [new URL((await startServer(directory, { workers: 1 })).url)], directory: second, ...target });
  await expectState(second, target, model);
});

test('one honest server is enough, and the others are named', async (context) => {
  const { directory: from, target, targetAt, model } = await openSource(context, 400);
  const honest = await serveSmall(from);
  const cut = async (response, ask) => {
    const chunk = await ask();
    response.writeHead(200, { 'content-length': chunk.length }).write(chunk.subarray(0, -9), () => response.destroy());
  };
  const endless = async (response) => {
    for (const piece = Buffer.alloc(2 ** 20); !response.destroyed;)
      await new Promise((next) => response.write(piece, next));
  };
  const faulty = [
    [
      'lied',
      async (response, ask) =>
        response.end((await ask()).map((byte, at, all) => (at === all.length - 1 ? ~byte : byte))),
    ],
    ['lied', async (response, ask) => response.end(await ask({ version: 1, root: ox(targetAt(1).root) }))],
    ['lied', async (response, ask) => response.end(await ask({ start: ox(new Uint8Array(32)), limit: 1 }))],
    ['lied', async (response, ask) => response.end((await ask()).subarray(0, 100))],
    ['lied', endless],
    ['failed', cut],
    ['failed', (response) => response.destroy()],
    ['failed', (response) => response.writeHead(302, { location: honest.url }).end()],
    ['stalled', () => {}],
    ['stalled', (response) => response.write('\x07')],
    ['rateLimited', (response) => response.writeHead(429, { 'retry-after': 9999 }).end()],
    ['refused', (response) => response.writeHead(403).end('{"message":"\\u001b[2J"}')],
  ];
  const urls = await Promise.all(faulty.map(([, answer]) => before(honest, answer)));
  // The honest one waits, so that each of the others has shown its fault however loaded the machine is.
  const named = [];
  const patient = await before(honest, async (response, ask) => {
    while (faulty.some(([kind], index) => kind !== 'stalled' && !kindsOf(named, urls[index]).includes(kind)))
      await sleep(10);
    response.end(await ask());
  });
  const directory = newPath();
  const { faults } = await sync({
    urls: [...urls, patient],
    directory,
    ...target,
    onFault: (fault) => named.push(fault),
  });
  await expectState(directory, target, model);
  expect([...urls, patient].map((url) => kindsOf(faults, url))).toEqual([...faulty.map(([kind]) => [kind]), []]);
  expect(named).toEqual(faults);
  expect(faults.map(({ message }) => message).join()).toMatch(/^[ -~]+$/);
});

test('a server that drips true chunks holds nothing back', async (context) => {
  const { directory: from, target, model } = await openSource(context, 1000);
  const honest = await serveSmall(from);
  let drips = 0;
  const dripping = await before(honest, async (response, ask) => {
    await sleep(200);
    drips++;
    response.end(await ask({ limit: 1 }));
  });
  const directory = newPath();
  await sync({ urls: [dripping, honest.url], directory, ...target });
  await expectState(directory, target, model);
  expect(drips).toBeLessThan(200);
});

test('a server that sends rows from before the range is dropped, and fills no disk', async (context) => {
  const { directory: from, target } = await openSource(context, 100);
  const honest = await serveSmall(from, { maxRangeLeaves: 4096 });
  let limit = 0;
  const repeating = await before(honest, async (response, ask) => {
    const range = { start: ox(new Uint8Array(32)), end: ox(new Uint8Array(32).fill(0xff)) };
    response.end(await ask({ ...range, limit: (limit += 30) }));
  });
  await expect(sync({ urls: [repeating], directory: newPath(), ...target })).rejects.toMatchObject({
    code: 'INVALID_PROOF',
    faults: [{ kind: 'lied', message: 'The chunk is of another range' }],
  });
});

test('a rate limit is waited out', async (context) => {
  const { directory: from, target, model } = await openSource(context, 100);
  const [{ url }, directory] = [await serveSmall(from, { maxRequestsPerSecond: 4 }), newPath()];
  const { faults } = await sync({ urls: [url], directory, ...target });
  expect(faults.every(({ kind }) => kind === 'rateLimited')).toBe(true);
  await expectState(directory, target, model);
});

test('when its only server is killed it fails, and the next sync carries on', async (context) => {
  const { directory: from, target, model } = await openSource(context, 1000);
  const { child, output } = start(MAIN, ['serve', '-d', from, '--port', 0, '--workers', 0, '--max-range-leaves', 20]);
  onTestFinished(() => void child.kill('SIGKILL'));
  await expect.poll(() => output.stdout, { timeout: 60_000 }).toMatch(/\n/);
  const [url, directory] = [output.stdout.trim(), newPath()];
  const onProgress = ({ done }) => done > 0.5 && child.kill('SIGKILL');
  const failure = { code: 'REQUEST_FAILED', message: expect.stringContaining(`${url} (failed)`) };
  await expect(sync({ urls: [url], directory, ...target, onProgress, giveUpMs: 200 })).rejects.toMatchObject(failure);

  const { url: second } = await serveSmall(from);
  let requests = 0;
  await sync({ urls: [second], directory, ...target, fetch: (...request) => (requests++, fetch(...request)) });
  expect(requests).toBeLessThan(model.entries.size / 20);
  await expectState(directory, target, model);
});

test('it says why, when no server can give the state', async (context) => {
  const [pruned, kept] = [await openSource(context, 50), await openSource(context, 50)];
  await compact(pruned.directory, { before: 3, threads: 1 });
  const [a, b, holder] = await Promise.all(
    [pruned, pruned, kept].map(async (each) => (await serveSmall(each.directory)).url),
  );
  const failureOf = (urls, changes = {}) =>
    sync({ urls, directory: newPath(), ...kept.targetAt(2), ...changes }).catch((error) => error);
  const allPruned = await failureOf([a, b]);
  expect(allPruned).toMatchObject({ code: 'UNKNOWN_VERSION', faults: [{ kind: 'pruned' }, { kind: 'pruned' }] });
  for (const words of ['every server has pruned', a, b, 'the oldest is 3']) expect(allPruned.message).toContain(words);
  expect(await failureOf([holder], { version: 1 })).toMatchObject({ code: 'ROOT_MISMATCH' });
  expect(await failureOf([holder], { hash: 'sha256' })).toMatchObject({ code: 'INVALID_PROOF' });
  expect(await failureOf([a, await deadUrl()], { giveUpMs: 0 })).toMatchObject({ code: 'REQUEST_FAILED' });
  const silent = await failureOf([await listen(() => {})], { timeoutMs: 20, giveUpMs: 50 });
  expect(silent.faults).toMatchObject([{ kind: 'stalled' }]);

  const directory = newPath();
  const { faults } = await sync({ urls: [a, holder], directory, ...kept.targetAt(2) });
  expect(faults).toMatchObject([{ url: a, kind: 'pruned' }]);
  await expectState(directory, kept.targetAt(2), kept.models[2]);
});

test('a signal stops it while every server stalls, and bad options are refused', async () => {
  const controller = new AbortController();
  const options = {
    urls: [await listen(() => controller.abort())],
    directory: newPath(),
    version: 1,
    root: new Uint8Array(32),
  };
  await expect(sync({ ...options, signal: controller.signal })).rejects.toMatchObject({ name: 'AbortError' });
  for (const mistake of [
    { urls: [] },
    { urls: options.urls[0] },
    { urls: ['nowhere'] },
    { root: undefined },
    { url: '' },
  ]) {
    await expect(sync({ ...options, ...mistake })).rejects.toMatchObject({ code: 'INVALID_ARGUMENT' });
  }
});

test("the route gives the library's chunks, within the server's limits", async (context) => {
  const { directory, past, target, targetAt, models } = await openSource(context, 200);
  const server = await serveSmall(directory, { maxRebuildWrites: 16 });
  const answer = await fetch(`${server.url}/v1/chunk?version=3&root=${ox(target.root)}`);
  expect(answer.headers.get('content-type')).toBe('application/octet-stream');
  expect(answer.headers.get('cache-control')).toContain('immutable');
  expect(new Uint8Array(await answer.arrayBuffer())).toEqual((await past.chunks({ limit: 20 }).next()).value);
  expect((await server.request('/v1/chunk?limit=21')).body.code).toBe('LIMIT_EXCEEDED');
  expect((await server.request('/v1/chunk?start=0x00')).body.code).toBe('INVALID_ARGUMENT');
  const stingy = await serveSmall(directory, { maxAnswerBytes: 3 });
  expect((await stingy.request('/v1/chunk')).body.code).toBe('LIMIT_EXCEEDED');

  // Between snapshots a whole chunk is too much to replay, so the client asks for less.
  const copy = newPath();
  const statuses = new Set();
  const noting = (...request) => fetch(...request).then((response) => (statuses.add(response.status), response));
  await sync({ urls: [server.url], directory: copy, ...targetAt(2), fetch: noting });
  expect(statuses).toContain(422);
  await expectState(copy, targetAt(2), models[2]);
});

test('the empty state, and a value of 64 MiB, pass a server with its default limits', async (context) => {
  const large = { key: utf8('large'), value: Buffer.alloc(2 ** 26, 'a long value, ') };
  const source = await sourceOf(context, [[]], { hash: 'sha256' });
  await source.commit([...puts(50, 'small'), large]);
  const { url } = await startServer(source.directory, { workers: 1 });
  const [empty, full] = [newPath(), newPath()];
  await sync({ urls: [url], directory: empty, ...source.targetAt(1) });
  await expectState(empty, source.targetAt(1), source.models[1]);
  await sync({ urls: [url], directory: full, ...source.targetAt(2) });
  expect(large.value.equals(await (await openReader(full)).get(large.key))).toBe(true);
});

test('aldbaran sync, and aldbaran list', async (context) => {
  const { directory: from, target, model } = await sourceOf(context, [puts(3, 'one'), puts(1, 'two')]);
  const [{ url }, liar, directory] = [
    await serveSmall(from),
    await listen((_, response) => response.end('no')),
    newPath(),
  ];
  const flags = ['sync', '-d', directory, '--url', `${liar},${url}`, '--root', ox(target.root), '--version'];
  expect(await aldbaran([...flags, 9])).toMatchObject({ code: 1, stderr: expect.stringContaining('the newest is 2') });
  const synced = await aldbaran([...flags, 2]);
  expect(synced).toMatchObject({
    code: 0,
    stdout: `2 ${ox(target.root)}\n`,
    stderr: expect.stringContaining(`${liar} (lied)`),
  });
  const text = (bytes) => Buffer.from(bytes).toString();
  const lines = model.sorted().map(({ key, value, version }) => `${text(key)}\t${text(value)}\t${version}\n`);
  expect((await aldbaran(['list', '-d', directory])).stdout).toBe(lines.join(''));
  const older = jsonLines((await aldbaran(['list', '-d', from, '--version', 1, '--json'])).stdout);
  expect(older).toContainEqual({ key: ox(utf8('key-0')), value: ox(utf8('one-0')), version: 1 });
});

test('a body that stalls times out even if fetch has lost its signal', async () => {
  const url = await listen((_request, response) => response.write('\x07'));
  const options = {
    urls: [url],
    directory: newPath(),
    version: 1,
    root: new Uint8Array(32),
    timeoutMs: 50,
    giveUpMs: 0,
  };
  const failure = await sync({ ...options, fetch: (address) => fetch(address) }).catch((error) => error);
  expect(failure.faults).toMatchObject([{ url, kind: 'stalled' }]);
});
