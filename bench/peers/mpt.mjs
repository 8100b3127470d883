// @ethereumjs/mpt, in memory against in memory.
import { execFile } from 'node:child_process';
import { fileURLToPath } from 'node:url';
import { promisify } from 'node:util';
import { writeRate } from './metrics.mjs';
import { installPackages } from './packages.mjs';

const FOLDER = fileURLToPath(new URL('.', import.meta.url));
const JS = /** @type {const} */ ({ options: { backend: 'js' } });
const LIKE_THE_PEER = { threads: 1, keepValues: true };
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
  // The peer's blocks take it many seconds, and us too few milliseconds to reach a steady rate.
  ours: [
    { label: 'native', variation: {}, blocksFactor: 64, atLeast: { updatesPerSecond: 300 } },
    { label: 'pure JS', variation: JS, blocksFactor: 4, atLeast: { updatesPerSecond: 5 } },
    { label: 'native', variation: {} },
    { label: 'pure JS', variation: JS },
    { label: 'native, one thread, keepValues', variation: { options: LIKE_THE_PEER }, blocksFactor: 16 },
    {
      label: 'pure JS, one thread, keepValues',
      variation: { options: { ...JS.options, ...LIKE_THE_PEER } },
      blocksFactor: 4,
    },
  ],
  prepare: installPackages,
  configurations: () =>
    TUNINGS.map(({ label, ...tuning }) => ({
      label,
      async measure(workload, _directory, signal) {
        const command = [`${FOLDER}mpt-process.mjs`, JSON.stringify(workload), JSON.stringify(tuning)];
        const { stdout } = await promisify(execFile)(process.execPath, command, { signal });
        return writeRate(workload, JSON.parse(stdout).seconds);
      },
    })),
};
