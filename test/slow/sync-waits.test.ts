// Limits of time in `sync` and the light client, against links that are slow or dead.
import { setTimeout as sleep } from 'node:timers/promises';
import { expect, test } from 'vitest';
import { LightClient } from '../../dist/client.js';
import { sync } from '../../dist/sync.js';
import { keyOf, listen, puts, startServer } from '../service/support.js';
import { collect, expectState, newPath, sourceOf } from '../sync/support.js';

const NOWHERE = { version: 1, root: new Uint8Array(32).fill(1) };

/** A link on which an answer of more than `maxBytes` keeps flowing, and never ends. */
function slowLink(honest, maxBytes) {
  return listen(async (request, response) => {
    const answer = await fetch(honest.url + request.url);
    const body = Buffer.from(await answer.arrayBuffer());
    response.writeHead(answer.status);
    if (body.length <= maxBytes) return void response.end(body);
    for (let at = 0; !response.destroyed; at++, await sleep(10)) response.write(body.subarray(at, at + 1));
  });
}

test('giveUpMs ends a pause that the server asked for, and a retry that gets no answer', async () => {
  let requests = 0;
  const handlers = [
    (_, response) => response.writeHead(429, { 'retry-after': 99999 }).end(),
    (_, response) => ++requests <= 2 && response.writeHead(503).end(),
  ];
  for (const handler of handlers) {
    const limits = { giveUpMs: 400, timeoutMs: 2 ** 30, signal: AbortSignal.timeout(25_000) };
    const syncing = sync({ urls: [await listen(handler)], directory: newPath(), ...NOWHERE, ...limits });
    await expect(syncing).rejects.toMatchObject({ code: 'REQUEST_FAILED' });
  }
});

test('on a slow link, sync and the client ask for less', async (context) => {
  const { directory: from, target, model } = await sourceOf(context, [puts(1500, 'a')]);
  const server = await startServer(from, { workers: 0, limits: { maxRangeLeaves: 4096 } });
  const [url, directory] = [await slowLink(server, 8000), newPath()];
  const { faults } = await sync({ urls: [url], directory, ...target, timeoutMs: 1000, giveUpMs: 1000 });
  expect(faults).toEqual([]);
  await expectState(directory, target, model);
  const client = new LightClient({ url: await slowLink(server, 80_000), timeoutMs: 1000 });
  expect(await collect(client.entries(target))).toHaveLength(1500);
});

test('the timeout and the signal hold against a fetch that ignores its signal', async () => {
  const options = { url: await listen(() => {}), fetch: () => new Promise(() => {}) };
  const timed = new LightClient({ ...options, timeoutMs: 20 }).get(NOWHERE, keyOf(0));
  await expect(timed).rejects.toMatchObject({ code: 'TIMED_OUT' });
  const signalled = new LightClient(options).get(NOWHERE, keyOf(0), { signal: AbortSignal.timeout(20) });
  await expect(signalled).rejects.toMatchObject({ name: 'TimeoutError' });
});
