// Scans through the proof server and the light client.
import { expect, test } from 'vitest';
import { LightClient } from '../../dist/client.js';
import { verifyScan } from '../../dist/verify.js';
import { startLiar, startServer } from '../service/support.js';
import { seededRandom, unhex } from '../support/model.js';
import { scratchDirectory } from '../support/scratch.js';
import { openStore } from '../support/stores.js';
import { NaiveState, pairsOf, scanOf } from './naive.js';
import { KEY_KINDS, numberedRows, randomRange, write } from './support.js';

async function served(context, block, limits) {
  const directory = scratchDirectory();
  const state = await openStore(context, { directory, threads: 1, journalEvery: { versions: 1 } });
  const trusted = await write(state, block).commit();
  // The trusted version is neither the newest nor a snapshot.
  await write(state, [[block[0][0], 'ff', 'ff']]).commit();
  await state.flush();
  return { trusted, server: await startServer(directory, { limits }) };
}

async function collect(entries) {
  const all = [];
  for await (const entry of entries) {
    all.push(...pairsOf([entry]));
    entry.key.fill(0);
  }
  return all;
}

test("the client pages through any range, under the server's limits", async (context) => {
  const random = seededRandom(1);
  const name = 'a&b=c +/ü';
  const block = Array.from({ length: 120 }, (_, i) => [name, KEY_KINDS.mixed(random), '5a'.repeat(i % 9 ? 1 : 9000)]);
  const rows = new NaiveState().rowsAfter(name, block);
  const { trusted, server } = await served(context, block, { maxRangeLeaves: 16, maxAnswerBytes: 60_000 });
  const client = new LightClient({ url: server.url });
  const table = client.table(trusted, name);
  const ranges = [{}, { reverse: true, limit: 1500 }, { limit: 0 }];
  while (ranges.length < 9) ranges.push(randomRange(random, KEY_KINDS.mixed));
  for (const range of ranges) expect(await collect(table.scan(range))).toEqual(scanOf(rows, range));
  expect(await collect(client.table(trusted, '').scan())).toEqual([]);
  const [[key, value]] = rows;
  expect([await table.get(unhex(key)), await table.getMany([unhex('ff')])]).toEqual([unhex(value), [undefined]]);
  await expect(collect(table.scan({ signal: AbortSignal.abort() }))).rejects.toMatchObject({ name: 'AbortError' });
  await expect(collect(table.scan({ start: unhex('00') }))).rejects.toMatchObject({ code: 'INVALID_ARGUMENT' });
});

test('the route answers with a proof and its limit, and refuses what is wrong or too much', async (context) => {
  const { trusted, server } = await served(context, numberedRows('t', 30), { maxRangeLeaves: 10 });
  const { body } = await server.request(
    '/v1/proof/scan?table=t&version=1&lt=0x000005&reverse=true&limit=1&values=true',
  );
  expect(body).toMatchObject({
    version: 1,
    limit: 1,
    complete: false,
    entries: [{ key: '0x000004', value: '0x000004' }],
  });
  const { entries } = verifyScan(
    trusted.root,
    't',
    { lt: unhex('000005'), reverse: true, limit: 1 },
    unhex(body.proof),
  );
  expect(pairsOf(entries)).toEqual([['000004', '000004']]);
  const codeFor = async (query) => JSON.stringify((await server.request(`/v1/proof/scan?${query}`)).body);
  expect(await codeFor('table=t&limit=11')).toContain('LIMIT_EXCEEDED');
  expect(await codeFor(`table=${'t'.repeat(256)}`)).toContain('TOO_LARGE');
  for (const query of ['', 'table=t&table=u', 'table=t&gt=5', 'table=t&limit=0', 'table=t&start=0x00'])
    expect(await codeFor(query)).toContain('INVALID_ARGUMENT');
});

test('a server can shorten its pages, but not end, shift or empty the scan', async (context) => {
  const { trusted, server } = await served(context, numberedRows('t', 12));
  const liar = await startLiar(server.url);
  const scan = (range) => collect(new LightClient({ url: liar.url }).table(trusted, 't').scan(range));
  liar.lie = async (ask) => ({ ...(await ask({ limit: 5 })), complete: true });
  expect(await scan()).toHaveLength(12);
  const lies = [
    (ask) => ask({ gte: '0x000001' }),
    (ask) => ask({ lt: '0x000005' }),
    (ask) => ask({ table: 'u' }),
    (ask) => ask({ reverse: true }),
    (ask) => ask({ version: 2, root: undefined }),
    (ask) => ask({ limit: 11 }),
    async (ask) => ({ ...(await ask({ limit: 3 })), limit: 10 }),
    async (ask) => ({ ...(await ask()), limit: 0 }),
  ];
  for (liar.lie of lies) await expect(scan({ limit: 10 })).rejects.toMatchObject({ code: 'INVALID_PROOF' });
});
