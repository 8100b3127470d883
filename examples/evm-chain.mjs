// A chain on the EthereumJS VM: it builds blocks, looks at a past state, proves a balance and restarts.
//   npm install aldbaran @ethereumjs/vm @ethereumjs/block @ethereumjs/common @ethereumjs/tx @ethereumjs/util
import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { createBlock } from '@ethereumjs/block';
import { createCustomCommon, Mainnet } from '@ethereumjs/common';
import { createFeeMarket1559Tx } from '@ethereumjs/tx';
import { createAddressFromPrivateKey, createAddressFromString, equalsBytes, randomBytes } from '@ethereumjs/util';
import { buildBlock, createVM } from '@ethereumjs/vm';
import { verifyInclusion } from 'aldbaran';
import { accountKey, AldbaranStateManager, decodeAccount } from 'aldbaran/ethereumjs';

const directory = mkdtempSync(join(tmpdir(), 'evm-chain-'));
const common = createCustomCommon({ chainId: 7171 }, Mainnet, { hardfork: 'cancun' });
const aliceKey = randomBytes(32);
const bob = createAddressFromString(`0x${'b0'.repeat(20)}`);

const stateManager = await AldbaranStateManager.open({ directory });
await stateManager.generateCanonicalGenesis({ [createAddressFromPrivateKey(aliceKey)]: '0xde0b6b3a7640000' });
const chain = [createBlock({ header: { gasLimit: 30e6, stateRoot: await stateManager.getStateRoot() } }, { common })];
const vm = await createVM({ common, stateManager });

for (let nonce = 0; nonce < 3; nonce++) {
  const builder = await buildBlock(vm, { parentBlock: chain.at(-1), blockOpts: { putBlockIntoBlockchain: false } });
  const payment = { nonce, to: bob, value: 100, gasLimit: 21_000, maxFeePerGas: 10 };
  await builder.addTransaction(createFeeMarket1559Tx(payment, { common }).sign(aliceKey));
  chain.push((await builder.build()).block);
}
console.log((await stateManager.getAccount(bob)).balance); // 300n

const past = stateManager.shallowCopy();
await past.setStateRoot(chain[1].header.stateRoot);
console.log((await past.getAccount(bob)).balance); // 100n

await stateManager.flush();
const root = chain[2].header.stateRoot;
const key = accountKey(bob.bytes);
const { value, proof } = await (await stateManager.history.at({ root })).prove(key);
console.log(verifyInclusion(root, key, value, proof), decodeAccount(value).balance); // true 200n

await stateManager.close();
const restarted = await AldbaranStateManager.open({ directory });
console.log(equalsBytes(await restarted.getStateRoot(), chain[3].header.stateRoot)); // true
await restarted.close();
rmSync(directory, { recursive: true });
