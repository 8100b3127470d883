import { expect, test } from 'vitest';
import { ACTIVITIES, runKills } from '../crash/supervisor.js';
import { SUITES } from '../support/model.js';
import { BACKENDS, HAS_ADDON } from '../support/stores.js';
import { integerFrom } from './settings.js';

const kills = integerFrom('ALDBARAN_KILLS', 1000);
const seed = integerFrom('ALDBARAN_SEED', 2);

/** Each must happen at least once in so many kills. A shorter run may miss it. */
const KILLS_PER_SIGHTING = {
  ...Object.fromEntries(ACTIVITIES.map((activity) => [`killed in ${activity}`, 40])),
  ...Object.fromEntries([...SUITES, ...(HAS_ADDON ? BACKENDS : ['js'])].map((name) => [name, 50])),
  'killed in retain': 50,
  'killed in rollback: snapshot': 200,
  'killed in rollback: between': 200,
  'killed in rollback: archive': 200,
  'left an unfinished snapshot': 20,
  'left an unfinished archive': 200,
  'left two archives': 200,
  'left a marker': 100,
  'left a marker again': 200,
  'left a journal to replay': 20,
  journalEvery: 5,
  viewRoot: 5,
  rolledBack: 10,
  compacted: 20,
  compressed: 20,
};

test(`${kills} kills lose nothing, seed ${seed}`, { timeout: 600_000 + 5000 * kills }, async () => {
  const counts = await runKills({ kills, seed });
  console.table(Object.fromEntries(Object.entries(counts).sort()));
  expect(counts.kills).toBe(kills);
  for (const [name, interval] of Object.entries(KILLS_PER_SIGHTING)) {
    expect(counts[name] ?? 0, name).toBeGreaterThanOrEqual(Math.floor(kills / interval));
  }
});
