// The pages are consensus: each block must write exactly what the manual's rules give.
import { describe, expect, test } from 'vitest';
import { hex, seededRandom, unhex } from '../support/model.js';
import { BACKENDS, openStore } from '../support/stores.js';
import { scaled } from '../support/tier.js';
import { NaiveState, pageBytes, pairsOf, scanOf, weigh } from './naive.js';
import { KEY_KINDS, numberedRows, randomBlock, randomRange, write, writesOf } from './support.js';

function expectBounded(index, rowCount) {
  const isTooLarge = ({ keys }) => weigh(keys) > 720 || pageBytes(keys).length / 2 >= 12 * 1024;
  expect(index.flat().filter(isTooLarge)).toEqual([]);
  expect(index.flatMap((level) => level.slice(0, -1)).filter(({ keys }) => keys.length < 4)).toEqual([]);
  if (index.length > 1) expect(4 ** (index.length - 1)).toBeLessThan(rowCount);
}

async function commitBoth(state, naive, block) {
  const view = write(state.view(), block);
  const next = naive.after((state.latest?.version ?? 0) + 1, block);
  expect([...writesOf(view)].sort()).toEqual([...next.writes].sort());
  await view.commit();
  for (const { index, rows } of next.tables.values()) expectBounded(index, rows.size);
  return next;
}

describe.each(BACKENDS)('%s', (backend) => {
  test.for(Object.keys(KEY_KINDS))('random blocks of %s keys write the pages of the manual', async (kind, context) => {
    for (let seed = 0; seed < scaled(1, 3); seed++) {
      const random = seededRandom(seed * 2 + BACKENDS.indexOf(backend));
      const state = await openStore(context, { backend, keepValues: true, threads: 1, hash: 'sha256' });
      let naive = new NaiveState('sha256');
      for (let i = 0; i < scaled(14, 80); i++) {
        const keys = [...naive.rows('t').keys()].sort();
        naive = await commitBoth(state, naive, randomBlock(random, 't', KEY_KINDS[kind], keys, 700));
        for (const range of [{}, randomRange(random, KEY_KINDS[kind]), randomRange(random, KEY_KINDS[kind])])
          expect(pairsOf(state.table('t').scan(range))).toEqual(scanOf(naive.rows('t'), range));
      }
      expect(hex(state.latest.root)).toBe(naive.root());
      state.table('t').clear();
      expect((await state.commit()).root).toEqual(new Uint8Array(32));
    }
  });
});

const ORDERS = {
  ascending: (rows) => rows,
  descending: (rows) => rows.toReversed(),
  'from both ends': (rows) => rows.map((_, i) => rows[i % 2 ? rows.length - 1 - (i >> 1) : i >> 1]),
  'each ninth last': (rows) => [...rows.filter((_, i) => i % 9), ...rows.filter((_, i) => i % 9 === 0)],
};

test.for(Object.keys(ORDERS))('long keys that come and go %s, a few a block, leave nothing', async (order, context) => {
  const state = await openStore(context, { keepValues: true, threads: 1, hash: 'sha256' });
  const rows = ORDERS[order](numberedRows('t', scaled(160, 1200), 'ee'.repeat(60)));
  let naive = new NaiveState('sha256');
  let height = 0;
  for (const writes of [rows, rows.map(([name, key]) => [name, key])]) {
    for (let i = 0; i < writes.length; i += 2) {
      naive = await commitBoth(state, naive, writes.slice(i, i + 2));
      height = Math.max(height, naive.tables.get('t').index.length - 1);
    }
  }
  expect(height).toBeGreaterThanOrEqual(2);
  expect(state.latest.root).toEqual(new Uint8Array(32));
});

test('an overwrite, and a row that comes and goes within its block, touch no page', async (context) => {
  const state = await openStore(context, { keepValues: true });
  await write(state, numberedRows('t', 500)).commit();
  const view = state.view();
  const table = view.table('t');
  table.delete(unhex('000007'));
  table.put(unhex('000007'), unhex('01'));
  table.put(unhex('77'), unhex('01'));
  table.delete(unhex('77'));
  expect(view.writes()).toHaveLength(2);
});
