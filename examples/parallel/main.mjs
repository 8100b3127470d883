// Executes blocks of payments on worker threads: `node examples/parallel/main.mjs [WORKERS]`. See docs/workers.md.
import { deepStrictEqual } from 'node:assert';
import { Pleiades } from 'aldbaran';
import { executeSerially, ParallelExecutor } from './executor.mjs';
import { credit, FEE_SETTING } from './payments.mjs';

const [ACCOUNTS, EXCHANGE] = [20_000, 2];
const workerCount = Number(process.argv[2] ?? 4);
if (!Number.isInteger(workerCount) || workerCount < 1) throw new RangeError('WORKERS must be a whole number from 1');

let seed = 1;
const random = (bound) => (seed = (seed * 48_271) % (2 ** 31 - 1)) % bound;
const anyUser = () => EXCHANGE + 1 + random(ACCOUNTS);
const anyPayment = () => ({ to: random(20) === 0 ? EXCHANGE : anyUser(), amount: random(600) });

const state = await Pleiades.open({ keepValues: true });
const executor = new ParallelExecutor(workerCount);
try {
  const genesis = state.view();
  credit(genesis, FEE_SETTING, 5);
  for (let user = 1; user <= ACCOUNTS; user++) credit(genesis, EXCHANGE + user, 1000);
  await genesis.commit();

  for (let count = 0; count < 3; count++) {
    const transactions = Array.from({ length: 2000 }, () => ({
      from: anyUser(),
      payments: [anyPayment(), anyPayment()],
    }));
    const [block, serial] = [state.view(), state.view()];
    const receipts = await executor.execute(block, transactions);
    deepStrictEqual(receipts, executeSerially(serial, transactions));
    deepStrictEqual(await block.root(), await serial.root());
    const { version, root } = await block.commit();
    const paid = receipts.filter(({ outcome }) => outcome === 'paid').length;
    const shortRoot = Buffer.from(root).toString('hex', 0, 8);
    console.log(`block ${version}: ${paid} of ${receipts.length} paid, root ${shortRoot}, as in serial execution`);
  }
} finally {
  await Promise.all([executor.close(), state.close()]);
}
