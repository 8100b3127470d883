import { spawnSync } from 'node:child_process';
import { fileURLToPath } from 'node:url';
import { expect, test } from 'vitest';
import { scratchDirectory } from '../support/scratch.js';

const MAIN = fileURLToPath(new URL('../../dist/cli/main.js', import.meta.url));

test('`pace` and `long-pace` give a figure for every job, on files that agree with the timed root', () => {
  const flags = 'pace long-pace --keys 2^8 --block 64 --blocks 3 --threads 1 --json --scratch'.split(' ');
  const { status, stdout, stderr } = spawnSync(process.execPath, [MAIN, 'bench', ...flags, scratchDirectory()], {
    encoding: 'utf8',
  });
  expect(status, stderr).toBe(0);
  const figures = JSON.parse(stdout).experiments.flatMap((experiment) => experiment.figures);
  expect(figures).toHaveLength(18);
  expect(figures.filter(({ value }) => !(value > 0))).toEqual([]);
});
