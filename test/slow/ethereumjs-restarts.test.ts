// What a manager finds after a restart: its head, its genesis, and what pruning has left.
import { cpSync } from 'node:fs';
import { createVM } from '@ethereumjs/vm';
import { describe, expect, onTestFinished, test, vi } from 'vitest';
import { check, compact, importState } from '../../dist/index.js';
import { scratchDirectory } from '../support/scratch.js';
import { BACKENDS, openStore } from '../support/stores.js';
import { addressOf, commonAt, generateBlocks, GENESIS, openManager, openNode, run } from '../ethereumjs/support.js';

const [alice, bob] = [addressOf(1), addressOf(2)];
const coded = (code) => expect.objectContaining({ code });

async function setBalance(manager, balance, address = alice) {
  await manager.modifyAccountFields(address, { balance });
  return manager.getStateRoot();
}

/** Three states, in which alice has 1, 2 and 3. */
async function shortChain(context, options = {}) {
  const directory = scratchDirectory();
  const manager = await openManager(context, { directory, ...options });
  const roots = [await setBalance(manager, 1n), await setBalance(manager, 2n), await setBalance(manager, 3n)];
  return { directory, manager, roots };
}

async function emptyBlockOn(manager, root) {
  await manager.setStateRoot(root);
  await manager.checkpoint();
  await manager.getStateRoot();
  await manager.commit();
}

const headIn = async (context, directory) => (await openManager(context, { directory })).getStateRoot();

/** What a crash would leave. */
function headInCopyOf(context, directory) {
  const copy = scratchDirectory();
  cpSync(directory, copy, { recursive: true });
  return headIn(context, copy);
}

describe('an empty block on an earlier state', () => {
  const common = commonAt('shanghai');
  const { blocks } = generateBlocks(common, 5, 5, 2);
  const EMPTY = 3;

  test.for(BACKENDS)('is a reorg that outlasts a restart, on %s', async (backend, context) => {
    const directory = scratchDirectory();
    const { manager, vm } = await openNode(context, common, { directory, backend });
    const { stateRoot: root } = await run(vm, blocks[0]);
    const { stateRoot: orphan } = await run(vm, blocks[1]);
    await run(vm, blocks[EMPTY], { root });
    await manager.flush();
    expect(await headInCopyOf(context, directory)).toEqual(root);

    await manager.setStateRoot(orphan);
    await run(vm, blocks[EMPTY], { root });
    await manager.close();
    expect(await headIn(context, directory)).toEqual(root);
  });

  test('drops nothing when old blocks are only run again', async (context) => {
    const { manager, vm } = await openNode(context, common);
    const roots = [];
    for (const block of blocks) roots.push((await run(vm, block)).stateRoot);
    const head = await setBalance(manager, 1n);
    await run(vm, blocks[EMPTY], { root: roots[EMPTY - 1] });
    await run(vm, blocks[EMPTY + 1]);
    await manager.flush();
    await manager.setStateRoot(roots[EMPTY]);
    await manager.getStateRoot();
    await manager.flush();
    expect((await manager.history.latest()).root).toEqual(head);
  });

  test('stands through a look further back, and takes the writes on it along', async (context) => {
    const { directory, manager, roots } = await shortChain(context);
    await emptyBlockOn(manager, roots[1]);
    await manager.setStateRoot(roots[0]);
    await manager.setStateRoot(roots[1]);
    await manager.modifyAccountFields(bob, { balance: 5n });
    await manager.close();
    const reopened = await openManager(context, { directory });
    expect([(await reopened.getAccount(alice)).balance, (await reopened.getAccount(bob)).balance]).toEqual([2n, 5n]);
  });

  test('is no reorg on a copy, nor beyond maxReorgDepth, where it is warned of', async (context) => {
    const warn = vi.spyOn(process, 'emitWarning').mockImplementation(() => {});
    onTestFinished(() => warn.mockRestore());
    const { directory, manager, roots } = await shortChain(context, { maxReorgDepth: 1 });
    await emptyBlockOn(manager.shallowCopy(), roots[1]);
    await manager.setStateRoot(roots[1]);
    await manager.flush();
    await emptyBlockOn(manager, roots[0]);
    await manager.close();
    expect(warn.mock.calls).toEqual([[expect.stringContaining('drop 2 versions'), coded('LIMIT_EXCEEDED')]]);
    expect(await headIn(context, directory)).toEqual(roots[2]);
  });
});

describe('setHead', () => {
  test('goes back, forth and sideways, durably', async (context) => {
    const cadence = { snapshotEvery: { versions: 100 }, journalEvery: { ms: 60_000 } };
    const { directory, manager, roots } = await shortChain(context, cadence);
    const copy = manager.shallowCopy();
    await copy.setStateRoot(roots[0]);
    const side = await setBalance(copy, 9n);
    for (const [root, balance] of [
      [roots[0], 1n],
      [roots[2], 3n],
      [side, 9n],
      [side, 9n],
    ]) {
      await manager.setHead(root);
      expect((await manager.getAccount(alice)).balance).toBe(balance);
      expect(await headInCopyOf(context, directory)).toEqual(root);
    }
  });

  test('changes nothing when it is refused', async (context) => {
    const { manager, roots } = await shortChain(context, { maxReorgDepth: 1 });
    await expect(manager.setHead(roots[0])).rejects.toEqual(coded('LIMIT_EXCEEDED'));
    await expect(manager.setHead(new Uint8Array(32).fill(1))).rejects.toEqual(coded('UNKNOWN_VERSION'));
    await expect(manager.setHead()).rejects.toEqual(coded('INVALID_ARGUMENT'));
    await expect(manager.shallowCopy().setHead(roots[1])).rejects.toEqual(coded('UNSUPPORTED'));
    await manager.checkpoint();
    await expect(manager.setHead(roots[1])).rejects.toEqual(coded('UNCOMMITTED_WRITES'));
    await manager.flush();
    expect([await manager.getStateRoot(), (await manager.history.latest()).root]).toEqual([roots[2], roots[2]]);
  });
});

describe('a genesis', () => {
  const [holder] = Object.keys(GENESIS);
  const OTHER = { ...GENESIS, [bob]: '0x01' };

  test.for([false, true])(
    'changes nothing on a chain that has begun (precompiles: %s)',
    async (activatePrecompiles, context) => {
      const directory = scratchDirectory();
      const start = async () => {
        const stateManager = await openManager(context, { directory });
        await createVM({ stateManager, activatePrecompiles });
        await stateManager.generateCanonicalGenesis(GENESIS);
        return stateManager;
      };
      const first = await start();
      await first.modifyAccountFields(addressOf(holder), { balance: 60n });
      await first.generateCanonicalGenesis(GENESIS);
      expect((await first.getAccount(addressOf(holder))).balance).toBe(60n);
      const root = await first.getStateRoot();
      await first.close();

      const second = await start();
      for (const manager of [second, second.shallowCopy()]) {
        await expect(manager.generateCanonicalGenesis(OTHER)).rejects.toEqual(coded('ROOT_MISMATCH'));
        expect(await manager.getStateRoot()).toEqual(root);
      }
    },
  );

  test('does not replace the chain from the empty state, nor once its start is pruned', async (context) => {
    const directory = scratchDirectory();
    const manager = await openManager(context, { directory });
    const empty = await manager.getStateRoot();
    await manager.generateCanonicalGenesis(GENESIS);
    const [genesis, head] = [await manager.getStateRoot(), await setBalance(manager, 1n)];
    await manager.setStateRoot(empty);
    await expect(manager.generateCanonicalGenesis(OTHER)).rejects.toEqual(coded('ROOT_MISMATCH'));
    await manager.generateCanonicalGenesis(GENESIS);
    expect(await manager.getStateRoot()).toEqual(genesis);
    await manager.close();

    await compact(directory, { before: 2 });
    const reopened = await openManager(context, { directory });
    await reopened.generateCanonicalGenesis(OTHER);
    expect(await reopened.getStateRoot()).toEqual(head);
  });

  test('may come in parts, and the same parts again', async (context) => {
    const directory = scratchDirectory();
    for (let start = 0; start < 2; start++) {
      const manager = await openManager(context, { directory });
      for (const address of [alice, bob]) await manager.generateCanonicalGenesis({ [address]: '0x07' });
      expect((await manager.getAccount(bob)).balance).toBe(7n);
      await manager.flush();
      expect((await manager.history.latest()).version).toBe(2);
      await manager.close();
    }
  });
});

test('a state whose ground was pruned is unknown, even to a copy that stands on it', async (context) => {
  const { directory, manager, roots } = await shortChain(context);
  const [past, fork] = [manager.shallowCopy(), manager.shallowCopy()];
  for (const copy of [past, fork]) await copy.setStateRoot(roots[0]);
  const side = await setBalance(fork, 9n);
  const known = () => Promise.all([manager.hasStateRoot(side), fork.hasStateRoot(side), past.hasStateRoot(roots[0])]);
  expect(await known()).toEqual([true, true, true]);
  await compact(directory, { before: 3 });
  expect(await known()).toEqual([false, false, false]);
  for (const each of [manager, manager.shallowCopy()]) {
    await expect(each.setStateRoot(side)).rejects.toEqual(coded('UNKNOWN_VERSION'));
    expect(await each.getStateRoot()).toEqual(roots[2]);
  }
});

describe('a state can be imported', () => {
  async function peerState(context) {
    const { manager, roots } = await shortChain(context);
    await manager.flush();
    const past = await manager.history.at({ root: roots[2] });
    return { version: past.version, root: past.root, chunks: (range) => past.chunks(range) };
  }

  test.for([{}, { journalEvery: { versions: 1 } }])(
    'where a manager has stored nothing (%j)',
    async (options, context) => {
      const [directory, state] = [scratchDirectory(), await peerState(context)];
      for (let start = 0; start < 2; start++) {
        const manager = await openManager(context, { directory, ...options });
        expect((await manager.history.latest()).version).toBe(0);
        await expect(importState(directory, state)).rejects.toEqual(coded('LOCKED'));
        await manager.close();
      }
      await importState(directory, state);
      const manager = await openManager(context, { directory, ...options });
      expect(await manager.getStateRoot()).toEqual(state.root);
      await setBalance(manager, 4n);
      await manager.close();
      await check(directory);
    },
  );

  test.for([
    ['a key in version 0', (store) => (store.put(alice.bytes, bob.bytes), store.commit({ version: 0 }))],
    ['an empty version 1', (store) => (store.commit({ version: 0 }), store.commit())],
  ])('but not over %s', async ([, fill], context) => {
    const [directory, state] = [scratchDirectory(), await peerState(context)];
    const store = await openStore(context, { directory, threads: 1 });
    const commit = await fill(store);
    await store.close();
    await expect(importState(directory, state)).rejects.toThrow('already holds a store');
    expect((await openStore(context, { directory, threads: 1 })).latest).toEqual(commit);
  });
});
