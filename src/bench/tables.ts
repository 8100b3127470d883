// The `tables` scenario.
import { formatCount } from './numbers.js';
import { jobOf, type Sizes, sizesOf, type Variation } from './settings.js';
import type { Recipe } from './sweeps.js';

export const TABLE_SIZES: Sizes = { keys: 2 ** 20, blockSize: 2 ** 13, blocks: 16 };
/** Each block is made durable by its journal. */
export const TABLE_JOB: Variation = {
  kind: 'table',
  options: { keepValues: true, journalEvery: { versions: 1 }, snapshotEvery: 'manual' },
};
const GROWTH = 8;

export const tables: Recipe = (settings) => {
  const sizes = sizesOf(settings, TABLE_SIZES);
  return {
    title: `Writes, scans and seeks in a table, and in one of ${GROWTH} times the keys`,
    cases: [sizes.keys, GROWTH * sizes.keys].map((keys) => ({
      label: `${formatCount(keys)} keys`,
      jobs: [jobOf(settings, { ...TABLE_JOB, workload: { ...sizes, keys } })],
    })),
    figures: ([{ metrics: small }, { metrics: large }]) => [
      { name: 'journal', value: small.bytesWrittenPerInsert!, unit: 'bytes an insert', target: { atMost: 650 } },
      {
        name: 'growth of the time for an insert',
        value: small.insertsPerSecond! / large.insertsPerSecond!,
        unit: 'times',
      },
      { name: 'growth of the time for a seek', value: small.seeksPerSecond! / large.seeksPerSecond!, unit: 'times' },
    ],
  };
};
