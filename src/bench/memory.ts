// Refuses a run that would not fit, before it starts rather than when the kernel kills it.
import { freemem, totalmem } from 'node:os';
import { cgroupLimitBytes, usableCpus } from '../runtime/machine.js';
import type { Job } from './types.js';
import { KEY_BYTES, loadBlockSize, meanRowBytes } from './workload.js';

const BYTES_PER_KEY = { native: 115, nativeWithDirectory: 160, js: 1200 };
/** A kept value's cell holds a short one whole. A longer one is allocated apart, with a header. */
const VALUE_BYTES = { cell: 44, short: 32, header: 32 };
/** The paths that a write of a large block replaces, which the state before it keeps until the block is done. */
const REPLACED_BYTES_PER_WRITE = 1000;
/** The ledger's own record of an account, and of each key that it has drawn. */
const LEDGER_BYTES = { account: 4, drawnKey: 300 };
/** A table's pages, with the room that they leave behind as they grow. */
const INDEX_BYTES_PER_KEY = 100;
const PROCESS_BYTES = 2 ** 27;
const THREAD_BYTES = 2 ** 24;
/** A block is staged while two more are in flight; each write also has its hashes and its place in the sort. */
const BLOCKS_IN_FLIGHT = 3;
const WORKING_BYTES_PER_WRITE = 100;
const SNAPSHOT_BYTES_PER_WRITE = 400;
/** What the store's default backlog holds besides the blocks in flight. */
const MAX_BACKLOG_BYTES = 2 ** 30;
/** The bench's own record of each block. */
const BYTES_PER_BLOCK = 1000;

export function estimateBytes({ kind, workload, options, feed, producers }: Job): number {
  const { keys, blockSize, warmUpBlocks, blocks } = workload;
  const hasDirectory = options.snapshotEvery !== undefined;
  const nativeBytesPerKey = hasDirectory ? BYTES_PER_KEY.nativeWithDirectory : BYTES_PER_KEY.native;
  const treeBytes = keys * (options.backend === 'js' ? BYTES_PER_KEY.js : nativeBytesPerKey);
  const rowBytes = meanRowBytes(workload);
  const apartBytes = rowBytes - KEY_BYTES > VALUE_BYTES.short ? VALUE_BYTES.header + rowBytes - KEY_BYTES : 0;
  const valueBytes = options.keepValues ? keys * (VALUE_BYTES.cell + apartBytes) : 0;
  const indexBytes = kind === 'table' ? keys * INDEX_BYTES_PER_KEY : 0;
  const writeBytes = rowBytes + WORKING_BYTES_PER_WRITE + (hasDirectory ? rowBytes + SNAPSHOT_BYTES_PER_WRITE : 0);
  const bufferBytes = BLOCKS_IN_FLIGHT * Math.max(Math.min(loadBlockSize(workload), keys), blockSize) * writeBytes;
  const backlogBytes = hasDirectory ? Math.min(MAX_BACKLOG_BYTES, (keys + blocks * blockSize) * writeBytes) : 0;
  const replacedBytes = Math.min(blockSize * REPLACED_BYTES_PER_WRITE, treeBytes + valueBytes);
  const ledgerBytes =
    kind === 'transfers' ? keys * LEDGER_BYTES.account + blocks * blockSize * LEDGER_BYTES.drawnKey : 0;
  const prebuiltRows = kind === 'load' ? keys : feed === 'producers' ? 0 : (warmUpBlocks + blocks) * blockSize;
  const threads = (options.threads ?? usableCpus()) + (feed === 'producers' ? producers : 0);
  const fixedBytes = PROCESS_BYTES + threads * THREAD_BYTES + blocks * BYTES_PER_BLOCK;
  return Math.ceil(
    treeBytes +
      valueBytes +
      indexBytes +
      bufferBytes +
      backlogBytes +
      replacedBytes +
      ledgerBytes +
      prebuiltRows * (rowBytes + 1) +
      fixedBytes,
  );
}

export function availableBytes(): number {
  // Only on Linux does free memory include the caches that the system would give up.
  const systemBytes = process.platform === 'linux' ? freemem() : totalmem() * 0.75;
  return Math.min(systemBytes, cgroupLimitBytes() - process.memoryUsage.rss());
}
