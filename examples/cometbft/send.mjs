// Signs a transaction with the key of a node's validator, and waits for its block.
//   node send.mjs DIRECTORY '{"type":"send","to":"ADDRESS","denom":"stake","amount":"1"}' [http://127.0.0.1:26657]
import { createPrivateKey } from 'node:crypto';
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { decode } from './rules.mjs';
import { addressOf, signTransaction } from './transactions.mjs';

const [home, fields, url = 'http://127.0.0.1:26657'] = process.argv.slice(2);

async function call(method, params) {
  const response = await fetch(url, {
    method: 'POST',
    body: JSON.stringify({ jsonrpc: '2.0', id: 1, method, params }),
  });
  const { result, error } = await response.json();
  if (error) throw new Error(`${method}: ${error.data}`);
  return result;
}

const pair = Buffer.from(
  JSON.parse(readFileSync(join(home, 'config/priv_validator_key.json'))).priv_key.value,
  'base64',
);
const [d, x] = [pair.subarray(0, 32), pair.subarray(32)].map((half) => half.toString('base64url'));
const key = createPrivateKey({ key: { kty: 'OKP', crv: 'Ed25519', d, x }, format: 'jwk' });

const chain = (await call('status', {})).node_info.network;
const { value } = (await call('abci_query', { path: '/table/nonces', data: addressOf(key).toString('hex') })).response;
const nonce = Number(decode(value && Buffer.from(value, 'base64')));
const tx = signTransaction(key, { chain, nonce, ...JSON.parse(fields) }).toString('base64');
const { check_tx: checked, tx_result: executed, height } = await call('broadcast_tx_commit', { tx });
if (checked.code || executed.code) {
  console.error(`refused: ${checked.log || executed.log}`);
  process.exit(1);
}
console.log(`${addressOf(key).toString('hex')} is in block ${height}`);
