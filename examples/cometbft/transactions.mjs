// A transaction is the sender's Ed25519 public key, a signature, and the JSON that it signs.
import { createPublicKey, sign, verify } from 'node:crypto';

export const ADDRESS_BYTES = 32;
const BODY_AT = ADDRESS_BYTES + 64;
const MAX_TRANSACTION_BYTES = 1024;

/** The sender's fault, as opposed to the node's. */
export class Refusal extends Error {}

export function ensure(condition, problem) {
  if (!condition) throw new Refusal(problem);
}

/** An account's address is its public key. */
export const addressOf = (privateKey) =>
  Buffer.from(createPublicKey(privateKey).export({ format: 'jwk' }).x, 'base64url');

/** `fields` are `{ chain, nonce, type, amount }`, with `to` and `denom` for the type `send`. */
export function signTransaction(privateKey, fields) {
  const body = Buffer.from(JSON.stringify(fields));
  return Buffer.concat([addressOf(privateKey), sign(null, body, privateKey), body]);
}

export function openTransaction(bytes) {
  ensure(bytes.length > BODY_AT && bytes.length <= MAX_TRANSACTION_BYTES, 'the transaction is too short or too long');
  const [sender, body] = [Buffer.from(bytes.subarray(0, ADDRESS_BYTES)), Buffer.from(bytes.subarray(BODY_AT))];
  const key = { key: { kty: 'OKP', crv: 'Ed25519', x: sender.toString('base64url') }, format: 'jwk' };
  ensure(verify(null, body, key, bytes.subarray(ADDRESS_BYTES, BODY_AT)), 'the signature is wrong');
  try {
    return { ...JSON.parse(body), sender };
  } catch {
    throw new Refusal('the body is not JSON');
  }
}
