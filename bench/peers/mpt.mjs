// @ethereumjs/mpt, in memory against in memory.
import { execFile, execSync } from 'node:child_process';
import { existsSync } from 'node:fs';
import { fileURLToPath } from 'node:url';
import { promisify } from 'node:util';

const FOLDER = fileURLToPath(new URL('.', import.meta.url));
const TUNINGS = [
  { label: 'batch()', checkpoints: false, wasm: false },
  { label: 'batch() in a checkpoint', checkpoints: true, wasm: false },
  { label: 'batch(), WASM Keccak', checkpoints: false, wasm: true },
  { label: 'batch() in a checkpoint, WASM Keccak', checkpoints: true, wasm: true },
];

/** @type {import('./peer.d.ts').Peer} */
export const MPT = {
  name: '@ethereumjs/mpt',
  sizes: { keys: 2 ** 16, blockSize: 2 ** 12, blocks: 16 },
  ours: [
    { label: 'native', variation: {}, atLeast: 300 },
    { label: 'pure JS', variation: { options: { backend: 'js' } }, atLeast: 5 },
    // The peer has one thread, and keeps its values.
    { label: 'native, one thread, keepValues', variation: { options: { threads: 1, keepValues: true } } },
    {
      label: 'pure JS, one thread, keepValues',
      variation: { options: { backend: 'js', threads: 1, keepValues: true } },
    },
  ],
  prepare() {
    if (existsSync(`${FOLDER}node_modules/.package-lock.json`)) return;
    execSync('npm ci --ignore-scripts --prefix .', { cwd: FOLDER, stdio: ['ignore', 2, 2] });
  },
  configurations: () =>
    TUNINGS.map(({ label, ...tuning }) => ({
      label,
      async time(workload, _directory, signal) {
        const command = [`${FOLDER}mpt-process.mjs`, JSON.stringify(workload), JSON.stringify(tuning)];
        return JSON.parse((await promisify(execFile)(process.execPath, command, { signal })).stdout).seconds;
      },
    })),
};
