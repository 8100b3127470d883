import { createBlockHeader } from '@ethereumjs/block';
import { MerkleStateManager } from '@ethereumjs/statemanager';
import { Account, bytesToHex } from '@ethereumjs/util';
import { buildBlock, createVM, runTx } from '@ethereumjs/vm';
import { expect, test } from 'vitest';
import { scratchDirectory } from '../support/scratch.js';
import { BACKENDS } from '../support/stores.js';
import {
  commonAt,
  dump,
  generateBlocks,
  GENESIS,
  openManager,
  openNode,
  run,
  SALTED_VAULTS,
} from '../ethereumjs/support.js';

async function stockNode(common) {
  const manager = new MerkleStateManager({ common });
  await manager.generateCanonicalGenesis(GENESIS);
  return { manager, vm: await createVM({ common, stateManager: manager }) };
}

async function rootsOf(vm, blocks) {
  const roots = [];
  for (const block of blocks) roots.push((await run(vm, block)).stateRoot);
  return roots;
}

const outcomeOf = ({ receipts, gasUsed, receiptsRoot, results }) => ({
  receipts,
  gasUsed,
  receiptsRoot,
  transactions: results.map((each) => [each.totalGasSpent, each.gasRefund, each.execResult.exceptionError?.error]),
});

const FORKS = ['berlin', 'shanghai', 'prague'];
const CASES = BACKENDS.flatMap((backend) => FORKS.map((fork) => [fork, backend]));

test.for(CASES)('%s, %s: the receipts, gas and state of MerkleStateManager', async ([fork, backend], context) => {
  const common = commonAt(fork);
  const { blocks, addresses } = generateBlocks(common, fork.length * 31 + backend.length, 12);
  const [ours, stock] = [await openNode(context, common, { backend }), await stockNode(common)];
  const seen = { reverts: 0, selfDestructs: 0, creations: 0, logs: 0 };
  const codeSizes = SALTED_VAULTS.map(() => '');
  for (const block of blocks) {
    const result = await run(ours.vm, block);
    expect(outcomeOf(result)).toEqual(outcomeOf(await run(stock.vm, block)));
    const state = await dump(ours.manager, addresses);
    expect(state).toEqual(await dump(stock.manager, addresses));
    SALTED_VAULTS.forEach((vault, i) => (codeSizes[i] += Math.sign(state[vault].codeSize)));
    for (const { execResult, createdAddress } of result.results) {
      seen.reverts += Number(execResult.exceptionError?.error === 'revert');
      seen.selfDestructs += execResult.selfdestruct?.size ?? 0;
      seen.creations += Number(createdAddress !== undefined);
      seen.logs += execResult.logs?.length ?? 0;
    }
  }
  expect(Math.min(...Object.values(seen))).toBeGreaterThan(2);
  // Before Cancun a stored contract can be destroyed, and another made at its address.
  if (fork !== 'prague') expect(codeSizes.join()).toMatch(/10+1/);
});

test.for(FORKS.slice(0, 2))('%s: a root depends on the blocks alone', async (fork, context) => {
  const common = commonAt(fork);
  const { blocks, addresses } = generateBlocks(common, 7, 6, 8);
  const expected = await rootsOf((await openNode(context, common)).vm, blocks);

  const options = { directory: scratchDirectory(), keepValues: false, threads: 2, journalEvery: { versions: 1 } };
  let { manager, vm } = await openNode(context, common, options);
  for (const [i, block] of blocks.entries()) {
    const parent = await manager.getStateRoot();
    await dump(manager, addresses);

    await manager.checkpoint();
    await run(vm, block);
    for (const address of addresses.slice(0, 9)) await manager.deleteAccount(address);
    await manager.getStateRoot();
    await manager.revert();

    await expect(run(vm, block, { generate: false })).rejects.toThrow(/invalid/);
    expect((await run(await vm.shallowCopy(), block)).stateRoot).toEqual(expected[i]);

    // Writes that end where they began.
    const account = await manager.getAccount(addresses[0]);
    await manager.putAccount(addresses[0], new Account(1n, 1n));
    await manager.putAccount(addresses[0], account);
    expect(await manager.getStateRoot()).toEqual(parent);

    // A block that is then orphaned, and a call that is not.
    await manager.putAccount(addresses[1], new Account(9n, 9n));
    await manager.getStateRoot();
    await manager.setStateRoot(parent);
    if (i === 2) {
      await manager.close();
      manager = await openManager(context, options);
      vm = await createVM({ common, stateManager: manager });
    }
    await vm.evm.runCall({ caller: addresses[0], to: addresses[1], value: 5n });

    const look = (_, resolve) => void manager.getStateRoot().then(() => resolve());
    vm.events.on('afterTx', look);
    expect((await run(vm, block, { root: parent })).stateRoot).toEqual(expected[i]);
    vm.events.off('afterTx', look);
  }
  await manager.flush();
  expect(await manager.history.latest()).toMatchObject({ root: expected.at(-1) });
});

test.for(['berlin', 'prague'])('%s: a builder and a validator agree, on empty blocks too', async (fork, context) => {
  const common = commonAt(fork);
  const { blocks } = generateBlocks(common, 3, 5, 4);
  blocks.splice(3, 0, blocks[3]);
  const [builder, validator] = [await openNode(context, common), await openNode(context, common)];
  for (const block of blocks) {
    const { number, gasLimit, coinbase, baseFeePerGas } = block.header;
    const building = await buildBlock(builder.vm, {
      parentBlock: {
        header: createBlockHeader({ number: number - 1n, gasLimit }, { common }),
        hash: () => new Uint8Array(32),
      },
      headerData: { gasLimit, coinbase, baseFeePerGas },
      blockOpts: { putBlockIntoBlockchain: false, calcDifficultyFromHeader: undefined },
    });
    for (const transaction of block.transactions) await building.addTransaction(transaction);
    const built = (await building.build()).block.header.stateRoot;
    expect((await run(validator.vm, block)).stateRoot).toEqual(built);
    await builder.manager.shallowCopy().flush();
    expect((await builder.manager.history.latest()).root).toEqual(built);
  }
});

test.for(BACKENDS)('%s: past states, a reorg, the way back, and a restart', async (backend, context) => {
  const common = commonAt('shanghai');
  const { blocks, addresses } = generateBlocks(common, 11, 3, 8);
  const fork = generateBlocks(common, 12, 2, 8).blocks;
  const options = { directory: scratchDirectory(), backend };
  const { manager, vm } = await openNode(context, common, options);
  const stateNow = async () => [await manager.getStateRoot(), await dump(manager, addresses), manager.shallowCopy()];
  const states = [await stateNow()];
  for (const block of blocks) {
    await run(vm, block);
    states.push(await stateNow());
  }
  const [[genesis], , , [head, headState]] = states;
  const storedRoot = async () => (await manager.flush(), (await manager.history.latest()).root);

  // Neither a call nor a block that is run again changes the chain.
  await manager.setStateRoot(states[1][0]);
  expect(await dump(manager, addresses)).toEqual(states[1][1]);
  await runTx(vm, { tx: blocks[1].transactions[0], block: blocks[1] });
  expect(await storedRoot()).toEqual(head);
  expect((await run(vm, blocks[0], { root: genesis })).stateRoot).toEqual(states[1][0]);
  expect(await storedRoot()).toEqual(head);

  await manager.setStateRoot(genesis);
  const forkRoots = await rootsOf(vm, fork);
  expect(forkRoots).toEqual(await rootsOf((await openNode(context, common)).vm, fork));
  expect(await storedRoot()).toEqual(forkRoots[1]);
  for (const [root, state, copy] of states) {
    expect(await manager.hasStateRoot(root)).toBe(true);
    expect(await dump(copy, addresses)).toEqual(state);
  }

  await manager.setStateRoot(head);
  await manager.setStateRoot(genesis);
  await manager.close();
  const reopened = await openManager(context, options);
  expect(bytesToHex(await reopened.getStateRoot())).toBe(bytesToHex(head));
  expect(await dump(reopened, addresses)).toEqual(headState);
  expect(await reopened.hasStateRoot(forkRoots[1])).toBe(false);
});
