// Caching, CORS, metrics, the description, and life inside another's server.
import { readdirSync, rmSync, truncateSync } from 'node:fs';
import { basename, join } from 'node:path';
import swagger from '@fastify/swagger';
import rateLimit from '@fastify/rate-limit';
import Fastify from 'fastify';
import { Registry } from 'prom-client';
import { expect, onTestFinished, test } from 'vitest';
import { LightClient } from '../../dist/client.js';
import { proofRoutes, registerPleiadesMetrics } from '../../dist/server.js';
import { utf8 } from '../support/model.js';
import { keyOf, metricIn, openHistory, ox, puts, startServer } from './support.js';

const KEY = ox(keyOf(0));

test('no cached answer outlives a rollback unless it was pinned to its root', async (context) => {
  const { directory, commit, commits, state } = await openHistory(context);
  await commit(puts(50, 'a'), puts(50, 'abandoned'));
  const { request, url } = await startServer(directory, { workers: 1 });
  const abandoned = commits[2];
  const [root, oldRoot] = [ox(abandoned.root), ox(commits[1].root)];
  const loose = [
    '/v1/root?version=2',
    `/v1/value?key=${KEY}`,
    `/v1/proof/key?key=${KEY}&version=2`,
    '/v1/proof/range?version=2&values=true',
    `/v1/proof/changes?from=1&fromRoot=${oldRoot}&to=2`,
    `/v1/proof/changes?from=2&to=1&toRoot=${oldRoot}`,
  ];
  const pinned = [
    `/v1/proof/key?key=${KEY}&version=2&root=${root}`,
    `/v1/proof/range?version=2&root=${root}`,
    `/v1/proof/changes?from=1&fromRoot=${oldRoot}&to=2&toRoot=${root}`,
  ];
  const cacheControl = async (path) => (await request(path)).headers.get('cache-control');
  for (const path of [...loose, '/v1/versions', `/v1/root?root=${root}`])
    expect(await cacheControl(path), path).toBe('no-cache');
  for (const path of pinned) expect(await cacheControl(path), path).toBe('max-age=31536000, immutable');
  const tags = await Promise.all(loose.map(async (path) => (await request(path)).headers.get('etag')));
  const revalidate = () =>
    Promise.all(loose.map(async (path, i) => (await request(path, { headers: { 'if-none-match': tags[i] } })).status));
  expect(await revalidate()).toEqual(loose.map(() => 304));

  await state.rollback(1);
  await commit(puts(50, 'kept'));
  expect(await revalidate()).toEqual(loose.map(() => 200));
  for (const path of pinned) {
    const { status, headers, body } = await request(path);
    expect([status, body.code, headers.get('cache-control')]).toEqual([409, 'ROOT_MISMATCH', 'no-store']);
  }
  const client = new LightClient({ url });
  expect(await client.get(commits[2], keyOf(0))).toEqual(utf8('kept-0'));
  expect((await client.range(commits[2])).entries).toHaveLength(50);
  await expect(client.get(abandoned, keyOf(0))).rejects.toMatchObject({ serverCode: 'ROOT_MISMATCH' });
});

test('a fault in the files goes to the log, and no path to the client', async (context) => {
  const { directory, commit, state } = await openHistory(context);
  await commit(puts(50, 'a'), [], [], []);
  await state.close();
  let log = '';
  const { request } = await startServer(directory, {
    workers: 1,
    logger: { level: 'error', stream: { write: (line) => (log += line) } },
  });
  const [first] = readdirSync(directory, { recursive: true })
    .filter((name) => name.endsWith('.snapshot'))
    .sort();
  truncateSync(join(directory, first), 10);
  const manyKeys = Array(40).fill(KEY).join();
  const answers = [await request(`/v1/value?key=${KEY}`), await request(`/v1/proof/many?keys=${manyKeys}`)];
  expect(log.split('\n').filter((line) => line.includes(basename(first)))).toHaveLength(2);
  rmSync(directory, { recursive: true });
  answers.push(await request('/health'));
  expect(answers.map(({ status, body }) => `${status} ${body.code}`)).toEqual([
    '500 CORRUPT_FILE',
    '500 CORRUPT_FILE',
    '503 NOT_A_STORE',
  ]);
  const metrics = await request('/metrics');
  expect(metricIn(metrics.text, 'aldbaran_heavy_queries_total')).toBe(1);
  for (const { text } of [...answers, metrics]) expect(text).not.toContain(basename(directory));
});

test('CORS is off unless asked for, and then names only the origins given', async (context) => {
  const { directory } = await openHistory(context);
  const allowed = 'https://app.example';
  const headersFor = async (cors, origin, method = 'GET') => {
    const { request } = await startServer(directory, { cors });
    const { headers, status } = await request('/v1/value?key=0x', { method, headers: { origin } });
    return [status, headers.get('access-control-allow-origin'), headers.get('vary')];
  };
  expect(await headersFor(undefined, allowed)).toEqual([404, null, null]);
  expect(await headersFor('*', allowed)).toEqual([404, '*', null]);
  expect(await headersFor([allowed], allowed, 'OPTIONS')).toEqual([204, allowed, 'Origin']);
  expect(await headersFor([allowed], `${allowed}.other.example`)).toEqual([404, null, 'Origin']);
});

test('metrics count requests under a bounded set of labels, and show a live store', async (context) => {
  const { directory, commit, state } = await openHistory(context);
  await commit(puts(7, 'a'));
  const { request, metric } = await startServer(directory, { pleiades: state });
  for (let i = 0; i < 5; i++) {
    for (const path of [`/v1/proof/key?key=0x0${i}`, `/v1/proof/key?odd${i}`, `/stray-${i}`]) await request(path);
  }
  const { text } = await request('/metrics');
  expect(text.split('\n').filter((line) => line.includes('_count{'))).toEqual([
    'aldbaran_http_request_duration_seconds_count{route="proveKey",status="200"} 5',
    'aldbaran_http_request_duration_seconds_count{route="proveKey",status="400"} 5',
  ]);
  await commit(puts(9, 'b'));
  const names = ['newest_version', 'pleiades_keys', 'pleiades_writes_total', 'pleiades_durable_version'];
  expect(await Promise.all(names.map((name) => metric(`aldbaran_${name}`)))).toEqual([2, 9, 16, 2]);

  const registry = new Registry();
  const unregister = registerPleiadesMetrics(state, registry);
  expect(await registry.metrics()).toContain(
    '# TYPE aldbaran_pleiades_commits_total counter\naldbaran_pleiades_commits_total 2',
  );
  unregister();
  expect(registry.getMetricsAsArray()).toEqual([]);
});

test('the OpenAPI description names every route, and the answers fit it', async (context) => {
  const { directory, commit } = await openHistory(context);
  await commit(puts(3, 'a'), [{ key: keyOf(1) }]);
  const { request } = await startServer(directory);
  const { openapi, paths } = (await request('/openapi.json')).body;
  const queries = {
    '/v1/versions': '',
    '/v1/root': '',
    '/v1/value': 'key=0x',
    '/v1/proof/key': `key=${KEY}`,
    '/v1/proof/many': `keys=${KEY},0x&values=true`,
    '/v1/proof/range': 'values=true&limit=1',
    '/v1/proof/scan': 'table=t&values=true',
    '/v1/proof/changes': 'from=1&values=true',
    '/v1/proof/change-page': 'from=1&values=true',
    '/v1/blocks': 'from=1&limit=1',
    '/health': '',
  };
  expect(openapi).toBe('3.1.0');
  expect(Object.keys(paths).sort()).toEqual([...Object.keys(queries), '/v1/chunk', '/metrics'].sort());
  expect(Object.keys(paths['/v1/chunk'].get.responses[200].content)).toEqual(['application/octet-stream']);
  expect(paths['/v1/proof/key'].post.requestBody.content['application/json'].schema.required).toEqual(['key']);
  for (const [path, query] of Object.entries(queries)) {
    const { schema } = paths[path].get.responses[200].content['application/json'];
    const { body } = await request(`${path}?${query}`);
    // Fastify's own validator, which the server does not use, is the judge.
    const judge = Fastify({ ajv: { customOptions: { coerceTypes: false } } }).post(
      '/',
      { schema: { body: schema } },
      async () => 'fits',
    );
    expect((await judge.inject({ method: 'POST', url: '/', body })).body, path).toBe('fits');
    expect(Object.keys(body).sort(), path).toEqual(Object.keys(schema.properties).sort());
  }
});

test("as a plugin it works under a prefix, obeys the host's hooks and changes nothing outside it", async (context) => {
  const [one, two] = [await openHistory(context), await openHistory(context)];
  await Promise.all([one.commit(puts(2, 'one')), two.commit(puts(2, 'two'))]);
  const host = Fastify({ bodyLimit: 100 });
  onTestFinished(() => host.close());
  await host.register(swagger);
  await host.register(rateLimit, { global: false });
  host.addSchema({ $id: 'hostSecret', type: 'string' });
  host.setValidatorCompiler(() => expect.unreachable());
  host.setErrorHandler((error, _, reply) => reply.code(418).send(`host: ${error.message}`));
  host.setNotFoundHandler((_, reply) => reply.code(404).send('host: none'));
  host.addHook('onRequest', async ({ headers }) => {
    if (headers['x-intruder']) throw new Error('keep out');
  });
  const registry = new Registry();
  await host.register(proofRoutes, { directory: one.directory, prefix: '/one', cors: '*', registry });
  await host.register(proofRoutes, { directory: two.directory, prefix: '/two' });
  host.post('/echo', async ({ body }) => body);
  host.get('/fail', async () => Promise.reject(new Error('failed')));
  const url = await host.listen({ host: '127.0.0.1', port: 0 });

  const long = new Uint8Array(5000);
  const read = (prefix, { commits }) => new LightClient({ url: url + prefix }).getMany(commits[1], [keyOf(0), long]);
  expect(await read('/one', one)).toEqual([utf8('one-0'), undefined]);
  expect(await read('/two', two)).toEqual([utf8('two-0'), undefined]);
  expect((await host.inject('/one/v1/value')).json().code).toBe('INVALID_ARGUMENT');
  expect((await host.inject({ url: '/one/v1/root', headers: { 'x-intruder': '1' } })).body).toBe('host: keep out');
  expect((await host.inject('/one/stray')).body).toBe('host: none');
  expect((await host.inject('/fail')).body).toBe('host: failed');
  const echo = await host.inject({
    method: 'POST',
    url: '/echo',
    body: 'text',
    headers: { 'content-type': 'text/plain' },
  });
  expect([echo.body, echo.headers['access-control-allow-origin']]).toEqual(['text', undefined]);
  const description = (await host.inject('/one/openapi.json')).body;
  expect(description).toContain('"/one/v1/root"');
  expect(description).not.toMatch(/hostSecret|\/echo|\/two/);

  expect(await registry.metrics()).toContain('route="proveMany"');
  await host.close();
  expect(registry.getMetricsAsArray()).toEqual([]);
});
