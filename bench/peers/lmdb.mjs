// LMDB, a plain database, under the `ledger` scenario's transfers and reads, and the `tables` scenario's writes and scans.
import { execFile } from 'node:child_process';
import { fileURLToPath } from 'node:url';
import { promisify } from 'node:util';
import { TABLE_JOB, TABLE_SIZES } from '../../dist/bench/tables.js';
import { installPackages } from './packages.mjs';

const SCRIPT = fileURLToPath(new URL('lmdb-process.mjs', import.meta.url));
const HISTORY = { snapshotEvery: { ms: 500 } };
const TUNINGS = [
  { label: 'no sync', useWritemap: false },
  { label: 'no sync, writable map', useWritemap: true },
];

/**
 * @param {'ledger' | 'tables'} scenario
 * @returns {import('./peer.d.ts').Configuration[]}
 */
function configurationsFor(scenario) {
  return TUNINGS.map(({ label, ...tuning }) => ({
    label,
    async measure(workload, directory, signal) {
      const command = [SCRIPT, JSON.stringify(workload), JSON.stringify(tuning), directory, scenario];
      return JSON.parse((await promisify(execFile)(process.execPath, command, { signal })).stdout);
    },
  }));
}

/** @type {import('./peer.d.ts').Peer} */
export const LMDB = {
  name: 'LMDB',
  sizes: { keys: 2 ** 22, blockSize: 2 ** 14, blocks: 32 },
  ours: [
    {
      label: 'keepValues and a directory',
      variation: { kind: 'transfers', options: { ...HISTORY, keepValues: true } },
      atLeast: { readsPerSecond: 1.5, transfersPerSecond: 5 },
    },
    {
      label: 'values from the files',
      variation: { kind: 'transfers', options: HISTORY },
      atLeast: { readsPerSecond: 0.4, transfersPerSecond: 1.5 },
    },
  ],
  prepare: installPackages,
  configurations: () => configurationsFor('ledger'),
};

/** @type {import('./peer.d.ts').Peer} */
export const LMDB_TABLES = {
  name: 'LMDB in key order',
  sizes: TABLE_SIZES,
  ours: [
    {
      label: 'a table',
      variation: TABLE_JOB,
      atLeast: { updatesPerSecond: 2, insertsPerSecond: 0.6, scannedRowsPerSecond: 1, seeksPerSecond: 1 },
    },
  ],
  prepare: installPackages,
  configurations: () => configurationsFor('tables'),
};
