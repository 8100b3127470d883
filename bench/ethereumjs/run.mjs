// Time in state access and roots: AldbaranStateManager beside MerkleStateManager with its caches, on the same blocks.
//   npm run bench:ethereumjs -- [--accounts 1048576] [--blocks 30] [--transactions 200] [--cache DIRECTORY]
// `--cache` keeps the stock manager's trie for the next run.
import assert from 'node:assert/strict';
import { execFileSync } from 'node:child_process';
import { createHash } from 'node:crypto';
import { mkdirSync, mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { parseArgs } from 'node:util';
import { Account } from '@ethereumjs/util';
import { createVM, runBlock } from '@ethereumjs/vm';
import { AldbaranStateManager } from '../../dist/ethereumjs.js';
import { openStock, prepareStock } from './stock.mjs';
import * as workload from './workload.mjs';

const WARM_UP_BLOCKS = 5;
const ROOT_CALLS = ['getStateRoot', 'commit', 'flush'];

const { values: flags } = parseArgs({
  options: {
    accounts: { type: 'string', default: '1048576' },
    blocks: { type: 'string', default: '30' },
    transactions: { type: 'string', default: '200' },
    cache: { type: 'string' },
    // For the processes that this one starts, so that neither manager pays for the other's heap.
    job: { type: 'string' },
    path: { type: 'string', default: '' },
  },
});
const sizes = { accounts: flags.accounts, blocks: flags.blocks, transactions: flags.transactions };
const [accounts, blocks, transactions] = Object.entries(sizes).map(([name, text]) => {
  if (!/^[1-9]\d*$/.test(text)) throw new Error(`--${name} must be a positive integer, got "${text}"`);
  return Number(text);
});

/** @param {boolean} keepValues */
async function openOurs(keepValues) {
  const manager = await AldbaranStateManager.open({ directory: flags.path, keepValues });
  await manager.putAccount(workload.TOKEN, new Account(1n));
  await manager.putCode(workload.TOKEN, workload.TOKEN_CODE);
  const account = new Account(0n, workload.BALANCE);
  for (let i = 0; i < accounts; i++) {
    await manager.putAccount(workload.addressOf(i), account);
    const isHolder = i < workload.holdersAmong(accounts);
    if (isHolder) await manager.putStorage(workload.TOKEN, workload.slotOf(i), workload.TOKEN_BALANCE);
    if (i % 2 ** 16 === 0) await manager.getStateRoot();
  }
  await manager.flush();
  return manager;
}

/**
 * Times each call from outside, and flushes after each block.
 * @param {import('@ethereumjs/common').StateManagerInterface & { flush(): Promise<void> }} manager
 */
async function measure(manager) {
  const ms = { access: 0, roots: 0, blocks: 0 };
  /** @type {(target: any) => any} */
  const timed = (target) => {
    const names = [...Object.keys(target), ...Object.getOwnPropertyNames(Object.getPrototypeOf(target))];
    const calls = names
      .filter((name) => typeof target[name] === 'function' && name !== 'constructor')
      .map((name) => {
        const kind = ROOT_CALLS.includes(name) ? 'roots' : 'access';
        /** @param {unknown[]} args */
        const call = async (...args) => {
          const start = performance.now();
          const result = await target[name](...args);
          ms[kind] += performance.now() - start;
          return result;
        };
        return [name, call];
      });
    return Object.fromEntries(calls);
  };
  const stateManager = { ...timed(manager), originalStorageCache: timed(manager.originalStorageCache) };
  const vm = await createVM({ common: workload.common, stateManager });
  const receipts = createHash('sha256');
  for (const block of workload.blocksOf({ accounts, transactions })) {
    if (block.header.number > WARM_UP_BLOCKS + blocks) break;
    if (Number(block.header.number) === WARM_UP_BLOCKS + 1) ms.access = ms.roots = ms.blocks = 0;
    const start = performance.now();
    const { results, receiptsRoot } = await runBlock(vm, { block, generate: true, skipBlockValidation: true });
    await stateManager.flush();
    ms.blocks += performance.now() - start;
    assert.ok(
      results.every(({ execResult, receipt }, i) => !execResult.exceptionError && receipt.logs.length === i % 2),
    );
    receipts.update(receiptsRoot);
  }
  console.log(JSON.stringify({ ...ms, receipts: receipts.digest('hex') }));
}

function compare() {
  const scratch = mkdtempSync(join(tmpdir(), 'aldbaran-bench-'));
  /** @type {(job: string, path: string) => string} */
  const start = (job, path) => {
    const args = ['--max-old-space-size=8192', ...process.argv.slice(1), '--job', job, '--path', path];
    return execFileSync(process.execPath, args, { encoding: 'utf8', stdio: ['ignore', 'pipe', 'inherit'] });
  };
  try {
    mkdirSync(flags.cache ?? scratch, { recursive: true });
    const trieFile = join(flags.cache ?? scratch, `trie-${accounts}`);
    start('prepare', trieFile);
    const stock = JSON.parse(start('stock', trieFile));
    const results = {
      'MerkleStateManager, in memory': stock,
      AldbaranStateManager: JSON.parse(start('values-in-memory', join(scratch, 'kept'))),
      'AldbaranStateManager, keepValues: false': JSON.parse(start('values-in-files', join(scratch, 'files'))),
    };
    /** @param {number} total */
    const perBlock = (total) => Number((total / blocks).toFixed(1));
    const rows = Object.entries(results).map(([name, { access, roots, blocks: whole, receipts }]) => {
      assert.equal(receipts, stock.receipts, `${name} gave other receipts`);
      const ratio = Number(((access + roots) / (stock.access + stock.roots)).toFixed(3));
      return [
        name,
        { access: perBlock(access), 'roots and commits': perBlock(roots), ratio, 'whole block': perBlock(whole) },
      ];
    });
    console.log(`${accounts} accounts, ${blocks} blocks of ${transactions} transactions; ms a block`);
    console.table(Object.fromEntries(rows));
  } finally {
    rmSync(scratch, { recursive: true, force: true });
  }
}

if (flags.job === undefined) compare();
else if (flags.job === 'prepare') prepareStock(flags.path, accounts);
else if (flags.job === 'stock') await measure(await openStock(flags.path));
else {
  const manager = await openOurs(flags.job === 'values-in-memory');
  await measure(manager);
  await manager.close();
}
