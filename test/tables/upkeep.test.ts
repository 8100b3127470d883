// Tables under check, compaction, sync and replication.
import { expect, onTestFinished, test, vi } from 'vitest';
import { check, compact, Hyades, importState } from '../../dist/index.js';
import { BlockTables } from '../../dist/tables/block.js';
import { MemoryStore } from '../replica/memory-bucket.js';
import { followOnce, publishOnce } from '../replica/support.js';
import { hex, stage } from '../support/model.js';
import { scratchDirectory } from '../support/scratch.js';
import { openStore } from '../support/stores.js';
import { heightKey, NaiveState, pageBytes, pageKey, pairsOf, rowKey, scanOf } from './naive.js';
import { numberedRows, write } from './support.js';

const BLOCKS = [
  [...numberedRows('t', 300, 'ab'.repeat(60)), ...numberedRows('u', 3), [undefined, '01', '01']],
  numberedRows('t', 100, 'ab'.repeat(60)).map(([name, key]) => [name, key]),
  numberedRows('t', 70),
];

test('tables go on to the same roots after a compaction and after a sync, and pass the audit', async (context) => {
  const [directory, copy] = [scratchDirectory(), scratchDirectory()];
  const state = await openStore(context, { directory, threads: 1 });
  const states = BLOCKS.reduce((all, block) => [...all, all.at(-1).after(all.length, block)], [new NaiveState()]);
  await write(state, BLOCKS[0]).commit();
  const trusted = await write(state, BLOCKS[1]).commit();
  await state.snapshot();
  const history = await Hyades.open({ directory });
  onTestFinished(() => history.close());
  const past = await history.at();
  const scan = past.table('t').scan();
  const first = scan.next().value;
  await compact(directory, { before: 2 });
  expect(pairsOf([first, ...scan])).toEqual(scanOf(states[2].rows('t')));
  await importState(copy, { ...trusted, chunks: past.chunks() });
  for (const store of [state, await openStore(context, { directory: copy, threads: 1 })]) {
    expect(hex((await write(store, BLOCKS[2]).commit()).root)).toBe(states[3].root());
    await store.flush();
    expect(await check(store.info().directory)).toMatchObject({ tables: 2 });
  }
});

test("the journal's blocks replay to the same roots, however a key was written over within one", async (context) => {
  const directory = scratchDirectory();
  const [state, copy] = await Promise.all(
    [{ directory }, {}].map((options) => openStore(context, { ...options, threads: 1 })),
  );
  for (const block of BLOCKS) {
    const view = write(state.view(), block.slice(0, 50));
    await view.root();
    await write(view, block).commit();
  }
  await state.flush();
  const history = await Hyades.open({ directory });
  onTestFinished(() => history.close());
  for await (const { version, root, writes } of history.blocks({ from: 1 })) {
    stage(copy, writes);
    expect((await copy.commit({ version })).root).toEqual(root);
  }
  expect(copy.latest).toEqual(state.latest);
});

test('a replica scans each version of a table, also after its writer rolled back', async (context) => {
  const [directory, replica, bucket] = [scratchDirectory(), scratchDirectory(), new MemoryStore()];
  const state = await openStore(context, { directory, threads: 1, journalEvery: { versions: 1 } });
  const states = [new NaiveState()];
  for (const [index, block] of BLOCKS.entries()) {
    if (index === 2) await state.rollback(1);
    const { version } = await write(state, block).commit();
    states[version] = states[version - 1].after(version, block);
    await state.flush();
    await publishOnce(bucket, directory);
    await followOnce(bucket, replica);
    const history = await Hyades.open({ directory: replica });
    onTestFinished(() => history.close());
    for (let at = 1; at <= version; at++) {
      const past = await history.at({ version: at });
      expect(pairsOf([...past.table('t').scan()])).toEqual(scanOf(states[at].rows('t')));
    }
  }
});

const FAULTS = {
  'a row that is not listed': [[[rowKey('u', '07'), '01']], 'it has 4 rows, and the index lists 3'],
  'a row without any index': [[[rowKey('v', ''), '01']], 'table "v" is at odds'],
  'a listed key without a row': [[[rowKey('u', '000001')]], 'it has 2 rows'],
  'one row for another': [[[rowKey('u', '000001')], [rowKey('u', '07'), '01']], 'other keys'],
  'a stray page': [[[pageKey('u', 0, '09'), '0109']], 'does not lead to'],
  'a missing page': [[[pageKey('t', 0, '')]], 'a page is missing'],
  'a page out of order': [[[pageKey('u', 0, ''), pageBytes(['000001', '000000', '000002'])]], 'malformed'],
  'a needless level': [
    [
      [heightKey('u'), '01'],
      [pageKey('u', 1, ''), '00'],
    ],
    'wrong size',
  ],
};

test('check finds each way in which a release without tables could have left one at odds', async (context) => {
  const directory = scratchDirectory();
  const state = await openStore(context, { directory, threads: 1, snapshotEvery: 'manual' });
  await write(state, [[undefined, '02', '02']]).commit();
  await state.flush();
  expect(await check(directory)).not.toHaveProperty('tables');
  await write(state, BLOCKS[0]).commit();
  for (const [i, [writes, problem]] of Object.values(FAULTS).entries()) {
    const blind = vi.spyOn(BlockTables.prototype, 'note').mockImplementation(() => {});
    await write(
      state,
      writes.map((row) => [undefined, ...row]),
    ).commit();
    blind.mockRestore();
    await (i % 2 ? state.snapshot() : state.flush());
    await expect(check(directory)).rejects.toMatchObject({
      code: 'TABLE_MISMATCH',
      message: expect.stringContaining(problem),
    });
    await state.rollback(2);
  }
  expect(await check(directory)).toMatchObject({ tables: 2 });
});
