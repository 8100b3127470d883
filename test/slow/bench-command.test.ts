import { spawn, spawnSync } from 'node:child_process';
import { once } from 'node:events';
import { readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { expect, test, vi } from 'vitest';
import { SCENARIOS } from '../../dist/bench/scenarios.js';
import { SWEEPS } from '../../dist/bench/sweeps.js';
import { buildRuns, phasesOf } from '../../dist/bench/workload.js';
import { hex, Model } from '../support/model.js';
import { scratchDirectory } from '../support/scratch.js';
import { skipWithoutAddon } from '../support/stores.js';
import { writesOf } from '../bench/support.js';

const BENCH = [fileURLToPath(new URL('../../dist/cli/main.js', import.meta.url)), 'bench'];
const TINY = '--keys 2^8 --block 64 --blocks 3 --threads 2';

const bench = (line, ...rest) =>
  spawnSync(process.execPath, [...BENCH, ...line.split(' '), ...rest], { encoding: 'utf8' });

function experimentsOf(line) {
  const scratch = scratchDirectory();
  const { status, stdout, stderr } = bench(`${line} ${TINY} --json --scratch`, scratch);
  expect(status, stderr).toBe(0);
  expect(readdirSync(scratch)).toEqual([]);
  return JSON.parse(stdout).experiments;
}

function modelRoot({ jobs: [{ workload, options }] }) {
  const model = new Model(options.hash);
  const blocks = Object.values(phasesOf(workload)).flat();
  blocks.forEach((span, i) => model.commit(i + 1, buildRuns(workload, span).flatMap(writesOf)));
  return hex(model.root());
}

test.each([
  'put --values 33',
  'serial --producers 3 --distribution zipf',
  'history',
  'long-history --snapshots 50',
  'view --hash sha256',
  'single --backend js --values realistic --rounds 2',
])("`%s` times the model's root and reports every figure", (line) => {
  const [{ cases, figures }] = experimentsOf(line);
  for (const each of cases) {
    expect(each.root).toBe(modelRoot(each));
    expect(each.rounds).toHaveLength(line.includes('--rounds') ? 2 : 1);
    expect(Object.values(each.metrics).every(Number.isFinite)).toBe(true);
    if (each.jobs[0].kind === 'load') continue;
    expect(each.metrics.proofsChecked).toBeGreaterThan(30);
    expect(each.metrics.bytesWrittenPerUpdate > 0).toBe(Boolean(each.jobs[0].options.snapshotEvery));
  }
  expect(figures.every(({ value }) => Number.isFinite(value))).toBe(true);
  expect(figures.some(({ target }) => target)).toBe(!line.startsWith('single'));
  if (line.startsWith('long')) expect(cases.map(({ metrics }) => metrics.snapshots)).toEqual([5, 50]);
});

test('`tables` checks its own rows, and reports every figure', () => {
  const [{ cases, figures }] = experimentsOf('tables');
  expect(cases.map(({ jobs }) => jobs[0].workload.keys)).toEqual([2 ** 8, 2 ** 11]);
  expect(cases.map(({ metrics }) => Object.values(metrics).filter((value) => value > 0).length)).toEqual([5, 5]);
  expect(figures.map(({ value }) => value > 0)).toEqual([true, true, true]);
});

test("`view-stack` ends at the model's root", () => {
  const [{ cases, figures }] = experimentsOf('view-stack');
  expect(cases[0].root).toBe(modelRoot(cases[0]));
  expect(figures[0].value).toBeGreaterThan(0);
});

test('`ledger` reads and transfers wherever the values are, and ends at one root', () => {
  const [{ cases, figures }] = experimentsOf('ledger --distribution zipf');
  expect(new Set(cases.map(({ root }) => root)).size).toBe(1);
  for (const { metrics } of cases) {
    expect(Math.min(metrics.transfersPerSecond, metrics.readsPerSecond, metrics.batchedReadsPerSecond)).toBeGreaterThan(
      0,
    );
  }
  expect(figures.every(({ value }) => Number.isFinite(value))).toBe(true);
});

test('`validator` and `workers` end at one root, and report the serial share', (context) => {
  skipWithoutAddon(context);
  const [validator, workers] = experimentsOf('validator workers --distribution zipf --values 33');
  expect(new Set([...validator.cases, ...workers.cases].map(({ root }) => root)).size).toBe(1);
  expect(workers.figures.slice(0, 3).map(({ name }) => name)).toEqual(
    ['calling thread', 'serial share', 'projected ceiling'].map((name) => `1 worker: ${name}`),
  );
  for (const { value } of [...validator.figures, ...workers.figures]) expect(value > 0 && value < Infinity).toBe(true);
});

test('a sweep prints a table, and saves its report and a chart', () => {
  const out = join(scratchDirectory(), 'results');
  const { stdout } = bench(`workloads ${TINY} --out`, out);
  expect(stdout).toMatch(/^workload +updates\/s .* p50 ms +p99 ms .*B\/key/m);
  expect(stdout).toMatch(/^Zipf +\d/m);
  const { hardware, experiments } = JSON.parse(readFileSync(join(out, 'report.json'), 'utf8'));
  expect(stdout).toContain(hardware.cpu);
  const chart = readFileSync(join(out, 'workloads.svg'), 'utf8');
  expect(chart).toMatch(/^<svg /);
  for (const { label } of experiments[0].cases) expect(chart).toContain(`>${label}<`);
  expect(chart).not.toContain('NaN');
});

test('--list shows a preset that cannot run here', () => {
  const { status, stdout } = bench('keys --preset metal --keys 2^40 --list');
  expect(status).toBe(0);
  expect(stdout).toMatch(/2\^40 +about .* TiB .*does not fit here/);
});

test.each([
  ['single --keys 2^40', 1, /needs about .* GiB .* is available; lower --keys.*OUT_OF_MEMORY/],
  ['constructor', 2, /no benchmark "constructor"; there are sweeps, scenarios, single, threads/],
  ['--keys 1e6', 2, /Expected a whole number or a power/],
])('`%s` is refused before anything runs', (line, exitCode, message) => {
  const { status, stdout, stderr } = bench(line);
  expect([status, stdout]).toEqual([exitCode, '']);
  expect(stderr).toMatch(message);
});

test.skipIf(process.platform === 'win32')('Ctrl-C removes the files of the running case', async () => {
  const scratch = scratchDirectory();
  const flags = 'long-history --keys 2^8 --snapshots 2^18 --threads 1 --scratch'.split(' ');
  const child = spawn(process.execPath, [...BENCH, ...flags, scratch], { stdio: 'ignore' });
  const closed = once(child, 'close');
  await vi
    .waitFor(() => expect(readdirSync(scratch, { recursive: true }).length).toBeGreaterThan(3), 60_000)
    .finally(() => child.kill('SIGINT'));
  expect(await closed).toEqual([null, 'SIGINT']);
  expect(readdirSync(scratch)).toEqual([]);
});

test('the help names every sweep and scenario', () => {
  const words = bench('--help')
    .stdout.split('Names:')[1]
    .split(/[\s,]+/);
  expect(words).toEqual(expect.arrayContaining(Object.keys({ ...SWEEPS, ...SCENARIOS })));
});
