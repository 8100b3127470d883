import { expect, test } from 'vitest';
import { ACTIVITIES, runKills } from '../crash/supervisor.js';

test('a writer that is killed in each of its activities loses nothing', async () => {
  const counts = await runKills({ kills: 12, seed: 1 });
  expect(counts.kills).toBe(12);
  expect(counts.journalEvery).toBeGreaterThan(0);
  for (const activity of ACTIVITIES) expect(counts[`killed in ${activity}`], activity).toBeGreaterThan(0);
});
