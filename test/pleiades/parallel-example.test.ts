import { execFile } from 'node:child_process';
import { readFileSync } from 'node:fs';
import { fileURLToPath } from 'node:url';
import { promisify } from 'node:util';
import { expect, onTestFinished, test } from 'vitest';
import { executeSerially, ParallelExecutor } from '../../examples/parallel/executor.mjs';
import { balanceOf, credit, FEE_SETTING } from '../../examples/parallel/payments.mjs';
import { schedule } from '../../examples/parallel/schedule.mjs';
import { seededRandom } from '../support/model.js';
import { CADENCES } from '../support/states.js';
import { openStore, skipWithoutAddon } from '../support/stores.js';
import { scaled } from '../support/tier.js';

const ACCOUNTS = Array.from({ length: 300 }, (_, account) => account);

test.for(scaled([1, 2, 5], [1, 2, 3, 4, 8, 17]))('%i workers give the roots of serial execution', async (count, c) => {
  const stores = [
    await openStore(c, { backend: 'native', keepValues: true }),
    await openStore(c, { backend: 'native', ...CADENCES['journals and snapshots']() }),
  ];
  const serial = await openStore(c, { backend: 'js', threads: 1, keepValues: true });
  const executor = new ParallelExecutor(count);
  onTestFinished(() => executor.close());
  const random = seededRandom(count);
  for (const state of [serial, ...stores]) {
    const genesis = state.view();
    for (const account of ACCOUNTS) credit(genesis, account, account === FEE_SETTING ? 3 : 10 * (account % 10));
    void genesis.commit();
  }
  const supplyOf = (state) => ACCOUNTS.reduce((sum, account) => sum + balanceOf(state, account), 0);
  const supply = supplyOf(serial);
  // The first few accounts are hot. Among them are the proposer, and the fee that every transaction reads.
  const anyAccount = () => random(random(8) === 0 ? 4 : ACCOUNTS.length);
  const anyPayment = () => {
    const to = anyAccount();
    return { to, amount: random(to === FEE_SETTING ? 2 : 30) };
  };
  const outcomes = new Set();
  for (let height = 0; height < scaled(4, 30); height++) {
    const transactions = Array.from({ length: height === 1 ? 0 : 120 }, () => ({
      from: 1 + random(ACCOUNTS.length - 1),
      payments: Array.from({ length: random(4) }, anyPayment),
    }));
    const expected = serial.view();
    const receipts = executeSerially(expected, transactions);
    const { root } = await expected.commit();
    for (const { outcome } of receipts) outcomes.add(outcome);
    for (const state of stores) {
      const block = state.view();
      expect(await executor.execute(block, transactions)).toEqual(receipts);
      expect(await block.root()).toEqual(root);
      void block.commit();
    }
  }
  expect([...outcomes].sort()).toEqual(['failed', 'invalid', 'paid']);
  for (const state of stores) expect(supplyOf(state)).toBe(supply);
});

test('readers share a round, a hot key stays in a lane, and what joins two lanes waits for the next round', () => {
  const writing = (...writes) => ({ reads: ['fee'], writes });
  const declarations = [
    writing('hot'),
    writing('a'),
    writing('hot', 'b'),
    writing('a', 'b'),
    writing('c'),
    writing('fee'),
  ];
  expect(schedule(declarations, 2)).toEqual([
    [
      [0, 2],
      [1, 4],
    ],
    [[3, 5], []],
  ]);
});

test('the example prints what the manual shows', async (context) => {
  skipWithoutAddon(context);
  const script = fileURLToPath(new URL('../../examples/parallel/main.mjs', import.meta.url));
  const { stdout } = await promisify(execFile)(process.execPath, [script, '2']);
  expect(stdout.match(/as in serial execution/g)).toHaveLength(3);
  expect(readFileSync(new URL('../../docs/workers.md', import.meta.url), 'utf8')).toContain(stdout);
});
