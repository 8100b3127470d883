// Answers transfers that share no account with their writes. It loads all their accounts first, as Solana does.
import { parentPort, workerData } from 'node:worker_threads';
import { Producer, type SharedState } from '../index.js';
import { amountFrom } from './ledger.js';
import { KEY_BYTES } from './workload.js';

export interface TransferOrder {
  handle: SharedState;
  /** Each transfer's payer and then its payee, in shared memory. */
  keys: Uint8Array;
}

const valueSize = workerData as number;
const producer = new Producer();

function isSelfTransfer(keys: Uint8Array, payerRow: number): boolean {
  const start = payerRow * KEY_BYTES;
  for (let at = start; at < start + KEY_BYTES; at++) if (keys[at] !== keys[at + KEY_BYTES]) return false;
  return true;
}

parentPort!.on('message', ({ handle, keys }: TransferOrder) => {
  producer.readFrom(handle);
  const { values, present } = producer.getPacked({ keys, keySize: KEY_BYTES, valueSize });
  const balances = new DataView(values.buffer, values.byteOffset);
  for (let row = 0; row < present.length; row += 2) {
    const [payer, payee] = [row * valueSize, (row + 1) * valueSize];
    const amount = isSelfTransfer(keys, row) ? 0 : amountFrom(balances.getInt32(payer, true));
    balances.setInt32(payer, balances.getInt32(payer, true) - amount, true);
    balances.setInt32(payee, balances.getInt32(payee, true) + amount, true);
  }
  producer.writePacked({ keys, keySize: KEY_BYTES, values, valueSize });
  parentPort!.postMessage(producer.seal());
});
