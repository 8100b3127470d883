// A node's own loop, for any store: blocks of transfers that read before they write, and then reads alone.
import { AldbaranError } from '../errors.js';
import type { Metrics } from './types.js';
import { cut, keyOf, rankAt, type Workload } from './workload.js';

const LOAD_BLOCK = 2 ** 16;
const KEYS_IN_BATCH = 256;
const BALANCE_BYTES = 4;

type Read = (key: Uint8Array) => Uint8Array | undefined;
type Write = (key: Uint8Array, value: Uint8Array) => void;

export interface LedgerStore {
  read: Read;
  readMany(keys: Uint8Array[]): Promise<(Uint8Array | undefined)[]>;
  /** Runs the work as one block, whose reads see its writes. It may resolve while the block is still being committed. */
  block(work: (read: Read, write: Write) => void): Promise<void>;
  /** Resolves once every block is committed. */
  finish(): Promise<void>;
}

/** Accounts by number, with their keys made before any clock starts. */
interface Accounts {
  ids: number[];
  keys: Uint8Array[];
}

const firstBalanceOf = (id: number): number => 1000 + (id % 1000);
const amountFrom = (balance: number): number => balance >> 3;

function balanceOf(account: Uint8Array | undefined): number {
  if (!account) throw new AldbaranError('ROOT_MISMATCH', 'the store lacks an account that was written');
  return account[0] | (account[1] << 8) | (account[2] << 16) | (account[3] << 24);
}

async function rateOf(count: number, work: () => Promise<void>): Promise<number> {
  const startMs = performance.now();
  await work();
  return (count * 1000) / (performance.now() - startMs);
}

/** The size of an account under the workload's choice of values. */
export function accountBytes({ values }: Pick<Workload, 'values'>): number {
  return values === 'realistic' ? 104 : Math.max(values, BALANCE_BYTES);
}

/** A block has `blockSize` writes, two for each transfer. Every read alone is held to the balances of a plain array. */
export async function measureLedger(
  store: LedgerStore,
  workload: Workload,
  onProgress: (share: number) => void = () => {},
): Promise<Metrics> {
  const { keys: keyCount, warmUpBlocks, blocks } = workload;
  const transfersInBlock = Math.ceil(workload.blockSize / 2);
  const account = Buffer.alloc(accountBytes(workload));
  const accountWith = (balance: number): Uint8Array => (account.writeInt32LE(balance), account);
  const balances = Int32Array.from({ length: keyCount }, (_, id) => firstBalanceOf(id));
  let drawn = 0;
  const draw = (count: number): Accounts => {
    const ids = Array.from({ length: count }, () => rankAt(workload, drawn++));
    return { ids, keys: ids.map(keyOf) };
  };

  function drawBlock(): Uint8Array[] {
    const { ids, keys } = draw(2 * transfersInBlock);
    for (let i = 0; i < ids.length; i += 2) {
      const amount = amountFrom(balances[ids[i]]);
      balances[ids[i]] -= amount;
      balances[ids[i + 1]] += amount;
    }
    return keys;
  }

  async function transfer(drawnBlocks: Uint8Array[][]): Promise<void> {
    for (const keys of drawnBlocks) {
      await store.block((read, write) => {
        for (let i = 0; i < keys.length; i += 2) {
          const balance = balanceOf(read(keys[i]));
          write(keys[i], accountWith(balance - amountFrom(balance)));
          write(keys[i + 1], accountWith((balanceOf(read(keys[i + 1])) + amountFrom(balance)) | 0));
        }
      });
    }
    await store.finish();
  }

  async function timeReads(readAll: (keys: Uint8Array[], found: Int32Array) => Promise<void>): Promise<number> {
    const { ids, keys } = draw(blocks * transfersInBlock);
    const found = new Int32Array(keys.length);
    const rate = await rateOf(keys.length, () => readAll(keys, found));
    if (ids.every((id, i) => balances[id] === found[i])) return rate;
    throw new AldbaranError('ROOT_MISMATCH', 'the store holds other balances than the transfers leave');
  }

  for (const { first, count } of cut({ first: 0, count: keyCount }, LOAD_BLOCK)) {
    await store.block((_, write) => {
      for (let id = first; id < first + count; id++) write(keyOf(id), accountWith(firstBalanceOf(id)));
    });
    onProgress((0.8 * (first + count)) / keyCount);
  }
  await transfer(Array.from({ length: warmUpBlocks }, drawBlock));
  const timed = Array.from({ length: blocks }, drawBlock);
  const transfersPerSecond = await rateOf(blocks * transfersInBlock, () => transfer(timed));
  const readsPerSecond = await timeReads(async (keys, found) => {
    for (let i = 0; i < keys.length; i++) found[i] = balanceOf(store.read(keys[i]));
  });
  const batchedReadsPerSecond = await timeReads(async (keys, found) => {
    for (let first = 0; first < keys.length; first += KEYS_IN_BATCH) {
      const accounts = await store.readMany(keys.slice(first, first + KEYS_IN_BATCH));
      accounts.forEach((each, i) => (found[first + i] = balanceOf(each)));
    }
  });
  return { transfersPerSecond, readsPerSecond, batchedReadsPerSecond };
}
