// The server's feed, and a store that catches up from it.
import { expect, test } from 'vitest';
import { compact } from '../../dist/index.js';
import { catchUp, sync } from '../../dist/sync.js';
import { keyOf, listen, openHistory, ox, puts, randomBlocks, startLiar, startServer } from '../service/support.js';
import { unhex, utf8 } from '../support/model.js';
import { BACKENDS, openStore } from '../support/stores.js';
import { newPath } from '../sync/support.js';

async function served(context, limits = {}, options = {}, workers = 0) {
  const source = await openHistory(context, options);
  await source.commit(...randomBlocks(3, [50, 20, 0, 400, 3, 30], 300));
  const server = await startServer(source.directory, { workers, limits });
  const joined = async (more = {}) => {
    const directory = newPath();
    await sync({ urls: [server.url], directory, ...source.commits[1] });
    return openStore(context, { directory, threads: 1, ...more });
  };
  return { ...source, server, joined, rootOf: async (version) => source.commits[version].root };
}

test.for(BACKENDS)(
  'on %s a synced store catches up through small pages, and has every root',
  async (backend, context) => {
    const { server, joined, commits, rootOf, directory } = await served(
      context,
      { maxVersions: 2, maxAnswerBytes: 1500 },
      {},
      1,
    );
    const [state, seen] = [await joined({ backend }), []];
    const options = { urls: [server.url], rootOf, onBlock: (commit) => seen.push(commit) };
    expect(await catchUp(state, { ...options, version: 3 })).toEqual({ latest: commits[3], faults: [] });
    if (backend === 'js') await compact(directory, { compress: true, threads: 1 });
    await catchUp(state, options);
    expect(await catchUp(state, options)).toEqual({ latest: commits[6], faults: [] });
    expect(seen).toEqual(commits.slice(2));
  },
);

test('the route pages within its limits, and refuses what it lacks', async (context) => {
  const { server, directory, commits } = await served(context, { maxVersions: 2 }, { journalEvery: { versions: 2 } });
  const ask = async (query) => (await server.request(`/v1/blocks?${query}`)).body;
  const empty = { version: 3, root: ox(commits[3].root), writes: [] };
  expect(await ask('from=2')).toMatchObject({
    blocks: [{ version: 2 }, empty],
    next: { from: 4, partition: 0 },
    newest: 6,
  });
  expect(await ask('from=7')).toEqual({ blocks: [], next: null, newest: 6 });
  const parts = [];
  for (let next = { partition: 0 }; next; next = parts.at(-1).next)
    parts.push(await ask(`from=4&to=4&bytes=500&partition=${next.partition}`));
  expect(parts.length).toBeGreaterThan(3);
  expect(parts.flatMap(({ blocks }) => blocks[0].writes)).toEqual((await ask('from=4&to=4')).blocks[0].writes);
  expect((await ask('from=1&limit=3')).code).toBe('LIMIT_EXCEEDED');
  for (const bad of ['', 'from=1&partition=1024', 'from=1&bytes=0'])
    expect((await ask(bad)).code).toBe('INVALID_ARGUMENT');
  const stingy = await startServer(directory, { workers: 0, limits: { maxAnswerBytes: 3 } });
  expect((await stingy.request('/v1/blocks?from=1')).body.code).toBe('LIMIT_EXCEEDED');
  await compact(directory, { before: 5, threads: 1 });
  expect((await ask('from=2')).code).toBe('UNKNOWN_VERSION');
});

test('no false block is committed, and one honest server is enough', async (context) => {
  const { server, joined, commits, rootOf, models } = await served(context);
  const [liar, state] = [await startLiar(server.url), await joined()];
  const forged = [{ key: keyOf(0), value: utf8('forged') }];
  const lies = [
    ['otherRoot', (page) => page.blocks[0].writes.push({ key: '0x01', value: '0x02' })],
    ['otherRoot', (page) => page.blocks.shift()],
    [
      'otherRoot',
      (page) =>
        (page.blocks[0] = {
          version: 2,
          root: ox(models[1].clone().commit(2, forged).root()),
          writes: [{ key: ox(forged[0].key), value: ox(forged[0].value) }],
        }),
    ],
    ['lied', (page) => page.blocks.reverse()],
    ['lied', (page) => (page.blocks[0].writes[0].key = '0xzz')],
    ['lied', (page) => (page.blocks[0].root = '0x00')],
    ['lied', (page) => Object.assign(page, { blocks: page.blocks.slice(0, 1), next: { from: 2, partition: 0 } })],
    ['lied', (page) => Object.assign(page, { blocks: [], next: { from: 2, partition: 1 } })],
  ];
  for (const [kind, edit] of lies) {
    liar.lie = (ask) => ask().then((page) => (edit(page), page));
    // The last root alone lets a block pass that agrees with itself, and the store then goes back.
    for (const trust of [{ rootOf }, commits[6]]) {
      await expect(catchUp(state, { urls: [liar.url], ...trust })).rejects.toMatchObject({ faults: [{ kind }] });
      expect(state.latest).toEqual(commits[1]);
    }
  }
  liar.lie = (ask) => ask().then((page) => (lies[2][1](page), page));
  const { latest, faults } = await catchUp(state, { urls: [liar.url, server.url], ...commits[6] });
  expect([latest, faults.map(({ url }) => url)]).toEqual([commits[6], [liar.url]]);
});

test('it says why it cannot, and every limit holds', async (context) => {
  const { server, joined, commits } = await served(context);
  const state = await joined();
  const failure = (options) => catchUp(state, { urls: [server.url], ...options }).catch((error) => error);
  const busy = await listen((_, response) => response.writeHead(429, { 'retry-after': 99999 }).end());
  expect((await failure({ urls: [busy], giveUpMs: 100, signal: AbortSignal.timeout(25_000) })).code).toBe(
    'REQUEST_FAILED',
  );
  expect((await failure({ urls: [await listen(() => {})], signal: AbortSignal.timeout(20) })).name).toBe(
    'TimeoutError',
  );
  expect((await failure({ rootOf: () => new Promise(() => {}), signal: AbortSignal.timeout(200) })).name).toBe(
    'TimeoutError',
  );
  expect((await failure({ maxBlockBytes: 100 })).message).toContain('maxBlockBytes');
  expect((await failure({ version: 9, root: unhex('11'.repeat(32)) })).code).toBe('UNKNOWN_VERSION');
  expect((await failure({ version: 0 })).code).toBe('INVALID_VERSION');
  for (const bad of [{ root: commits[6].root }, { rootOf: () => undefined }, { urls: [] }])
    expect((await failure(bad)).code).toBe('INVALID_ARGUMENT');
  expect(state.latest).toEqual(commits[1]);
  state.put(...Object.values(puts(1, 'own')[0]));
  expect((await failure({})).code).toBe('UNCOMMITTED_WRITES');
  await state.commit();
  expect(await failure({})).toMatchObject({
    code: 'ROOT_MISMATCH',
    message: expect.stringContaining('another branch'),
  });
});
