import { Account, bytesToHex, KECCAK256_RLP } from '@ethereumjs/util';
import { expect, test } from 'vitest';
import { accountKey, AldbaranStateManager, codeKey, decodeAccount, storageKey } from '../../dist/ethereumjs.js';
import { verifyInclusion } from '../../dist/index.js';
import { scratchDirectory } from '../support/scratch.js';
import { BACKENDS, openStore } from '../support/stores.js';
import { addressOf, openManager, seeded, word } from './support.js';

const [alice, bob] = [addressOf(1), addressOf(2)];
const balanceOf = async (manager, address = alice) => (await manager.getAccount(address))?.balance;
const refusal = (code, text) => expect.objectContaining({ code, message: expect.stringContaining(text) });

async function setBalance(manager, balance, address = alice) {
  await manager.modifyAccountFields(address, { balance });
  return manager.getStateRoot();
}

test.for(BACKENDS)('%s: random writes, checkpoints and reorgs follow a model', async (backend, context) => {
  const random = seeded(backend.length);
  const [manager, direct] = [await openManager(context, { backend }), await openManager(context, { backend })];
  const fresh = () => ({ balance: 0n, code: 0, slots: [0, 0, 0] });
  const read = async (from) => {
    const accounts = [];
    for (const address of [0, 1, 2].map(addressOf)) {
      const account = await from.getAccount(address);
      const slots = [];
      for (const slot of [0, 1, 2]) slots.push((await from.getStorage(address, word(slot)))[0] ?? 0);
      if (!slots.some(Boolean)) expect(account?.storageRoot ?? KECCAK256_RLP).toEqual(KECCAK256_RLP);
      else expect(account.storageRoot).not.toEqual(KECCAK256_RLP);
      accounts.push(account && { balance: account.balance, code: (await from.getCode(address)).length, slots });
    }
    return accounts;
  };
  const blocks = [{ root: await manager.getStateRoot(), model: await read(manager), copy: manager.shallowCopy() }];
  for (let parent = blocks[0]; blocks.length < 40; parent = blocks.at(random(4) ? -1 : random(blocks.length))) {
    let now = { model: structuredClone(parent.model), writes: [] };
    const stack = [];
    await manager.setStateRoot(parent.root);
    await manager.checkpoint();
    for (let step = 0; step < 20 || stack.length > 0; step++) {
      const [kind, who, n, slot] = [step < 20 ? random(10) : 9, random(3), random(3), random(3)];
      const address = addressOf(who);
      const write = (change) => (now.writes.push(change), change(manager));
      const account = () => (now.model[who] ??= fresh());
      if (kind === 0) await write((to) => to.modifyAccountFields(address, { balance: BigInt(n) }));
      if (kind === 0) account().balance = BigInt(n);
      if (kind === 1) await write((to) => to.putCode(address, new Uint8Array(n)));
      if (kind === 1) account().code = n;
      if (kind === 2 && n === 0) await write((to) => to.deleteAccount(address));
      if (kind === 2 && n === 0) now.model[who] = undefined;
      if (kind === 2 && n === 1) await write((to) => to.clearStorage(address));
      if (kind === 2 && n === 1) account().slots = [0, 0, 0];
      if (kind > 2 && kind < 7 && now.model[who]) {
        await write((to) => to.putStorage(address, word(slot), word(n)));
        account().slots[slot] = n;
      }
      if (kind === 7) await manager.checkpoint();
      if (kind === 7) stack.push({ model: structuredClone(now.model), writes: [...now.writes] });
      if (kind > 7 && stack.length > 0) {
        const saved = stack.pop();
        await (n === 0 ? manager.commit() : manager.revert());
        if (n > 0) now = saved;
      }
      if (slot === 0) expect(await read(manager)).toEqual(now.model);
    }
    const root = await manager.getStateRoot();
    await manager.commit();
    // Another node makes only the writes that stayed, and reads nothing.
    await direct.setStateRoot(parent.root);
    for (const change of now.writes) await change(direct);
    expect(await direct.getStateRoot()).toEqual(root);
    blocks.push({ root, model: now.model, copy: manager.shallowCopy() });
  }
  for (const { model, copy } of blocks) expect(await read(copy)).toEqual(model);
});

test('the layout is fixed, and its keys can be proved', async (context) => {
  const manager = await openManager(context);
  await manager.putAccount(alice, new Account(2n ** 64n - 1n, 2n ** 256n - 2n));
  await manager.putCode(alice, Uint8Array.of(0xfe));
  await manager.putStorage(alice, word(3), word(0x0102));
  await manager.putAccount(bob, new Account(1n, 2n));
  const root = await manager.getStateRoot();
  await manager.flush();
  const hex = (bytes) => bytesToHex(bytes).slice(2);
  const entries = {};
  for await (const { key, value } of manager.history.entries()) entries[hex(key)] = hex(value);
  const [one, codeHash] = ['0000000000000001', 'bcc90f2d6dada5b18e155c17a1c0a55920aae94f39857d39d0d8ed07ae8f228b'];
  expect(entries).toEqual({
    '00': one,
    [`01${hex(alice.bytes)}`]: `${'ff'.repeat(39)}fe${codeHash}${one}${one}`,
    [`01${hex(bob.bytes)}`]: one + hex(word(2)),
    [`02${hex(alice.bytes)}${one}${hex(word(3))}`]: '0102',
    [`03${codeHash}`]: 'fe',
  });

  const past = await manager.history.at({ root });
  const account = decodeAccount(await past.get(accountKey(alice.bytes)));
  expect(account).toMatchObject({ nonce: 2n ** 64n - 1n, balance: 2n ** 256n - 2n, storageId: 1, slotCount: 1 });
  const key = storageKey(alice.bytes, account.storageId, word(3));
  expect(verifyInclusion(root, key, Uint8Array.of(1, 2), (await past.prove(key)).proof)).toBe(true);
  expect(await past.get(codeKey(account.codeHash))).toEqual(Uint8Array.of(0xfe));
});

test.for(['clearStorage', 'deleteAccount'])(
  '%s writes the account alone, and no slot returns',
  async (call, context) => {
    const manager = await openManager(context);
    await manager.putAccount(alice, new Account());
    for (let slot = 0; slot < 200; slot++) await manager.putStorage(alice, word(slot), word(9));
    await manager.getStateRoot();
    await manager[call](alice);
    await manager.getStateRoot();
    await manager.flush();
    const changed = [];
    for await (const { key } of manager.history.diff(1, 2)) changed.push(key[0]);
    expect(changed.sort()).toEqual([0, 1]);
    await manager.putAccount(alice, new Account());
    await manager.putStorage(alice, word(0), word(1));
    await manager.getStateRoot();
    expect(await manager.getStorage(alice, word(1))).toHaveLength(0);
  },
);

test('a state that comes round again has another root', async (context) => {
  const manager = await openManager(context);
  const first = await setBalance(manager, 1n);
  await setBalance(manager, 1n, bob);
  await manager.deleteAccount(bob);
  expect(await manager.getStateRoot()).not.toEqual(first);
});

test('a copy takes the writes outside checkpoints, and its state can be adopted', async (context) => {
  const manager = await openManager(context);
  const first = await setBalance(manager, 1n);
  await manager.modifyAccountFields(alice, { balance: 2n });
  const copy = manager.shallowCopy();
  await manager.modifyAccountFields(alice, { balance: 3n });
  await manager.checkpoint();
  await manager.modifyAccountFields(alice, { balance: 4n });
  expect([await balanceOf(copy), await balanceOf(manager.shallowCopy())]).toEqual([2n, 3n]);
  await manager.setStateRoot(first);
  expect(await balanceOf(manager)).toBe(1n);
  await manager.revert();
  expect(await balanceOf(manager)).toBe(3n);

  const root = await setBalance(copy, 5n, bob);
  await copy.close();
  await copy.flush();
  expect((await manager.history.latest()).root).toEqual(first);
  await manager.setStateRoot(root);
  await manager.flush();
  expect((await manager.history.latest()).root).toEqual(root);
  expect([await balanceOf(manager), await balanceOf(manager, bob)]).toEqual([2n, 5n]);
});

test('copies read their own state while blocks and reorgs go on', async (context) => {
  const manager = await openManager(context);
  for (let n = 10; n < 400; n++) await manager.putAccount(addressOf(n), new Account(0n, 1n));
  const first = await manager.getStateRoot();
  const copy = manager.shallowCopy();
  const writing = (async () => {
    for (let round = 2n; round < 8n; round++) {
      if (round % 2n) await manager.setStateRoot(first);
      for (let n = 10; n < 400; n++) await manager.putAccount(addressOf(n), new Account(0n, round));
      await manager.getStateRoot();
    }
  })();
  const balances = new Set();
  for (let n = 10; n < 400; n++) {
    balances.add(await balanceOf(copy, addressOf(n)));
    await new Promise(setImmediate);
  }
  await writing;
  expect([...balances]).toEqual([1n]);
});

test('versions whose root nobody asks for are stored in time, and at close', async (context) => {
  const directory = scratchDirectory();
  const manager = await openManager(context, { directory, snapshotEvery: 'manual' });
  for (let balance = 1n; balance <= 70n; balance++) {
    await manager.checkpoint();
    await manager.modifyAccountFields(alice, { balance });
    await manager.commit();
  }
  await manager.shallowCopy().flush();
  expect((await manager.history.latest()).version).toBe(64);
  await manager.checkpoint();
  await manager.deleteAccount(alice);
  await manager.close();
  await expect(balanceOf(manager)).rejects.toEqual(refusal('CLOSED', 'closed'));
  expect(await balanceOf(await openManager(context, { directory }))).toBe(70n);
});

test('a reorg deeper than maxReorgDepth is refused, and nothing is lost', async (context) => {
  const manager = await openManager(context, { maxReorgDepth: 1 });
  const roots = [await setBalance(manager, 1n), await setBalance(manager, 2n), await setBalance(manager, 3n)];
  await manager.setStateRoot(roots[0]);
  await expect(setBalance(manager, 9n)).rejects.toEqual(refusal('LIMIT_EXCEEDED', 'drop 2 versions'));
  await manager.flush();
  expect((await manager.history.latest()).root).toEqual(roots[2]);
  await manager.setStateRoot(roots[1]);
  const root = await setBalance(manager, 9n);
  await manager.flush();
  expect(await manager.history.latest()).toEqual({ version: 3, root });
});

test('inputs are copied, and results belong to the caller', async (context) => {
  const manager = await openManager(context);
  const [code, value] = [Buffer.of(1), Buffer.of(2)];
  await manager.putCode(alice, code);
  await manager.putStorage(alice, word(0), value);
  const { codeHash } = await manager.getAccount(alice);
  const results = [await manager.getCode(alice), await manager.getStorage(alice, word(0))];
  for (const bytes of [code, value, codeHash, ...results, await manager.originalStorageCache.get(alice, word(0))])
    bytes.fill(0);
  expect([...(await manager.getCode(alice)), ...(await manager.originalStorageCache.get(alice, word(0)))]).toEqual([
    1, 2,
  ]);
});

test('bad input is refused by name, and changes nothing', async (context) => {
  const manager = await openManager(context);
  const root = await setBalance(manager, 1n);
  for (const [call, text, code = 'INVALID_ARGUMENT'] of [
    [() => manager.getAccount(alice.toString()), 'Address'],
    [() => manager.putAccount(bob, null), 'fields'],
    [() => manager.putAccount(bob, new Account(2n ** 64n)), 'nonce'],
    [() => manager.modifyAccountFields(bob, { balance: -1n }), 'balance'],
    [() => manager.modifyAccountFields(bob, { balance: 1 }), 'bigint'],
    [() => manager.putCode(bob, '0x00'), 'Uint8Array'],
    [() => manager.getStorage(alice, new Uint8Array(31)), '32 bytes'],
    [() => manager.putStorage(alice, word(0), new Uint8Array(33)), 'at most 32'],
    [() => manager.putStorage(bob, word(0), word(1)), 'needs an account'],
    [() => manager.commit(), 'no checkpoint'],
    [() => manager.revert(), 'no checkpoint'],
    [() => manager.generateCanonicalGenesis({ [bob]: '0x01', [alice]: `0x1${'0'.repeat(64)}` }), 'balance'],
    [() => manager.setStateRoot(word(1)), 'root', 'UNKNOWN_VERSION'],
    [() => AldbaranStateManager.open(), 'directory'],
    [() => AldbaranStateManager.open({ directory: scratchDirectory(), caches: 1 }), 'caches'],
    [async () => new AldbaranStateManager(), 'open('],
  ]) {
    await expect(call()).rejects.toEqual(refusal(code, text));
  }
  expect(await manager.getStateRoot()).toEqual(root);
});

test('a store of something else is refused, and left as it is', async (context) => {
  const directory = scratchDirectory();
  const store = await openStore(context, { directory });
  store.put(word(1), word(1));
  const commit = await store.commit();
  await store.close();
  await expect(openManager(context, { directory })).rejects.toEqual(refusal('NOT_A_STORE', 'AldbaranStateManager'));
  expect((await openStore(context, { directory })).latest).toEqual(commit);
});
