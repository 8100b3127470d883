import { execFile } from 'node:child_process';
import { existsSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { promisify } from 'node:util';
import { gunzipSync } from 'node:zlib';
import { expect, test } from 'vitest';
import { compact, Pleiades } from '../../dist/index.js';
import { stage, unhex } from '../support/model.js';
import { scratchDirectory } from '../support/scratch.js';

const DATA = fileURLToPath(new URL('../../../shared/data/ethereum-blocks', import.meta.url));
const PROVER = fileURLToPath(new URL('../hyades/prove-blocks.mjs', import.meta.url));
const linesOf = (bytes) => bytes.toString().trim().split('\n');

test.skipIf(!existsSync(`${DATA}.roots`)).each([1, 16])(
  'another process proves 50 mainnet blocks, a snapshot every %i, before and after compaction (needs ../shared)',
  async (every) => {
    const rows = linesOf(gunzipSync(readFileSync(`${DATA}.jsonl.gz`))).map((line) => JSON.parse(line));
    const roots = linesOf(readFileSync(`${DATA}.roots`)).map((line) => line.split(' '));
    const directory = scratchDirectory();
    const state = await Pleiades.open({ directory, snapshotEvery: { versions: every } });
    const values = new Map();
    const spread = rows.filter((_, index) => index % 4000 === 0).map(({ key }) => key);
    const questions = [];
    for (const [version, root] of roots.map(([number, text]) => [Number(number), text])) {
      const block = rows.filter((row) => row.version === version);
      stage(
        state,
        block.map(({ key, value }) => ({ key: unhex(key), value: value === null ? undefined : unhex(value) })),
      );
      await state.commit({ version });
      for (const { key, value } of block) values.set(key, value);
      const keys = [...spread, block[0].key, block.find(({ value }) => value === null).key, '0x00'];
      questions.push({ version, root, keys: keys.map((key) => [key, values.get(key) ?? null]) });
    }
    await state.close();
    const questionsPath = join(scratchDirectory(), 'questions.json');
    writeFileSync(questionsPath, JSON.stringify(questions));
    const prove = async () =>
      JSON.parse((await promisify(execFile)(process.execPath, [PROVER, directory, questionsPath])).stdout);

    const versions = questions.map(({ version }) => version);
    expect(versions).toHaveLength(50);
    expect(await prove()).toEqual(versions);
    await compact(directory, { before: versions[40], keep: [versions[0], versions[6]], compress: true });
    expect(await prove()).toEqual([versions[0], versions[6], ...versions.slice(40)]);
  },
);
