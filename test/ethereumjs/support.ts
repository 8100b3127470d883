// Generated blocks of transfers, token calls, creations, reverts and self-destructs.
import { Block, createBlockHeader } from '@ethereumjs/block';
import { Common, Mainnet } from '@ethereumjs/common';
import { createLegacyTx } from '@ethereumjs/tx';
import {
  bigIntToBytes,
  bytesToHex,
  createAddressFromBigInt,
  createAddressFromString,
  createContractAddress,
  createContractAddress2,
  hexToBytes,
  setLengthLeft,
} from '@ethereumjs/util';
import { createVM, runBlock } from '@ethereumjs/vm';
import { onTestFinished } from 'vitest';
import { AldbaranStateManager } from '../../dist/ethereumjs.js';
import { scratchDirectory } from '../support/scratch.js';
import { HAS_ADDON, skipWithoutAddon } from '../support/stores.js';

export const word = (n) => setLengthLeft(bigIntToBytes(BigInt(n)), 32);
export const addressOf = (n) => createAddressFromBigInt(BigInt(n));
const byte = (n) => n.toString(16).padStart(2, '0');
const words = (...numbers) => Buffer.concat(numbers.map(word));

/** (to, amount): moves the amount from the caller's slot to that of `to`, or reverts. */
const TOKEN = '602035803354818110601e5703335560003554016000355533600080a1005b600080fd';
/** (slot, value, mode): logs the slot's value and sets it. Then mode 1 reverts, and mode 2 self-destructs. */
const VAULT = '60003554600080a16020356000355560403580600114602057600214602557005b600080fd5b33ff';
/** Sets slot 1 to the value sent, and deploys a vault. */
const VAULT_INIT = `3460015560${byte(VAULT.length / 2)}80600f6000396000f3${VAULT}`;
const INIT_BYTES = byte(VAULT_INIT.length / 2);
/** (slot, value, mode, salt, fails): makes a vault with CREATE2, calls it, and reverts it all if `fails`. */
const FACTORY = `60${INIT_BYTES}602b60003960603560${INIT_BYTES}600034f5366000803760008036600080855af1608035602657005b600080fd${VAULT_INIT}`;

const USERS = Array.from({ length: 6 }, (_, i) => addressOf(0x1000 + i));
const [token, factory, coinbase] = [0x2000, 0x2001, 0x2002].map(addressOf);
const saltedVault = (salt) => createContractAddress2(factory, word(salt), hexToBytes(`0x${VAULT_INIT}`));
export const SALTED_VAULTS = [0, 1, 2].map(saltedVault);
const SLOTS = [0, 1, 2, ...USERS.map((user) => BigInt(user.toString()))].map(word);

export const GENESIS = {
  ...Object.fromEntries(USERS.map((user) => [user, `0x${(10n ** 20n).toString(16)}`])),
  [token.toString()]: ['0x00', `0x${TOKEN}`, SLOTS.slice(3).map((slot) => [bytesToHex(slot), '0x04']), '0x01'],
  [factory.toString()]: ['0x00', `0x${FACTORY}`, [], '0x01'],
  // Storage without code or nonce, on which a creation must collide.
  [saltedVault(3).toString()]: ['0x01', undefined, [[bytesToHex(word(2)), '0x07']], '0x00'],
};

export const commonAt = (hardfork) => new Common({ chain: Mainnet, hardfork });

export function seeded(seed) {
  return (bound) => Math.floor(((seed = (Math.imul(seed, 1664525) + 1013904223) >>> 0) / 2 ** 32) * bound);
}

/** Blocks, and every address that they can touch. The senders are set rather than recovered, which is slow. */
export function generateBlocks(common, seed, blockCount, transactionCount = 12) {
  const random = seeded(seed);
  const pick = (items) => items[random(items.length)];
  const nonces = new Map(USERS.map((user) => [user, 0n]));
  const strangers = [0x3000, 0x3001, 0x3002].map(addressOf);
  const vaults = [...SALTED_VAULTS];
  const vaultCall = () => [random(3), random(3), pick([0, 0, 1, 2])];
  const kinds = [
    () => ({ to: pick([...USERS, ...strangers]), value: random(3) }),
    () => ({ to: token, data: words(BigInt(pick(USERS).toString()), pick([0, 2, 4, 9])) }),
    () => ({ to: pick(pick([vaults, SALTED_VAULTS])), data: words(...vaultCall()) }),
    () => ({ to: pick(SALTED_VAULTS), data: words(...vaultCall()) }),
    () => ({ to: factory, value: random(2), data: words(...vaultCall(), random(4), Number(random(5) === 0)) }),
    (sender, nonce) => {
      vaults.push(createContractAddress(sender, nonce));
      return { data: `0x${VAULT_INIT}`, value: random(2) };
    },
  ];
  const blocks = Array.from({ length: blockCount }, (_, i) => {
    const transactions = Array.from({ length: i % 5 === 3 ? 0 : transactionCount }, () => {
      const sender = pick(USERS);
      const nonce = nonces.get(sender);
      nonces.set(sender, nonce + 1n);
      const fields = { nonce, gasLimit: 400_000, gasPrice: 10, v: 37, r: 1, s: 1, ...pick(kinds)(sender, nonce) };
      return Object.assign(createLegacyTx(fields, { common, freeze: false }), { getSenderAddress: () => sender });
    });
    const header = createBlockHeader({ number: i + 1, gasLimit: 30e6, coinbase }, { common });
    return new Block(header, transactions, [], common.isActivatedEIP(4895) ? [] : undefined, { common });
  });
  return {
    blocks,
    addresses: [...Object.keys(GENESIS).map(createAddressFromString), ...strangers, ...vaults, coinbase],
  };
}

export const run = (vm, block, options = {}) =>
  runBlock(vm, { block, generate: true, skipBlockValidation: true, ...options });

/** All that a manager holds at the addresses. Storage roots differ by design, save that of no storage. */
export async function dump(manager, addresses) {
  const accounts = {};
  for (const address of addresses) {
    const account = await manager.getAccount(address);
    const storage = [];
    for (const slot of SLOTS) storage.push(bytesToHex(await manager.getStorage(address, slot)));
    accounts[address] = {
      fields: account && [account.nonce, account.balance, bytesToHex(account.codeHash)],
      hasNoStorage: account && bytesToHex(account.storageRoot).startsWith('0x56e81f17'),
      code: bytesToHex(await manager.getCode(address)),
      codeSize: await manager.getCodeSize(address),
      storage,
    };
  }
  return accounts;
}

export async function openManager(context, options = {}) {
  if (options.backend === 'native') skipWithoutAddon(context);
  const directory = options.directory ?? scratchDirectory();
  const backend = HAS_ADDON ? 'native' : 'js';
  const manager = await AldbaranStateManager.open({ threads: 1, backend, ...options, directory });
  onTestFinished(() => manager.close().catch(() => {}));
  return manager;
}

export async function openNode(context, common, options = {}) {
  const manager = await openManager(context, options);
  await manager.generateCanonicalGenesis(GENESIS);
  return { manager, vm: await createVM({ common, stateManager: manager }) };
}
