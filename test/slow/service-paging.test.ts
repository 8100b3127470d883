// The light client on questions that no single answer can hold.
import { expect, test } from 'vitest';
import { LightClient, ProofError } from '../../dist/client.js';
import { hashKey } from '../../dist/verify.js';
import { hex } from '../support/model.js';
import { scratchDirectory } from '../support/scratch.js';
import { openStore } from '../support/stores.js';
import { keyOf, openHistory, ox, puts, startLiar, startServer } from '../service/support.js';

async function collect(iterable) {
  const items = [];
  for await (const item of iterable) items.push(item);
  return items;
}

const inTreeOrder = (writes) =>
  writes
    .map((write) => [hashKey(write.key), write])
    .sort(([a], [b]) => Buffer.compare(a, b))
    .map(([, write]) => write);
const inserts = (writes) => inTreeOrder(writes).map(({ key, value }) => ({ key, before: undefined, after: value }));

async function servedBlock(context, writes, serverOptions = {}) {
  const directory = scratchDirectory();
  const state = await openStore(context, { directory });
  const from = await state.commit();
  for (const { key, value } of writes) state.put(key, value);
  const to = await state.commit();
  await state.snapshot();
  return { from, to, url: (await startServer(directory, serverOptions)).url };
}

test('at default limits, getMany of 1,000 values of 17 KB', { timeout: 120_000 }, async (context) => {
  const writes = puts(1000, '').map(({ key }, index) => ({ key, value: new Uint8Array(17_000).fill(index) }));
  const { to, url } = await servedBlock(context, writes);
  const values = await new LightClient({ url }).getMany(
    to,
    writes.map(({ key }) => key),
  );
  expect(values.map((value, index) => Buffer.compare(value, writes[index].value))).toEqual(Array(1000).fill(0));
});

test('at default limits, changes across one block of 10,001 writes', { timeout: 120_000 }, async (context) => {
  const writes = puts(10_001, 'a');
  const { from, to, url } = await servedBlock(context, writes);
  const text = ({ key, before, after }) => `${hex(key)} ${before} ${hex(after)}`;
  expect((await new LightClient({ url }).changes(from, to)).map(text)).toEqual(inserts(writes).map(text));
});

test.for([
  { limits: { maxKeys: 7, maxChanges: 7, maxRangeLeaves: 7 } },
  { limits: { maxAnswerBytes: 900, maxBodyBytes: 400 } },
  { maxResponseBytes: 6000 },
])('every call finds the size that fits %j', async ({ limits, maxResponseBytes }, context) => {
  const writes = puts(60, 'v'.repeat(100));
  const { from, to, url } = await servedBlock(context, writes, { limits, workers: 0 });
  const client = new LightClient({ url, maxResponseBytes });
  expect(
    await client.getMany(
      to,
      writes.map(({ key }) => key),
    ),
  ).toEqual(writes.map(({ value }) => value));
  expect(await client.changes(from, to)).toEqual(inserts(writes));
  for (const range of [{}, { limit: 5000 }]) {
    expect(await collect(client.entries(to, range))).toEqual(
      inTreeOrder(writes).map((write) => ({ ...write, version: 2 })),
    );
  }
  const [start, end] = [10, 30].map((index) => hashKey(inserts(writes)[index].key));
  expect(await collect(client.diff(from, to, { start, end }))).toEqual(inserts(writes).slice(10, 31));
});

test('one value that cannot fit fails with advice that works', async (context) => {
  const writes = [...puts(5, 'a'), { key: keyOf(5), value: new Uint8Array(9000) }];
  const { from, to, url } = await servedBlock(context, writes, { workers: 0 });
  const client = new LightClient({ url, maxResponseBytes: 9000 });
  await expect(
    client.getMany(
      to,
      writes.map(({ key }) => key),
    ),
  ).rejects.toThrow(/raise maxResponseBytes/);
  await expect(client.changes(from, to)).rejects.toThrow(/raise maxResponseBytes/);
});

test('no page of changes can leave one out', async (context) => {
  const { directory, commit, commits } = await openHistory(context);
  await commit(puts(30, 'old'), [...puts(9, 'new'), { key: keyOf(20) }], puts(2, 'newest'));
  const liar = await startLiar((await startServer(directory, { workers: 0 })).url);
  const client = new LightClient({ url: liar.url });
  const all = await client.changes(commits[1], commits[3]);
  const hashAt = (index) => ox(hashKey(all[index].key));
  const paged = () => collect(client.diff(commits[1], commits[3], { limit: 4 }));
  for (const [what, lie] of Object.entries({
    'a late start': (ask) => ask({ start: hashAt(1) }),
    'an early end': (ask) => ask({ end: hashAt(8) }),
    'the first page again': (ask) => ask({ start: undefined }),
    'a longer page': (ask) => ask({ limit: 5 }),
    'another pair of states': (ask) => ask({ from: 2, fromRoot: undefined }),
    'a change not listed': async (ask) => ({ ...(await ask()), changes: (await ask()).changes.slice(1) }),
  })) {
    liar.lie = lie;
    await expect(paged(), what).rejects.toBeInstanceOf(ProofError);
  }
  liar.lie = async (ask) => ({ ...(await ask({ limit: 3 })), next: null });
  expect(await paged()).toEqual(all);
});

test('a signal is obeyed wherever it stands, and other options are refused', async (context) => {
  const { from, to, url } = await servedBlock(context, puts(3, 'a'), { workers: 0 });
  const client = new LightClient({ url });
  const signal = AbortSignal.abort(new Error('stop'));
  await expect(client.range(to, {}, { signal })).rejects.toThrow('stop');
  await expect(client.entries(to, {}, { signal }).next()).rejects.toThrow('stop');
  await expect(client.diff(from, to, { signal }).next()).rejects.toThrow('stop');
  await expect(client.get(to, keyOf(0), signal)).rejects.toThrow(/must be an object with any of signal/);
  await expect(client.range(to, {}, { limit: 1 })).rejects.toThrow(/no option "limit"/);
  await expect(client.changes(from, to, {}, { signal })).rejects.toThrow(/no option "signal"/);
});
