import type { GenesisState, StateManagerInterface } from '@ethereumjs/common';
import { Account, createAddressFromString, hexToBytes, setLengthLeft } from '@ethereumjs/util';
import { WORD_BYTES } from './layout.js';

function quantity(value: string | undefined): bigint {
  return value === undefined || value === '0x' ? 0n : BigInt(value);
}

/** Takes the accounts as `MerkleStateManager` does. */
export async function writeGenesis(target: StateManagerInterface, genesis: GenesisState): Promise<void> {
  for (const [text, account] of Object.entries(genesis)) {
    const address = createAddressFromString(text);
    const [balance, code, storage, nonce] = Array.isArray(account) ? account : [account];
    await target.putAccount(address, new Account(quantity(nonce), quantity(balance)));
    if (code) await target.putCode(address, hexToBytes(code));
    for (const [slot, value] of storage ?? []) {
      await target.putStorage(address, setLengthLeft(hexToBytes(slot), WORD_BYTES), hexToBytes(value));
    }
  }
}
