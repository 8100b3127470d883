import { readdirSync } from 'node:fs';
import { expect, test } from 'vitest';
import { capabilities, Hyades, Pleiades } from '../../dist/index.js';
import { proveSteps, verifyAverage } from '../../examples/twap.mjs';
import { seededRandom, utf8 } from '../support/model.js';
import { scratchDirectory } from '../support/scratch.js';
import { inRepository, start } from '../cli/run.js';

async function runInScratch(script, args = [], env = {}) {
  const TMPDIR = scratchDirectory();
  const result = await start(inRepository(script), args, { TMPDIR, ...env }).ended;
  expect(result).toMatchObject({ code: 0, stderr: '' });
  expect(readdirSync(TMPDIR)).toEqual([]);
  return result.stdout;
}

function expectVerdicts(output) {
  expect(output).toMatch(/reverted +bob pays carol 40[^]*version 2 has alice 75, bob 15, carol 10,/);
  expect(output.match(/verified|rejected/g)).toEqual(['verified', 'verified', 'verified', 'rejected', 'verified']);
  expect(output).toMatch(/alice\/atom +10\n +alice\/usdc +25\n +verified +scan: alice has these 2 rows/);
  expect(output).toMatch(/the store +version 4, alice 5\n +the pin +version 3, alice 75\n/);
  expect(output).toContain('version 2 is backed up');
}

test('the demo finds one root on both back ends, verifies its proofs and leaves nothing behind', async ({ skip }) => {
  skip(!capabilities().native, 'the addon is not built');
  const output = await runInScratch('dist/cli/main.js', ['demo']);
  expect(output).toMatch(/same root.*\n +0x[0-9a-f]{64}\n/);
  expectVerdicts(output);
});

test('npm start does its job without the addon', async () => {
  const output = await runInScratch('dist/cli/demo.js', [], { ALDBARAN_NO_NATIVE: '1' });
  expect(output).toContain('The native back end is not available');
  expectVerdicts(output);
});

test('the price example prints its average and refuses the story without the spike', async () => {
  const output = await runInScratch('examples/twap.mjs');
  const average = Math.floor((2000 * 24 + 2100 * 36 + 9000 * 12 + 2050 * 12 + 1990 * 24) / 108);
  expect(output).toContain(`time-weighted average: ${average},`);
  expect(output).toContain('refused, a step was skipped: nothing proves the price at version 5');
});

test('in any window the average is the plain one, and no step can be dropped, changed or replayed', async () => {
  const random = seededRandom(5);
  const [directory, key] = [scratchDirectory(), utf8('price')];
  const state = await Pleiades.open({ directory, threads: 1, snapshotEvery: { versions: 10 } });
  const headers = [];
  for (let price, version = 0, seconds = 0; headers.length < 30; version += 1 + random(3), seconds += 1 + random(20)) {
    const action = random(5);
    if (action === 0) price = void state.delete(key);
    else if (action < 3) state.put(key, utf8(String((price = 1 + random(3) * 500))));
    state.put(random.bytes(4), random.bytes(4));
    headers.push({ ...(await state.commit({ version })), seconds, price });
  }
  await state.close();
  const history = await Hyades.open({ directory });
  for (let first = 0; first < 28; first++) {
    const window = headers.slice(first, first + 2 + random(20));
    const eachSecond = window
      .slice(0, -1)
      .flatMap(({ price, seconds }, i) => (price ? Array(window[i + 1].seconds - seconds).fill(price) : []));
    const plain = eachSecond.length
      ? BigInt(eachSecond.reduce((a, b) => a + b)) / BigInt(eachSecond.length)
      : undefined;
    const steps = await proveSteps(history, key, window);
    expect(verifyAverage(key, window, steps).average).toBe(plain);
    for (const [i, step] of steps.entries()) {
      const verifyWith =
        (...others) =>
        () =>
          verifyAverage(key, window, steps.toSpliced(i, 1, ...others));
      expect(verifyWith()).toThrow(/skipped/);
      if (step.value) expect(verifyWith({ ...step, value: utf8('7') })).toThrow(/not the one committed/);
      if (step.value) expect(verifyWith({ ...step, value: undefined })).toThrow(/not the one committed/);
      if (i > 0) expect(verifyWith({ ...steps[i - 1], version: step.version })).toThrow(/root/);
    }
  }
  await history.close();
});
