// The state and the blocks that both managers get.
import { Block, createBlockHeader } from '@ethereumjs/block';
import { Common, Mainnet } from '@ethereumjs/common';
import { createLegacyTx } from '@ethereumjs/tx';
import { bigIntToBytes, createAddressFromBigInt, hexToBytes, setLengthLeft } from '@ethereumjs/util';

export const common = new Common({ chain: Mainnet, hardfork: 'prague' });
export const BALANCE = 10n ** 18n;
export const TOKEN_BALANCE = bigIntToBytes(10n ** 9n);
export const TOKEN = createAddressFromBigInt(0xffffn);
/** (to, amount): moves the amount from the caller's slot to that of `to`, and logs. */
export const TOKEN_CODE = hexToBytes('0x602035803354818110601e5703335560003554016000355533600080a1005b600080fd');

/** @param {number} index */
export const addressOf = (index) => createAddressFromBigInt(BigInt(0x10000 + index));
/** @param {number} index */
export const slotOf = (index) => setLengthLeft(addressOf(index).bytes, 32);
/** The first sixteenth of the accounts hold tokens. @param {number} accounts */
export const holdersAmong = (accounts) => Math.ceil(accounts / 16);

/**
 * Payments and token transfers by turns, between accounts drawn evenly. Senders are set rather than recovered.
 * @param {{ accounts: number, transactions: number }} sizes
 */
export function* blocksOf({ accounts, transactions }) {
  let seed = 1;
  /** @param {number} bound */
  const random = (bound) => Math.floor(((seed = (Math.imul(seed, 1664525) + 1013904223) >>> 0) / 2 ** 32) * bound);
  const nonces = new Uint32Array(accounts);
  for (let number = 1; ; number++) {
    const body = Array.from({ length: transactions }, (_, i) => {
      const [from, to] = [random(i % 2 ? holdersAmong(accounts) : accounts), random(accounts)];
      const data = Buffer.concat([slotOf(to), setLengthLeft(Uint8Array.of(1), 32)]);
      const action = i % 2 ? { to: TOKEN, data } : { to: addressOf(to), value: 1 };
      const fields = { nonce: nonces[from]++, gasLimit: 100_000, gasPrice: 10, v: 37, r: 1, s: 1, ...action };
      const transaction = createLegacyTx(fields, { common, freeze: false });
      return Object.assign(transaction, { getSenderAddress: () => addressOf(from) });
    });
    const header = createBlockHeader({ number, gasLimit: 100_000 * transactions + 5000 }, { common });
    yield new Block(header, body, [], [], { common });
  }
}
