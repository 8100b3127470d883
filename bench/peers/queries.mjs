// The reads and proofs that both sides of a comparison answer after their writes.
import { keyOf, lastingKeys, randomAt } from '../../dist/bench/workload.js';

const READ_COUNT = 2 ** 18;
export const READ_BATCH = 1024;
/** For the first of the keys. */
export const PROOF_COUNT = 2 ** 15;

/**
 * Random keys among those that are never deleted.
 * @param {import('../../dist/bench/workload.js').Workload} workload
 */
export function wantedKeys(workload) {
  return Array.from({ length: READ_COUNT }, (_, i) => keyOf(Math.floor(randomAt(i, 1) * lastingKeys(workload))));
}
