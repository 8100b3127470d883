// The light client against an honest server: whatever thread answers, the result is the model's.
import { createHash } from 'node:crypto';
import { expect, test } from 'vitest';
import { LightClient } from '../../dist/client.js';
import { compact, verifyChanges, verifyInclusion, verifyMany, verifyRange } from '../../dist/index.js';
import { hex, unhex, utf8 } from '../support/model.js';
import { keyOf, openHistory, ox, puts, randomBlocks, startServer } from './support.js';

const CUSTOM_HASH = { name: 'sha3', digest: (data) => new Uint8Array(createHash('sha3-256').update(data).digest()) };

async function collect(iterable) {
  const items = [];
  for await (const item of iterable) items.push(item);
  return items;
}

const entriesOf = (model) => model.sorted().map(({ key, value, version }) => ({ key, value, version }));

function changesOf(older, newer) {
  const both = Object.assign(older.clone(), { entries: new Map([...older.entries, ...newer.entries]) });
  return both
    .sorted()
    .filter(({ key }) => older.leaf(key)?.version !== newer.leaf(key)?.version)
    .map(({ key }) => ({ key, before: older.get(key), after: newer.get(key) }));
}

test.for([
  { name: 'blake2s, native', hash: 'blake2s', backend: 'native' },
  { name: 'sha256, js', hash: 'sha256', backend: 'js' },
  { name: 'a custom hash', hash: CUSTOM_HASH, backend: 'js' },
])('every query at every version matches the model: $name', async ({ hash, backend }, context) => {
  const history = await openHistory(context, { hash, backend, snapshotEvery: { versions: 3 } });
  const { directory, models, commits } = history;
  await history.commit([], ...randomBlocks(1, [120, 5, 0, 4, 40, 2], 60));
  const isCustom = typeof hash !== 'string';
  const server = await startServer(directory, isCustom ? { hash } : {});
  const client = new LightClient({ url: server.url, hash, keysPerRequest: 40 });
  const keys = Array.from({ length: 65 }, (_, index) => keyOf(index));
  for (const trusted of commits.slice(1)) {
    const model = models[trusted.version];
    for (const key of keys.slice(0, 3)) expect(await client.get(trusted, key)).toEqual(model.get(key));
    for (const asked of [keys, [keys[3], keys[1], keys[3]], []]) {
      expect(await client.getMany(trusted, asked)).toEqual(asked.map((key) => model.get(key)));
    }
    expect(await client.range(trusted)).toEqual({ entries: entriesOf(model), next: undefined });
    expect(await collect(client.entries(trusted, { limit: 25 }))).toEqual(entriesOf(model));
    for (const other of [commits[2], commits[7]]) {
      expect(await client.changes(other, trusted)).toEqual(changesOf(models[other.version], model));
    }
  }
  const sorted = models[7].sorted();
  const bounds = { start: sorted[10].keyHash, end: sorted[20].keyHash };
  expect(await collect(client.entries(commits[7], { ...bounds, limit: 4 }))).toEqual(
    entriesOf(models[7]).slice(10, 21),
  );
  expect((await server.metric('aldbaran_heavy_queries_total')) > 0).toBe(!isCustom);
});

test('the routes answer a plain HTTP client, by default from the newest version', async (context) => {
  const { directory, commit, commits, models } = await openHistory(context, { snapshotEvery: { versions: 2 } });
  await commit(puts(5, 'a'), puts(2, 'b'), [], [{ key: keyOf(4) }]);
  const { request, post } = await startServer(directory);
  const { root } = commits[4];
  const at = { version: 4, root: ox(root) };
  const key = ox(keyOf(0));

  expect((await request('/v1/root')).body).toEqual({ ...at, hash: 'blake2s' });
  expect((await request(`/v1/value?key=${key}`)).body).toEqual({ ...at, value: ox(utf8('b-0')) });
  expect((await post('/v1/value', { key, version: 1 })).body.value).toBe(ox(utf8('a-0')));
  expect((await request(`/v1/value?key=${ox(keyOf(4))}`)).body).toEqual({ ...at, value: null });
  const { proof } = (await request(`/v1/proof/key?key=${key.toUpperCase()}`)).body;
  expect(verifyInclusion(root, keyOf(0), utf8('b-0'), unhex(proof))).toBe(true);

  const many = (await request(`/v1/proof/many?keys=${key}&keys=0x`)).body;
  expect(many).toEqual({ ...at, proof: expect.any(String) });
  expect(verifyMany(root, [keyOf(0), utf8('')], unhex(many.proof))).toEqual([models[4].leaf(keyOf(0)), undefined]);
  const range = (await request('/v1/proof/range?limit=3')).body;
  expect(range).toEqual({ ...at, proof: expect.any(String), next: ox(models[4].sorted()[3].keyHash) });
  expect(verifyRange(root, {}, unhex(range.proof)).leaves).toHaveLength(3);
  const changes = (await request('/v1/proof/changes?from=1')).body;
  expect(changes).toEqual({ ...at, oldVersion: 1, oldRoot: ox(commits[1].root), proof: expect.any(String) });
  expect(verifyChanges(commits[1].root, root, unhex(changes.proof))).toHaveLength(3);

  const listed = (version) => ({ version, root: ox(commits[version].root), isSnapshot: version % 2 === 0 });
  expect((await request('/v1/versions?limit=3')).body).toEqual({ versions: [1, 2, 3].map(listed), next: 4 });
  expect((await request('/v1/versions?from=2&to=3&limit=2')).body).toEqual({
    versions: [2, 3].map(listed),
    next: null,
  });
});

test('the empty key, the empty value, the longest key and a large value all arrive', async (context) => {
  const { directory, commit, commits } = await openHistory(context);
  const longKeys = Array.from({ length: 9 }, (_, index) => new Uint8Array(65_536).fill(index));
  const sized = [0, 126, 127, 128, 1_500_000, 1_500_001, 1_500_002].map((length, index) => ({
    key: new Uint8Array(index),
    value: new Uint8Array(length).fill(index),
  }));
  const writes = [...longKeys.map((key) => ({ key, value: utf8('long') })), ...sized];
  await commit(writes);
  const client = new LightClient({ url: (await startServer(directory)).url });
  for (const { key, value } of writes.slice(8, 14)) expect(hex(await client.get(commits[1], key))).toBe(hex(value));
  // Together these keys are longer than a body may be, and the values longer than a page.
  expect(await client.getMany(commits[1], longKeys)).toEqual(longKeys.map(() => utf8('long')));
  const first = await client.range(commits[1]);
  const rest = await client.range(commits[1], { start: first.next });
  expect(first.next).toBeDefined();
  expect(first.entries.length + rest.entries.length).toBe(writes.length);
});

test('it starts on an empty store, and follows commits and a compaction', async (context) => {
  const { directory, commit, commits, models, state } = await openHistory(context, { hash: 'sha256' });
  const { request, url } = await startServer(directory);
  expect((await request('/health')).body).toEqual({ status: 'ok', version: null });
  expect((await request('/v1/versions')).body).toEqual({ versions: [], next: null });
  expect((await request('/v1/root')).body.code).toBe('UNKNOWN_VERSION');

  await commit(...randomBlocks(2, [100, 100, 100]));
  const client = new LightClient({ url, hash: 'sha256' });
  expect((await client.range(commits[1])).entries).toEqual(entriesOf(models[1]));
  await state.close();
  await compact(directory, { before: 3 });
  expect((await client.range(commits[3])).entries).toEqual(entriesOf(models[3]));
  await expect(client.range(commits[1])).rejects.toMatchObject({ status: 404, serverCode: 'UNKNOWN_VERSION' });
});
