// A node's own loop, for any store: blocks of transfers that read before they write, and then reads alone.
import { AldbaranError } from '../errors.js';
import { processCpuNs, threadBusyNs } from './clocks.js';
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
  /** For a store that executes transfers its own way: schedules these pairs of accounts, and returns what runs the block. */
  plan?(accounts: readonly number[]): () => Promise<void>;
  /** Resolves once every block is committed. */
  finish(): Promise<void>;
}

const firstBalanceOf = (id: number): number => 1000 + (id % 1000);
export const amountFrom = (balance: number): number => balance >> 3;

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
  const draw = (count: number): number[] => Array.from({ length: count }, () => rankAt(workload, drawn++));

  /** Its keys are made before any clock starts. */
  function drawBlock(): () => Promise<void> {
    const ids = draw(2 * transfersInBlock);
    for (let i = 0; i < ids.length; i += 2) {
      const amount = amountFrom(balances[ids[i]]);
      balances[ids[i]] -= amount;
      balances[ids[i + 1]] += amount;
    }
    if (store.plan) return store.plan(ids);
    const keys = ids.map(keyOf);
    return () =>
      store.block((read, write) => {
        for (let i = 0; i < keys.length; i += 2) {
          const balance = balanceOf(read(keys[i]));
          write(keys[i], accountWith(balance - amountFrom(balance)));
          write(keys[i + 1], accountWith((balanceOf(read(keys[i + 1])) + amountFrom(balance)) | 0));
        }
      });
  }

  async function transfer(drawnBlocks: (() => Promise<void>)[]): Promise<void> {
    for (const run of drawnBlocks) await run();
    await store.finish();
  }

  async function timeReads(readAll: (keys: Uint8Array[], found: Int32Array) => Promise<void>): Promise<number> {
    const ids = draw(blocks * transfersInBlock);
    const keys = ids.map(keyOf);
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
  const transfers = blocks * transfersInBlock;
  const [callerStartNs, cpuStartNs] = [await threadBusyNs(), processCpuNs()];
  const transfersPerSecond = await rateOf(transfers, () => transfer(timed));
  const cpuNsPerTransfer = (processCpuNs() - cpuStartNs) / transfers;
  const callerNsPerTransfer = ((await threadBusyNs()) - callerStartNs) / transfers;
  const readsPerSecond = await timeReads(async (keys, found) => {
    for (let i = 0; i < keys.length; i++) found[i] = balanceOf(store.read(keys[i]));
  });
  const batchedReadsPerSecond = await timeReads(async (keys, found) => {
    for (let first = 0; first < keys.length; first += KEYS_IN_BATCH) {
      const accounts = await store.readMany(keys.slice(first, first + KEYS_IN_BATCH));
      accounts.forEach((each, i) => (found[first + i] = balanceOf(each)));
    }
  });
  return { transfersPerSecond, callerNsPerTransfer, cpuNsPerTransfer, readsPerSecond, batchedReadsPerSecond };
}
