// The verifier and the light client in a real Chromium, on a page of another origin than the server's.
import { existsSync } from 'node:fs';
import { delimiter, join } from 'node:path';
import { chromium } from 'playwright-core';
import { afterAll, expect, onTestFinished, test } from 'vitest';
import { bundleForBrowser } from '../service/bundle.js';
import { keyOf, listen, openHistory, ox, puts, startLiar, startServer } from '../service/support.js';
import { SUITES, utf8 } from '../support/model.js';

const CHROMIUM =
  process.env.CHROMIUM_PATH ??
  (process.env.PATH ?? '')
    .split(delimiter)
    .flatMap((folder) => ['chromium', 'chromium-browser', 'google-chrome'].map((name) => join(folder, name)))
    .find((path) => existsSync(path));
/** Nothing but the test's own servers is to be contacted. */
const FLAGS = [
  '--disable-gpu',
  '--disable-quic',
  '--no-first-run',
  '--disable-background-networking',
  '--disable-component-update',
  '--disable-sync',
];

const PAGE = `<!doctype html><title>aldbaran</title><script type="module">
  import * as verify from '/verify.js';
  import * as client from '/client.js';
  const utf8 = (text) => new TextEncoder().encode(text);
  const outcome = (promise) => promise.then(() => 'accepted', (error) => error.name + ' ' + error.code);
  Object.assign(globalThis, { verify, client, utf8, outcome });
</script>`;

let launch;
afterAll(async () => (await launch)?.close());

async function openPage(context) {
  context.skip(!CHROMIUM, 'there is no chromium on PATH, and CHROMIUM_PATH is not set');
  const files = {
    '/': PAGE,
    '/verify.js': await bundleForBrowser('verify'),
    '/client.js': await bundleForBrowser('client'),
  };
  const origin = await listen(({ url }, response) => {
    response.writeHead(url in files ? 200 : 404, { 'content-type': url === '/' ? 'text/html' : 'text/javascript' });
    response.end(files[url]);
  });
  const page = await (await (launch ??= chromium.launch({ executablePath: CHROMIUM, args: FLAGS }))).newPage();
  onTestFinished(() => page.close());
  await page.goto(origin);
  return { page, origin };
}

test.for(SUITES)('the verifier accepts true proofs and witnesses and rejects others: %s', async (hash, context) => {
  const { page } = await openPage(context);
  const { state, commit, commits, models } = await openHistory(context, { hash });
  await commit(puts(40, 'a'));
  const view = state.view();
  view.delete(keyOf(3));
  const given = {
    options: { hash },
    root: commits[1].root,
    present: (await state.prove(keyOf(1))).proof,
    absent: (await state.prove(keyOf(99))).proof,
    witness: await view.witness(),
  };
  const found = await page.evaluate(({ options, root, present, absent, witness }) => {
    const { verify, utf8 } = globalThis;
    const includes = (value, proof) => verify.verifyInclusion(root, utf8('key-1'), utf8(value), proof, options);
    return {
      truths: [includes('a-1', present), verify.verifyExclusion(root, utf8('key-99'), absent, options)],
      lies: [includes('a-2', present), verify.verifyExclusion(root, utf8('key-1'), absent, options)],
      acceptedFlips: [...present.keys()].filter((i) => includes('a-1', present.with(i, present[i] ^ 1))),
      nextRoot: verify.applyWitness(root, witness, { version: 2, writes: [{ key: utf8('key-3') }] }, options),
    };
  }, given);
  const nextRoot = models[1]
    .clone()
    .commit(2, [{ key: keyOf(3) }])
    .root();
  expect(found).toEqual({ truths: [true, true], lies: [false, false], acceptedFlips: [], nextRoot });
});

test('the light client reads across origins, by GET and by POST, if the server allows it', async (context) => {
  const { page, origin } = await openPage(context);
  const { directory, commit, commits, models } = await openHistory(context);
  await commit([...puts(60, 'a'), { key: new Uint8Array(65_536), value: utf8('long') }], [{ key: keyOf(2) }]);
  const [open, closed] = [await startServer(directory, { cors: origin }), await startServer(directory)];
  const found = await page.evaluate(
    async ({ url, closedUrl, older, trusted }) => {
      const { client, utf8, outcome } = globalThis;
      const light = new client.LightClient({ url });
      const values = [];
      for await (const { value } of light.entries(trusted, { limit: 16 })) values.push(value);
      return {
        values,
        one: await light.get(trusted, utf8('key-1')),
        many: await light.getMany(trusted, [new Uint8Array(65_536), utf8('key-2')]),
        changes: await light.changes(older, trusted),
        unknown: await light.get({ ...trusted, version: 9 }, utf8('')).catch((error) => error.serverCode),
        withoutCors: await outcome(new client.LightClient({ url: closedUrl }).get(trusted, utf8('key-1'))),
      };
    },
    { url: open.url, closedUrl: closed.url, older: commits[1], trusted: commits[2] },
  );
  expect(found).toEqual({
    values: models[2].sorted().map(({ value }) => value),
    one: utf8('a-1'),
    many: [utf8('long'), undefined],
    changes: [{ key: keyOf(2), before: utf8('a-2'), after: undefined }],
    unknown: 'UNKNOWN_VERSION',
    withoutCors: 'RequestError REQUEST_FAILED',
  });
});

test("the light client rejects lies, and is not stuck with one in the browser's cache", async (context) => {
  const { page } = await openPage(context);
  const { directory, commit, commits, models } = await openHistory(context);
  await commit(puts(9, 'old'), puts(9, 'new'));
  const liar = await startLiar((await startServer(directory)).url, { 'cache-control': 'max-age=31536000, immutable' });
  await page.evaluate((url) => void (globalThis.light = new globalThis.client.LightClient({ url })), liar.url);
  const get = () =>
    page.evaluate((at) => globalThis.outcome(globalThis.light.get(at, globalThis.utf8('key-1'))), commits[2]);
  const range = () => page.evaluate((at) => globalThis.outcome(globalThis.light.range(at)), commits[2]);
  const lies = [
    [get, async (ask) => ({ ...(await ask()), value: ox(utf8('forged')) })],
    [get, (ask) => ask({ version: 1, root: undefined })],
    [range, (ask) => ask({ end: ox(models[2].sorted()[3].keyHash) })],
  ];
  for (const [call, lie] of lies) {
    liar.lie = lie;
    expect(await call()).toBe('ProofError INVALID_PROOF');
    liar.lie = (ask) => ask();
    expect(await call()).toBe('accepted');
  }
});

test("the browser's cache shows the new branch after a rollback", async (context) => {
  const { page } = await openPage(context);
  const { directory, commit, state } = await openHistory(context);
  await commit([], puts(1, 'abandoned'));
  const { url, metric } = await startServer(directory, { cors: '*' });
  const read = () =>
    page.evaluate(
      async (address) => (await (await fetch(address)).json()).value,
      `${url}/v1/value?key=${ox(keyOf(0))}&version=2`,
    );
  expect([await read(), await read()]).toEqual(Array(2).fill(ox(utf8('abandoned-0'))));
  expect(await metric('aldbaran_http_request_duration_seconds_count{route="value",status="304"}')).toBe(1);
  await state.rollback(1);
  await commit(puts(1, 'kept'));
  expect(await read()).toBe(ox(utf8('kept-0')));
});
