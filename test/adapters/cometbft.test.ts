// The example chain's application, called as CometBFT would. test/system/cometbft.test.ts has the real node.
import { generateKeyPairSync } from 'node:crypto';
import { once } from 'node:events';
import { connect } from 'node:net';
import { expect, onTestFinished, test } from 'vitest';
import { serveAbci, types } from '../../examples/cometbft/abci.mjs';
import { Application } from '../../examples/cometbft/application.mjs';
import { addressOf, signTransaction } from '../../examples/cometbft/transactions.mjs';
import { hex, seededRandom } from '../support/model.js';
import { scratchDirectory } from '../support/scratch.js';

const [aliceKey, bobKey] = [0, 1].map(() => generateKeyPairSync('ed25519').privateKey);
const [alice, bob] = [aliceKey, bobKey].map(addressOf);
const signed = (key, fields) => signTransaction(key, { chain: 'test', nonce: 0, ...fields });
const payment = (fields) => signed(aliceKey, { type: 'send', to: hex(bob), denom: 'stake', amount: '20', ...fields });

async function openApplication() {
  const application = await Application.open(scratchDirectory(), { snapshotInterval: 2 });
  onTestFinished(() => application.close());
  return application;
}

async function startChain(others = {}) {
  const application = await openApplication();
  const appState = Buffer.from(JSON.stringify({ balances: { ...others, [hex(alice)]: { stake: '50' } } }));
  const genesis = { chainId: 'test', validators: [{ pubKey: { ed25519: alice }, power: 10 }], appState };
  // As after a restart before the first block.
  expect(await application.initChain(genesis)).toEqual(await application.initChain(genesis));
  return application;
}

async function runBlock(application, ...txs) {
  const result = await application.finalizeBlock({ height: application.info().lastBlockHeight + 1, txs });
  await application.commit();
  return result;
}

test('a refused transaction says why, and leaves no trace in the root', async () => {
  const application = await startChain();
  const { appHash } = await runBlock(application);
  const refused = [
    [Buffer.alloc(3), 'too short'],
    [payment().with(40, payment()[40] ^ 1), 'signature'],
    [payment({ chain: 'other' }), 'another chain'],
    [payment({ nonce: 1 }), 'nonce must be 0'],
    [payment({ amount: '51', to: hex(alice) }), 'funds'],
    [payment({ amount: '-1' }), 'an amount'],
    [payment({ to: 'bob' }), 'an address'],
    [payment({ type: 'mint' }), 'type'],
    [payment({ type: 'bond', amount: '51' }), 'funds'],
    [payment({ type: 'unbond', amount: '10' }), 'last validator'],
  ];
  expect(await runBlock(application, ...refused.map(([tx]) => tx))).toEqual({
    txResults: refused.map(([, cause]) => ({ code: 1, log: expect.stringContaining(cause) })),
    validatorUpdates: [],
    appHash,
  });
});

test('stakes make and unmake validators', async () => {
  const application = await startChain();
  const changes = async (...txs) =>
    (await runBlock(application, ...txs)).validatorUpdates.map(({ pubKey, power }) => [hex(pubKey.ed25519), power]);
  expect(await changes(payment(), signed(bobKey, { type: 'bond', amount: '15' }))).toEqual([[hex(bob), 15]]);
  expect(await changes(payment({ nonce: 1, type: 'unbond', amount: '10' }))).toEqual([[hex(alice), 0]]);
  expect(JSON.parse((await application.query({ path: '/balances', data: alice })).value)).toEqual({ stake: '40' });
  expect(await application.query({ path: '/validators', height: 9 })).toMatchObject({ code: 1 });
});

test('state sync names each peer that sends a false chunk, and goes on', async () => {
  const random = seededRandom(1);
  const source = await startChain(
    Object.fromEntries(Array.from({ length: 4200 }, () => [hex(random.bytes(32)), { dust: '1' }])),
  );
  const blocks = [[], [], [payment()], []];
  const results = [];
  for (const txs of blocks) results.push(await runBlock(source, ...txs));
  const { snapshots } = await source.listSnapshots();
  expect(snapshots).toEqual([{ height: 2, format: 1, chunks: 2, hash: results[1].appHash }]);
  const load = async (index, height = 2) => (await source.loadSnapshotChunk({ height, format: 1, index })).chunk;
  expect(await load(2)).toBeUndefined();

  const [offer, target] = [{ snapshot: snapshots[0], appHash: results[1].appHash }, await openApplication()];
  expect(await source.offerSnapshot(offer)).toEqual({ result: 'ABORT' });
  expect(await target.offerSnapshot({ ...offer, snapshot: { ...snapshots[0], chunks: 3 } })).toEqual({
    result: 'REJECT',
  });
  expect(await target.offerSnapshot(offer)).toEqual({ result: 'ACCEPT' });
  for (const index of [0, 1]) {
    const chunk = await load(index);
    const flipped = chunk.with(900, chunk[900] ^ 1);
    for (const lie of [
      flipped,
      chunk.subarray(0, 900),
      Buffer.of(),
      await load(index, 3),
      ...(index ? [await load(0)] : []),
    ]) {
      const verdict = await target.applySnapshotChunk({ index, chunk: lie, sender: 'liar' });
      expect(verdict).toEqual({ result: 'RETRY', refetchChunks: [index], rejectSenders: ['liar'] });
    }
    expect(await target.applySnapshotChunk({ index, chunk, sender: 'honest' })).toEqual({ result: 'ACCEPT' });
  }
  expect(target.info()).toMatchObject({ lastBlockHeight: 2, lastBlockAppHash: offer.appHash });
  expect(await runBlock(target, ...blocks[2])).toEqual(results[2]);
});

test('requests are answered in order, wherever the socket cuts them', async () => {
  const server = await serveAbci({ echo: (request) => request }, 0);
  const socket = connect({ port: server.address().port, host: '127.0.0.1', noDelay: true });
  onTestFinished(() => (socket.destroy(), once(server.close(), 'close')));
  const stream = (name) =>
    Buffer.concat(
      [0, 200, 1, 100_000].map((length) =>
        types
          .lookupType(name)
          .encodeDelimited({ echo: { message: 'x'.repeat(length) } })
          .finish(),
      ),
    );
  const [requests, expected] = [stream('Request'), stream('Response')];
  for (let at = 0; at < 300; at++)
    await new Promise((resolve) => socket.write(requests.subarray(at, at + 1), () => setImmediate(resolve)));
  socket.write(requests.subarray(300));
  let answers = Buffer.of();
  for await (const piece of socket) if ((answers = Buffer.concat([answers, piece])).length >= expected.length) break;
  expect(answers.equals(expected)).toBe(true);
});
