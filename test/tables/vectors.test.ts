// The manual's vectors, against both the package and the naive implementation.
import { readFileSync } from 'node:fs';
import { expect, test } from 'vitest';
import { verifyScan } from '../../dist/verify.js';
import { hex, unhex } from '../support/model.js';
import { BACKENDS, openStore } from '../support/stores.js';
import { NaiveState, pairsOf, rowKey } from './naive.js';
import { scanProof } from './spec.js';
import { write, writesOf } from './support.js';

const read = (name) => readFileSync(new URL(`../../docs/${name}`, import.meta.url), 'utf8');
const { blocks, proofs } = JSON.parse(read('table-vectors.json'));
const withoutNulls = (rows) => rows.map((row) => row.map((field) => field ?? undefined));

test.for(BACKENDS)('the vectors hold on %s', async (backend, context) => {
  const state = await openStore(context, { backend, keepValues: true, threads: 1 });
  let naive = new NaiveState();
  for (const [i, block] of blocks.entries()) {
    const rows = withoutNulls(block.rows);
    const view = write(state.view(), rows);
    naive = naive.after(i + 1, rows);
    const writes = new Map([
      ...rows.map(([name, key, value]) => [rowKey(name, key), value]),
      ...withoutNulls(block.index),
    ]);
    expect([writesOf(view), naive.writes]).toEqual([writes, writes]);
    expect([hex((await view.commit()).root), naive.root()]).toEqual([block.root, block.root]);
    for (const { table, entries, complete, proof, ...vector } of proofs.filter(({ version }) => version === i + 1)) {
      const fields = Object.entries(vector.range);
      const range = Object.fromEntries(
        fields.map(([name, field]) => [name, typeof field === 'string' ? unhex(field) : field]),
      );
      const built = [(await state.table(table).proveScan(range)).proof, scanProof(naive, table, range)];
      expect(built.map(hex)).toEqual([proof, proof]);
      const result = verifyScan(unhex(block.root), table, range, unhex(proof));
      expect([pairsOf(result.entries), result.complete]).toEqual([entries, complete]);
    }
  }
});

test("the format's example is what the store writes", async (context) => {
  const [, example] = /```hex\n([^`]+)\n```/.exec(read('table-format.md'));
  const lines = example.split('\n').map((line) => line.replace(/#.*|\s/g, '').split('='));
  const view = (await openStore(context)).view();
  expect(
    writesOf(
      write(view, [
        ['t', '61', '31'],
        ['t', '6263', '32'],
      ]),
    ),
  ).toEqual(new Map(lines));
});
