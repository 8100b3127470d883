// The chain's rules: a bank and its validators. They read and write tables, and so run on any view.
//
//   bank      address, denomination -> amount    a scan by prefix lists an account's balances
//   nonces    address -> its transactions so far
//   stakes    address -> stake
//   ranking   stake, address -> 1                a scan in reverse gives the largest stakes
//   active    address -> power                   the validators that CometBFT has been told of
//   chain     "id" -> the chain's id
import { ADDRESS_BYTES, ensure, openTransaction, Refusal } from './transactions.mjs';

const MAX_VALIDATORS = 100;
/** It keeps the sum of all powers within CometBFT's limit. */
const MAX_STAKE = 2n ** 50n;
const CHAIN_ID = Buffer.from('id');
// ICS-23 cannot prove an absence beside an empty value.
const LISTED = Uint8Array.of(1);

function encode(number) {
  ensure(number < 2n ** 64n, 'the amount is too large');
  const bytes = Buffer.alloc(8);
  bytes.writeBigUInt64BE(number);
  return bytes;
}

export const decode = (bytes) => (bytes ? Buffer.from(bytes).readBigUInt64BE() : 0n);

function parse(name, text, pattern) {
  ensure(typeof text === 'string' && pattern.test(text), `${name} must be a string that matches ${pattern}`);
  return text;
}

const parseAddress = (text) => Buffer.from(parse('an address', text, /^[0-9a-f]{64}$/), 'hex');
const parseAmount = (text) => BigInt(parse('an amount', text, /^[1-9]\d{0,19}$/));
const parseDenom = (text) => parse('a denomination', text, /^[a-z]{1,16}$/);

/** Returns the sum. A zero has no row. */
function add(table, key, change) {
  const sum = decode(table.getSync(key)) + change;
  ensure(sum >= 0n, 'the funds do not suffice');
  if (sum > 0n) table.put(key, encode(sum));
  else table.delete(key);
  return sum;
}

const credit = (block, address, denom, change) =>
  add(block.table('bank'), Buffer.concat([address, Buffer.from(denom)]), change);

function addStake(block, address, change) {
  const ranking = block.table('ranking');
  const stake = add(block.table('stakes'), address, change);
  ensure(stake <= MAX_STAKE, 'the stake is too large');
  ranking.delete(Buffer.concat([encode(stake - change), address]));
  if (stake > 0n) ranking.put(Buffer.concat([encode(stake), address]), LISTED);
  ensure([...ranking.scan({ limit: 1 })].length > 0, 'the last validator cannot leave');
}

function apply(block, { sender, chain, nonce, type, amount: amountText, to, denom }) {
  ensure(chain === Buffer.from(block.table('chain').getSync(CHAIN_ID)).toString(), 'it is for another chain');
  const due = Number(add(block.table('nonces'), sender, 1n)) - 1;
  ensure(nonce === due, `the nonce must be ${due}`);
  const amount = parseAmount(amountText);
  if (type === 'send') {
    credit(block, sender, parseDenom(denom), -amount);
    credit(block, parseAddress(to), denom, amount);
  } else {
    ensure(type === 'bond' || type === 'unbond', 'the type must be send, bond or unbond');
    const change = type === 'bond' ? amount : -amount;
    addStake(block, sender, change);
    credit(block, sender, 'stake', -change);
  }
}

/** A refused transaction leaves no trace. */
export function execute(block, transaction) {
  const mark = block.savepoint();
  try {
    apply(block, openTransaction(transaction));
    return { code: 0 };
  } catch (error) {
    if (!(error instanceof Refusal)) throw error;
    block.revertTo(mark);
    return { code: 1, log: error.message };
  }
}

/** `balances` maps addresses to `{ denomination: amount }`. */
export function writeGenesis(block, { chainId, validators, balances = {} }) {
  block.table('chain').put(CHAIN_ID, Buffer.from(chainId));
  for (const [address, coins] of Object.entries(balances)) {
    for (const [denom, amount] of Object.entries(coins)) {
      credit(block, parseAddress(address), parseDenom(denom), parseAmount(amount));
    }
  }
  for (const { pubKey, power } of validators) addStake(block, pubKey.ed25519, BigInt(power));
}

/** Makes the largest stakes the validators. Returns what has changed, where a power of 0 removes one. */
export function electValidators(block) {
  const active = block.table('active');
  const nameOf = (address) => Buffer.from(address).toString('hex');
  const changes = new Map(Array.from(active.scan(), ({ key }) => [nameOf(key), { address: key, power: 0n }]));
  for (const { key } of block.table('ranking').scan({ reverse: true, limit: MAX_VALIDATORS })) {
    const [address, power] = [key.subarray(-ADDRESS_BYTES), decode(key)];
    if (decode(active.getSync(address)) === power) changes.delete(nameOf(address));
    else changes.set(nameOf(address), { address, power });
  }
  return Array.from(changes.values(), ({ address, power }) => {
    add(active, address, power - decode(active.getSync(address)));
    return { pubKey: { ed25519: address }, power: Number(power) };
  });
}
