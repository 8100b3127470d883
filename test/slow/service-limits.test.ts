import { once } from 'node:events';
import { get } from 'node:http';
import { text } from 'node:stream/consumers';
import { expect, test, vi } from 'vitest';
import { serve } from '../../dist/server.js';
import { keyOf, openHistory, ox, puts, startServer } from '../service/support.js';

const KEY = ox(keyOf(0));
const WAIT = { timeout: 60_000, interval: 10 };

function expectRefusal({ status, body, headers }, expectedStatus, code, message) {
  expect({ status, ...body }).toEqual({ status: expectedStatus, code, message: expect.stringMatching(message) });
  expect(headers.get('cache-control')).toBe('no-store');
}

test('a bad request is refused with its cause', async (context) => {
  const { directory, commit } = await openHistory(context);
  await commit(puts(3, 'a'));
  const { request, post } = await startServer(directory);
  const malformed = {
    '/v1/proof/key': /key is missing/,
    '/v1/proof/key?key=ab': /key must be 0x/,
    '/v1/proof/key?key=0xabc': /even number/,
    '/v1/proof/key?key=0xzz': /hex digits/,
    '/v1/proof/key?key=0x&key=0x': /got a list/,
    '/v1/proof/key?key=0x&verison=1': /no parameter "verison"/,
    '/v1/proof/key?key=0x&__proto__=1': /no parameter "__proto__"/,
    '/v1/root?version=': /whole number/,
    '/v1/root?version=1e0': /whole number/,
    '/v1/root?version=-1': /whole number/,
    '/v1/root?root=0x00': /32 bytes/,
    '/v1/proof/many?keys=0x00,ab': /keys\[1\]/,
    '/v1/proof/range?limit=0': /limit must be/,
    '/v1/proof/range?values=yes': /true or false/,
    [`/v1/proof/range?start=0x${'f'.repeat(64)}&end=0x${'0'.repeat(64)}`]: /above end/,
    '/v1/proof/changes?to=1': /from is missing/,
    '/v1/%zz': /URL is malformed/,
  };
  for (const [path, message] of Object.entries(malformed))
    expectRefusal(await request(path), 400, 'INVALID_ARGUMENT', message);
  const nested = `{"key":${'['.repeat(200_000)}${']'.repeat(200_000)}}`;
  for (const body of ['', '{', 'null', '[]', '{"key":7}', '{"key":"0x","version":null}', nested]) {
    expectRefusal(await post('/v1/value', body), 400, 'INVALID_ARGUMENT', /body|key|version/);
  }
  expectRefusal(await post('/v1/value?version=1', { key: KEY }), 400, 'INVALID_ARGUMENT', /none in the URL/);
  expectRefusal(
    await request('/v1/value', { method: 'POST', body: '{}' }),
    415,
    'INVALID_ARGUMENT',
    /application\/json/,
  );
  expectRefusal(await post('/v1/value', { key: ox(new Uint8Array(65_537)) }), 413, 'TOO_LARGE', /limit is 65536/);
  expectRefusal(await post('/v1/value', { key: KEY, version: 0.5 }), 400, 'INVALID_VERSION', /integer/);
  expectRefusal(await request(`/v1/root?version=${2 ** 52}`), 400, 'INVALID_VERSION', /2\^52/);
  expectRefusal(await request('/v1/root?version=9'), 404, 'UNKNOWN_VERSION', /the newest is 1/);
  for (const method of ['PUT', 'DELETE', 'OPTIONS']) {
    expectRefusal(await request('/v1/value', { method }), 404, 'NOT_FOUND', /openapi/);
  }
});

test.for([0, 1])('each limit admits its bound and refuses more, with %i workers', async (workers, context) => {
  const { directory, commit } = await openHistory(context, { snapshotEvery: 'manual' });
  await commit(puts(100, 'a'));
  const big = [{ key: keyOf(200), value: new Uint8Array(50_000) }];
  await commit(puts(40, 'b'), [...puts(41, 'c'), ...puts(1, 'c')], big, []);
  await commit(puts(40, 'd'));
  const limits = { maxBodyBytes: 1000, maxKeys: 2, maxRangeLeaves: 50, maxChanges: 40, maxVersions: 2 };
  const workLimits = { maxAnswerBytes: 2000, maxRebuildWrites: 2, maxRebuildBytes: 10_000 };
  const { request, post } = await startServer(directory, { workers, limits: { ...limits, ...workLimits } });
  const bounds = [
    ['/v1/proof/many?keys=0x,0x', '/v1/proof/many?keys=0x,0x,0x', /limit is 2/],
    ['/v1/proof/range?limit=50', '/v1/proof/range?limit=51', /at most 50 leaves/],
    ['/v1/versions?limit=2', '/v1/versions?limit=3', /at most 2 versions/],
    ['/v1/proof/changes?from=5&to=6', '/v1/proof/changes?from=1&to=5', /More than 40 keys/],
    [`/v1/proof/many?keys=${ox(keyOf(200))}`, `/v1/value?key=${ox(keyOf(200))}`, /more than 2000 bytes/],
    [`/v1/value?key=${ox(keyOf(1))}&version=3`, `/v1/value?key=${ox(keyOf(0))}&version=3`, /more than 2 writes/],
    [
      `/v1/value?key=${ox(keyOf(1))}&version=4`,
      `/v1/proof/many?keys=${ox(keyOf(200))}&version=4`,
      /10000 bytes.*snapshot/,
    ],
  ];
  for (const [within, beyond, message] of bounds) {
    expect((await request(within)).status, within).toBe(200);
    expectRefusal(await request(beyond), 422, 'LIMIT_EXCEEDED', message);
  }
  expect((await post('/v1/value', '{"key":"0x"}'.padEnd(1000))).status).toBe(200);
  expectRefusal(await post('/v1/value', '{"key":"0x"}'.padEnd(1001)), 413, 'TOO_LARGE', /1000 bytes/);
});

test('the rate is limited for each client, and only a trusted proxy can name one', async (context) => {
  const { directory, commit } = await openHistory(context);
  await commit(puts(1, 'a'));
  const limits = { maxRequestsPerSecond: 1 };
  const direct = await startServer(directory, { limits });
  const proxied = await startServer(directory, { limits, trustProxy: '127.0.0.1' });
  const from = (server, address) => server.request('/v1/root', { headers: { 'x-forwarded-for': address } });
  vi.useFakeTimers({ toFake: ['Date'] });
  context.onTestFinished(() => void vi.useRealTimers());

  expect((await from(direct, '127.0.0.2')).status).toBe(200);
  const refused = await from(direct, '127.0.0.3');
  expectRefusal(refused, 429, 'RATE_LIMITED', /1 requests a second/);
  expect(refused.headers.get('retry-after')).toBe('1');
  expect((await direct.request('/health')).status).toBe(200);
  const statuses = [];
  for (const address of ['127.0.0.2', '127.0.0.3', '127.0.0.2']) statuses.push((await from(proxied, address)).status);
  expect(statuses).toEqual([200, 200, 429]);
  vi.advanceTimersByTime(1001);
  expect((await from(direct, '127.0.0.2')).status).toBe(200);
});

/** In version 2, the empty key takes a worker without the addon many seconds to replay. No test waits for it. */
async function storeWithSlowVersion(context) {
  const history = await openHistory(context, { snapshotEvery: 'manual', backend: 'native' });
  await history.commit(puts(100, 'a'));
  history.state.writePacked({ keys: new Uint8Array(0), keySize: 0, values: new Uint8Array(3e6), valueSize: 1 });
  await history.state.commit();
  await history.state.commit();
  await history.state.snapshot();
  vi.stubEnv('ALDBARAN_NO_NATIVE', '1');
  context.onTestFinished(() => void vi.unstubAllEnvs());
  return history.directory;
}
const SLOW = '/v1/value?key=0x&version=2';
const HEAVY = '/v1/proof/range?version=1';

test('a slow query stalls no other, and the queue behind it is bounded', async (context) => {
  const limits = { maxRebuildWrites: 10 ** 7, maxQueued: 1 };
  const server = await startServer(await storeWithSlowVersion(context), { limits, graceMs: 0 });
  let ended = 0;
  const startSlow = async (pending) => {
    const end = () => ended++;
    server.request(SLOW).then(end, end);
    await vi.waitFor(async () => expect(await server.metric('aldbaran_heavy_queries_pending')).toBe(pending), WAIT);
  };
  await startSlow(1);
  expect((await server.request(HEAVY)).status).toBe(200);
  await startSlow(2);
  await startSlow(3);
  expectRefusal(await server.request(HEAVY), 503, 'BUSY', /1 heavy queries are waiting/);
  expect((await server.request(`/v1/proof/key?key=${KEY}`)).status).toBe(200);
  expect(ended).toBe(0);
  await server.close();
  await vi.waitFor(() => expect(ended).toBe(3), WAIT);
});

test('a query that overruns its time is stopped, and its worker replaced', async (context) => {
  const limits = { maxRebuildWrites: 10 ** 7, maxQueryMs: 600 };
  const { request } = await startServer(await storeWithSlowVersion(context), { limits, workers: 1 });
  expectRefusal(await request(SLOW), 422, 'TIMED_OUT', /600 ms/);
  await vi.waitFor(async () => expect((await request(HEAVY)).status).toBe(200), WAIT);
});

test('a slow reader holds bounded memory, and a shutdown lets it finish', async (context) => {
  const { directory, commit } = await openHistory(context, { hash: 'sha256' });
  const value = new Uint8Array(8 * 2 ** 20).fill(0xab);
  await commit([{ key: keyOf(0), value }]);
  const server = await startServer(directory, { workers: 1, graceMs: 100_000, limits: { maxUnsentBytes: 2 ** 20 } });
  const [unread] = await once(get(`${server.url}/v1/value?key=${KEY}`), 'response');
  expect(await server.metric('aldbaran_unsent_bytes')).toBeGreaterThan(2 * value.length);
  expectRefusal(await server.request(`/v1/value?key=${KEY}`), 503, 'BUSY', /still being sent/);

  const closing = server.close();
  await vi.waitFor(async () => expectRefusal(await server.request('/health'), 503, 'BUSY', /shutting down/), WAIT);
  expect(JSON.parse(await text(unread)).value === ox(value)).toBe(true);
  await closing;
});

test('bad options are refused before anything listens', async (context) => {
  const { directory } = await openHistory(context);
  const refusals = [
    [{ limits: { maxkeys: 1 } }, 'INVALID_ARGUMENT'],
    [{ limits: { maxKeys: 0 } }, 'INVALID_ARGUMENT'],
    [{ cors: 'https://app.example/' }, 'INVALID_ARGUMENT'],
    [{ cors: true }, 'INVALID_ARGUMENT'],
    [{ pleiades: {} }, 'INVALID_ARGUMENT'],
    [{ dir: directory }, 'INVALID_ARGUMENT'],
    [{ directory: `${directory}/absent` }, 'NOT_A_STORE'],
    // The directory is absent so that nothing could listen even if the host were accepted.
    [{ host: '', directory: `${directory}/absent` }, 'INVALID_ARGUMENT'],
    [{ hash: { name: 'mine', digest: () => new Uint8Array(32) }, workers: 1 }, 'UNSUPPORTED'],
  ];
  for (const [options, code] of refusals) {
    await expect(
      serve({ directory, port: 0, logger: false, ...options }),
      JSON.stringify(options),
    ).rejects.toMatchObject({ code });
  }
});
