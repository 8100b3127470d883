import { expect, test } from 'vitest';
import { Throttle } from '../../dist/snapshot/upkeep/throttle.js';

const MIB = 2 ** 20;
const [BLOCK_BYTES, BUDGET_BYTES] = [MIB, 500 * MIB];

/** A writer whose commits take `commitMs`, beside a run that reports its progress, on a clock of the test's own. */
function writeBeside(runMs, commitMs, copyingMs = 0.9 * runMs) {
  let now = 0;
  const throttle = new Throttle(() => now);
  const [start, end] = [{ journalEnd: 0 }, { journalEnd: BLOCK_BYTES }];
  throttle.noteFile({ start, commits: [end], hasTree: true }, BLOCK_BYTES);
  throttle.begin(3000 * MIB, BUDGET_BYTES);
  const waits = [];
  for (let asked = 0; now < runMs;) {
    throttle.noteShare(Math.min(1, now / copyingMs));
    const waitMs = throttle.admit(BLOCK_BYTES);
    now = Math.min(runMs, now + waitMs);
    if (waitMs > 0 && now < runMs) continue;
    waits.push(now - asked);
    asked = now += commitMs;
  }
  return { bytes: (waits.length - 1) * BLOCK_BYTES, longestMs: Math.max(...waits) };
}

test.for([2000, 8000, 20_000])('a run of %i ms slows a fast writer evenly, within the budget', (runMs) => {
  const { bytes, longestMs } = writeBeside(runMs, 1);
  expect(bytes).toBeLessThanOrEqual(BUDGET_BYTES);
  expect(bytes).toBeGreaterThan(BUDGET_BYTES / 2);
  expect(longestMs).toBeLessThan((10 * runMs) / (BUDGET_BYTES / BLOCK_BYTES));
});

test('a writer that stays within the budget by itself never waits', () => {
  expect(writeBeside(8000, 50).longestMs).toBe(0);
});

test('a run that hangs lets no more than the budget through', () => {
  expect(writeBeside(3_600_000, 1, 1000).bytes).toBeLessThanOrEqual(BUDGET_BYTES + BLOCK_BYTES);
});
