// What a comparison can measure. Of a cost, less is better, so its ratio is the peer's over ours.
export const METRICS = {
  updatesPerSecond: { heading: 'updates/s', isCost: false },
  transfersPerSecond: { heading: 'transfers/s', isCost: false },
  readsPerSecond: { heading: 'reads/s', isCost: false },
  batchedReadsPerSecond: { heading: 'batched reads/s', isCost: false },
  insertsPerSecond: { heading: 'inserts/s', isCost: false },
  scannedRowsPerSecond: { heading: 'scanned rows/s', isCost: false },
  seeksPerSecond: { heading: 'seeks/s', isCost: false },
  proofsPerSecond: { heading: 'proofs/s', isCost: false },
  bytesWrittenPerUpdate: { heading: 'bytes/update', isCost: true },
  reopenMs: { heading: 'ms to reopen', isCost: true },
};

/**
 * @param {import('../../dist/bench/workload.js').Workload} workload
 * @param {number} seconds What the timed blocks took.
 */
export function writeRate({ blocks, blockSize }, seconds) {
  return { updatesPerSecond: (blocks * blockSize) / seconds };
}
