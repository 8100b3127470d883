// The example chain under the real `cometbft`.
import { generateKeyPairSync, randomBytes } from 'node:crypto';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { check, tableKey, verifyScan } from '../../dist/index.js';
import { MAX_ROWS } from '../../examples/cometbft/queries.mjs';
import { decode } from '../../examples/cometbft/rules.mjs';
import { addressOf, signTransaction } from '../../examples/cometbft/transactions.mjs';
import { buildCometBft, inExample, newNode } from './cometbft.js';
import { judge } from './ics23-judge.js';
import { eventually, launch } from './nats.js';

const hex = (bytes) => bytes.toString('hex');
const coinKey = (address, denom) => Buffer.concat([address, Buffer.from(denom)]);
/** Enough for a snapshot of several chunks. */
const BYSTANDERS = 9000;

/** An account's balances, taken from the proof alone and held against a signed header. */
async function provedBalances(node, address, at) {
  const { height, value, proof } = await node.query('/balances', address, at);
  const range = { prefix: address, limit: MAX_ROWS };
  const { entries, complete } = verifyScan(await node.signedRoot(height), 'bank', range, proof, { hash: 'sha256' });
  const balances = Object.fromEntries(
    entries.map(({ key, value }) => [Buffer.from(key.subarray(32)), `${decode(value)}`]),
  );
  expect([complete, JSON.parse(value)]).toEqual([true, balances]);
  return balances;
}

test('blocks, proofs, a restart after kill -9, and a second node that syncs and becomes a validator', async (context) => {
  const program = buildCometBft(context);
  const [first, second] = [await newNode(program), await newNode(program)];
  const { privateKey } = generateKeyPairSync('ed25519');
  const [alice, bob] = [addressOf(privateKey), randomBytes(32)];
  const balances = Object.fromEntries(Array.from({ length: BYSTANDERS }, () => [hex(randomBytes(32)), { dust: '1' }]));
  balances[hex(alice)] = { gold: '1000', stake: '50' };
  const { genesis } = first;
  genesis.validators[0].power = '100';
  first.genesis = second.genesis = { ...genesis, app_state: { balances } };

  const encode = (fields) => ({
    tx: signTransaction(privateKey, { chain: genesis.chain_id, ...fields }).toString('base64'),
  });
  const payment = (nonce, amount, to = bob, denom = 'gold') =>
    encode({ nonce, type: 'send', to: hex(to), denom, amount });
  async function commit(node, transaction) {
    const { check_tx: checked, tx_result: executed, height } = await node.call('broadcast_tx_commit', transaction);
    expect([checked.log, executed.log, checked.code, executed.code]).toEqual(['', '', 0, 0]);
    return Number(height);
  }

  // Blocks, and transactions that are refused.
  await first.start();
  await first.reaches(1);
  const paidAt = await commit(first, payment(0, '100'));
  await commit(first, payment(1, '7', second.validator, 'stake'));
  expect((await first.call('broadcast_tx_sync', payment(2, '901'))).log).toBe('the funds do not suffice');
  expect((await first.call('broadcast_tx_sync', payment(0, '1'))).log).toBe('the nonce must be 2');

  // Proofs of lists, and ICS-23 proofs of a row and of an absence, from the live state and from a past one.
  expect(await provedBalances(first, alice)).toEqual({ gold: '900', stake: '43' });
  expect(await provedBalances(first, alice, paidAt - 1)).toEqual({ gold: '1000', stake: '50' });
  const claims = [];
  for (const [denom, at] of [
    ['gold', 0],
    ['iron', 0],
    ['gold', paidAt],
    ['gold', paidAt - 1],
  ]) {
    const { height, key, value, proof, log } = await first.query('/table/bank', coinKey(bob, denom), at);
    expect(key, log).toEqual(Buffer.from(tableKey('bank', coinKey(bob, denom))));
    claims.push({ root: await first.signedRoot(height), key, value, proof });
  }
  expect(claims.map(({ value }) => decode(value))).toEqual([100n, 0n, 100n, 0n]);
  const { verdicts } = judge([...claims, { ...claims[0], value: undefined }]);
  expect(verdicts.map(({ holds }) => holds)).toEqual([true, true, true, true, false]);

  // Killed while payments come in. Each that was reported committed is there afterwards, and none twice.
  let nonce = 2;
  for (const victim of ['application', 'consensus']) {
    await commit(first, payment(nonce++, '1'));
    for (let i = 0; i < 20; i++) await first.call('broadcast_tx_sync', payment(nonce + i, '1'));
    await first[victim].kill('SIGKILL');
    await Promise.all([first.application.kill('SIGKILL'), first.consensus.kill('SIGKILL')]);
    await first.start();
    await first.reaches((await first.height()) + 3);
    const executed = Number(decode((await first.query('/table/nonces', alice)).value));
    expect(executed).toBeGreaterThanOrEqual(nonce);
    expect(await provedBalances(first, bob)).toEqual({ gold: `${100 + executed - 2}` });
    nonce = executed;
  }

  // State sync.
  await first.reaches(13);
  const trusted = await first.call('block', { height: '2' });
  await second.start({
    p2p: { persistent_peers: first.peer },
    consensus: { timeout_commit: '10ms' },
    statesync: {
      enable: true,
      rpc_servers: `${first.url},${first.url}`,
      trust_height: 2,
      trust_hash: trusted.block_id.hash,
      discovery_time: '5s',
    },
  });
  await second.reaches((await first.height()) + 1);
  await eventually(async () => expect((await second.call('status')).sync_info.catching_up).toBe(false));
  expect(second.consensus.stdout).toMatch(/Applied snapshot chunk.* chunk=3 total=4/);
  expect(Number((await second.call('status')).sync_info.earliest_block_height)).toBeGreaterThan(10);
  await commit(second, payment(nonce, '1'));
  expect(await provedBalances(second, bob)).toEqual({ gold: `${100 + nonce - 1}` });

  // Its operator bonds a stake, and CometBFT takes it among the validators.
  const bond = await launch(process.execPath, [
    inExample('send.mjs'),
    second.home,
    '{"type":"bond","amount":"7"}',
    second.url,
  ]).ended;
  expect(bond).toMatchObject({ status: 0, stderr: '' });
  await eventually(async () => {
    expect((await first.call('validators')).validators.map((each) => each.voting_power)).toEqual(['100', '7']);
  });
  expect(JSON.parse((await second.query('/validators', Buffer.of())).value)).toEqual({
    [hex(first.validator)]: '100',
    [hex(second.validator)]: '7',
  });

  for (const node of [second, first]) {
    await node.consensus.kill('SIGTERM');
    expect(await node.application.kill('SIGTERM')).toMatchObject({ status: 0, stderr: '' });
    await check(join(node.home, 'state'));
  }
});
