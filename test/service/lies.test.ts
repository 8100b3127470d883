// The light client against servers that lie, stall and flood.
import { gzipSync } from 'node:zlib';
import { expect, test } from 'vitest';
import { LightClient, ProofError, RequestError } from '../../dist/client.js';
import { utf8 } from '../support/model.js';
import { keyOf, listen, openHistory, ox, puts, startLiar, startServer } from './support.js';

const TRUSTED = { version: 1, root: new Uint8Array(32) };
const FORGED = ox(utf8('forged'));
const edit = (changeOf) => async (ask) => {
  const answer = await ask();
  return { ...answer, ...changeOf(answer) };
};
/** The true answer to another question, under the version and root that were asked for. */
const instead = (changes) => async (ask) => {
  const { version, root } = await ask();
  return { ...(await ask(changes)), version, root };
};
const editFirst = (list, change) =>
  edit((answer) => ({ [list]: answer[list].with(0, { ...answer[list][0], ...change }) }));
const STALE = instead({ version: 1, root: undefined });

test('no lie gets through, and the truth does', async (context) => {
  const { directory, commit, commits, models } = await openHistory(context);
  await commit(puts(12, 'old'), [...puts(3, 'new'), { key: keyOf(11) }], puts(1, 'newest'));
  const liar = await startLiar((await startServer(directory)).url);
  const client = new LightClient({ url: liar.url });
  const trusted = commits[3];
  const hashes = models[3].sorted().map(({ keyHash }) => ox(keyHash));
  const cases = {
    present: [
      () => client.get(trusted, keyOf(0)),
      {
        'a wrong value': edit(() => ({ value: FORGED })),
        'an empty value': edit(() => ({ value: '0x' })),
        'no value': edit(() => ({ value: null })),
        'a stale version': STALE,
        "another key's answer": instead({ key: ox(keyOf(1)) }),
        "another key's absence": instead({ key: ox(keyOf(99)) }),
        'the proof of an empty tree': edit(({ proof }) => ({ proof: `${proof.slice(0, 4)}00`, value: null })),
      },
    ],
    deleted: [
      () => client.get(trusted, keyOf(11)),
      { 'a value for it': edit(() => ({ value: FORGED })), 'the version before the delete': STALE },
    ],
    many: [
      () => client.getMany(trusted, [keyOf(0), keyOf(5), keyOf(11)]),
      {
        'swapped values': edit(({ values }) => ({ values: [values[1], values[0], null] })),
        'a value short': edit(({ values }) => ({ values: values.slice(0, 2) })),
        'a hidden value': edit(({ values }) => ({ values: values.with(0, null) })),
        'a proof of fewer keys': instead({ keys: ox(keyOf(0)) }),
        'a stale version': STALE,
      },
    ],
    range: [
      () => client.range(trusted, { limit: 11 }),
      {
        'a range that ends early': instead({ end: hashes[4] }),
        'a range that starts late': instead({ start: hashes[4] }),
        'an entry left out': edit(({ entries }) => ({ entries: entries.slice(0, -1) })),
        'an entry added': edit(({ entries }) => ({ entries: [...entries, { key: FORGED, value: FORGED }] })),
        'entries out of order': edit(({ entries }) => ({ entries: entries.toReversed() })),
        'entries that are not objects': edit(({ entries }) => ({ entries: entries.map(() => null) })),
        'a wrong key': editFirst('entries', { key: FORGED }),
        'a wrong value': editFirst('entries', { value: FORGED }),
        'a stale version': STALE,
      },
    ],
    page: [() => client.range(trusted, { limit: 2 }), { 'more than was asked for': instead({ limit: 3 }) }],
    changes: [
      () => client.changes(commits[1], trusted),
      {
        'a change left out': edit(({ changes }) => ({ changes: changes.slice(1) })),
        'a wrong key': editFirst('changes', { key: FORGED }),
        'a wrong old value': editFirst('changes', { before: FORGED }),
        'a wrong new value': editFirst('changes', { after: FORGED }),
        'a later start': instead({ from: 2, fromRoot: undefined }),
        'an earlier end': instead({ to: 2, toRoot: undefined }),
        'that nothing changed': instead({ from: 3, fromRoot: undefined }),
      },
    ],
  };
  const ofAnyProof = {
    'no proof': edit(() => ({ proof: undefined })),
    'a proof that is not hex': edit(() => ({ proof: '0xzz' })),
    'a proof cut short': edit(({ proof }) => ({ proof: proof.slice(0, -2) })),
    'a proof with more': edit(({ proof }) => ({ proof: `${proof}00` })),
  };
  for (const [name, [call, lies]] of Object.entries(cases)) {
    liar.lie = (ask) => ask();
    await call();
    for (const [what, lie] of Object.entries({ ...lies, ...ofAnyProof })) {
      liar.lie = lie;
      await expect(call(), `${name}: ${what}`).rejects.toBeInstanceOf(ProofError);
    }
  }

  // A page may be short, but where the next starts is read from the proof.
  liar.lie = async (ask) => ({ ...(await ask({ limit: 2 })), next: null });
  const keys = [];
  for await (const { key } of client.entries(trusted)) keys.push(key);
  expect(keys).toEqual(models[3].sorted().map(({ key }) => key));

  liar.lie = (ask) => ask({ start: undefined, limit: 2 });
  const looping = client.entries(trusted);
  await Promise.all([looping.next(), looping.next()]);
  await expect(looping.next()).rejects.toBeInstanceOf(ProofError);
});

async function failureFrom(handler, options = {}, callOptions = {}) {
  const client = new LightClient({ url: await listen(handler), ...options });
  return client.get(TRUSTED, keyOf(0), callOptions).then(
    () => expect.unreachable(),
    (error) => error,
  );
}

test('a refusal is an error and never an absence, and its words are made safe', async () => {
  const message = `\x1b[2J${'x'.repeat(2000)}`;
  const error = await failureFrom((_, response) =>
    response.writeHead(404, { 'retry-after': '3' }).end(JSON.stringify({ code: 'UNKNOWN_VERSION', message })),
  );
  expect(error).toBeInstanceOf(RequestError);
  expect(error).toMatchObject({
    code: 'REQUEST_FAILED',
    status: 404,
    serverCode: 'UNKNOWN_VERSION',
    retryAfterMs: 3000,
  });
  expect(error.message).toMatch(/^The server answered 404: \?\[2Jx{296}$/);
});

test('silence and a trickle both time out, and the caller can abort', async () => {
  expect((await failureFrom(() => {}, { timeoutMs: 50 })).code).toBe('TIMED_OUT');
  expect((await failureFrom((_, response) => response.write('{'), { timeoutMs: 100 })).code).toBe('TIMED_OUT');
  const controller = new AbortController();
  const reason = new Error('enough');
  expect(await failureFrom(() => controller.abort(reason), {}, { signal: controller.signal })).toBe(reason);
});

test('an endless answer and a compressed flood stop at the size limit', async () => {
  const flood = (status) => (_, response) => {
    const more = () => response.write(Buffer.alloc(65_536, ' '));
    response.writeHead(status).on('drain', more);
    more();
  };
  const bomb = (_, response) =>
    response.writeHead(200, { 'content-encoding': 'gzip' }).end(gzipSync(Buffer.alloc(2 ** 21)));
  for (const handler of [flood(200), bomb]) {
    expect((await failureFrom(handler, { maxResponseBytes: 2 ** 20 })).code).toBe('TOO_LARGE');
  }
  expect((await failureFrom(flood(500))).status).toBe(500);
});

test('a redirect is not followed, and other nonsense is a RequestError', async () => {
  let followed = 0;
  const location = await listen((_, response) => response.end(String(++followed)));
  const handlers = [
    (_, response) => response.writeHead(302, { location }).end(),
    (_, response) => response.end('<html>'),
    (_, response) => response.end('null'),
    (request) => request.socket.destroy(),
  ];
  for (const handler of handlers) expect((await failureFrom(handler)).code).toBe('REQUEST_FAILED');
  expect(followed).toBe(0);
});

test('arguments are checked before any request, and copied before the call returns', async (context) => {
  const { directory, commit, commits } = await openHistory(context);
  await commit(puts(3, 'a'));
  const { url } = await startServer(directory);
  for (const bad of [
    { url: 'localhost:1' },
    { url: `${url}?a` },
    { url, timeout: 1 },
    { url, headers: 5 },
    { url, hash: 'md5' },
  ]) {
    expect(() => new LightClient(bad)).toThrow(expect.objectContaining({ code: 'INVALID_ARGUMENT' }));
  }
  const sent = [];
  const spy = (address, init) => (sent.push(init.headers.get('authorization')), fetch(address, init));
  const client = new LightClient({
    url: `${url}/`,
    fetch: spy,
    headers: { authorization: 'Bearer t' },
    keysPerRequest: 1,
  });
  await expect(client.get(commits[1], 'ab')).rejects.toThrow(/hex or text/);
  await expect(client.get(commits[1].root, keyOf(0))).rejects.toThrow(/\{ version, root \}/);
  await expect(client.changes(commits[1], { version: 1, root: '0x00' })).rejects.toThrow(/to\.root/);
  await expect(client.entries(commits[1], { limt: 1 }).next()).rejects.toThrow(/no option "limt"/);
  expect(sent).toEqual([]);

  const [root, key] = [Buffer.from(commits[1].root), Buffer.from(keyOf(1))];
  const trusted = { version: 1, root };
  const calls = [client.get(trusted, key), client.getMany(trusted, [key, key])];
  const entries = client.entries(trusted);
  [root, key].forEach((bytes) => bytes.fill(0));
  expect(await Promise.all(calls)).toEqual([utf8('a-1'), [utf8('a-1'), utf8('a-1')]]);
  expect((await entries.next()).value.version).toBe(1);
  expect(sent).toEqual(Array(4).fill('Bearer t'));
});

test("it asks only for what Cloudflare's workerd allows, and refuses a redirect that fetch has followed", async (context) => {
  const { directory, commit, commits } = await openHistory(context);
  await commit(puts(3, 'a'));
  const { url } = await startServer(directory, { workers: 0 });
  const modes = [];
  const junkTwice = async (address, init) =>
    modes.push([init.redirect, init.cache]) > 2 ? fetch(address, init) : new Response('<html>');
  const client = new LightClient({ url, fetch: junkTwice });
  for (let i = 0; i < 2; i++) await expect(client.get(commits[1], keyOf(1))).rejects.toThrow('no JSON');
  expect(await client.get(commits[1], keyOf(1))).toEqual(utf8('a-1'));
  expect(modes).toEqual([undefined, 'no-cache', 'no-store'].map((cache) => ['manual', cache]));
  const moved = await listen((request, response) => response.writeHead(307, { location: url + request.url }).end());
  const following = new LightClient({ url: moved, fetch: (address) => fetch(address) });
  await expect(following.get(commits[1], keyOf(1))).rejects.toThrow('redirect');
});

test('a client with the wrong hash suite names it, whichever check fails', async (context) => {
  const { directory, commit, commits } = await openHistory(context, { hash: 'sha256' });
  await commit(puts(20, 'a'), puts(5, 'b'));
  const client = new LightClient({ url: (await startServer(directory, { workers: 0 })).url });
  const [, from, to] = commits;
  const calls = [client.get(to, keyOf(1)), client.getMany(to, [keyOf(99)]), client.range(to), client.changes(from, to)];
  for (const error of await Promise.all(calls.map((call) => call.catch((failure) => failure)))) {
    expect(error).toMatchObject({ code: 'INVALID_PROOF', message: expect.stringMatching(/hash suite.* is blake2s$/) });
  }
});
