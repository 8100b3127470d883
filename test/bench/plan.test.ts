import { expect, test } from 'vitest';
import { cgroupLimitBytes } from '../../dist/runtime/machine.js';
import { checkMemory, planExperiments } from '../../dist/bench/plan.js';
import { judge, rootAgreement } from '../../dist/bench/run.js';
import { medianMetrics, percentile } from '../../dist/bench/statistics.js';

const GIB = 2 ** 30;
const LAPTOP = { cpus: 6, kernels: ['avx2', 'portable'] };
const METAL = { cpus: 192, kernels: ['avx512', 'avx2', 'portable'] };
const labelsOf = ({ cases }) => cases.map(({ label }) => label);
const jobsOf = ({ cases }) => cases.map(({ jobs }) => jobs[0]);

test('the sweeps follow the machine', () => {
  const [threads, kernels] = planExperiments(['threads', 'kernels'], 'quick', {}, LAPTOP);
  expect(jobsOf(threads).map(({ options }) => options.threads)).toEqual([1, 2, 4, 6, 12]);
  expect(jobsOf(kernels).map(({ options }) => options.kernel)).toEqual(['avx2', 'portable']);
});

test('without the addon, native sweeps are skipped with a reason and the rest shrink', () => {
  const plan = planExperiments([], 'quick', {}, { cpus: 2, kernels: [] });
  const skipped = plan.filter((experiment) => experiment.skipped).map(({ name }) => name);
  expect(skipped).toEqual(['prefetch', 'huge-pages', 'kernels', 'backends']);
  expect(
    plan.flatMap(jobsOf).every(({ options, workload }) => options.backend === 'js' && workload.keys <= 2 ** 14),
  ).toBe(true);
});

test("scenarios have their own sizes, and the user's win", () => {
  const sizes = (choices) => jobsOf(planExperiments(['history'], 'quick', choices, LAPTOP)[0])[0].workload;
  expect(sizes({})).toMatchObject({ keys: 2 ** 22, blockSize: 2 ** 18 });
  expect(sizes({ keys: 4096 })).toMatchObject({ keys: 4096, blockSize: 1024 });
  expect(sizes({ blockSize: 7, blocks: 3 })).toMatchObject({ keys: 2 ** 22, blockSize: 7, blocks: 3 });
  const [longHistory] = planExperiments(['long-history'], 'quick', {}, LAPTOP);
  expect(labelsOf(longHistory)).toEqual(['1000 snapshots', '10000 snapshots']);
});

test("the metal preset has the paper's sizes, pins where CPUs suffice, and fits that machine only", () => {
  const plan = planExperiments([], 'metal', {}, METAL);
  expect(labelsOf(plan.find(({ name }) => name === 'keys'))).toEqual(['2^27', '2^30', '2^33']);
  const stored = jobsOf(plan.find(({ name }) => name === 'stored-keys')).at(-1);
  expect(stored).toMatchObject({ workload: { keys: 2 ** 33 }, options: { snapshotEvery: { ms: 500 } } });
  const workers = jobsOf(plan.find(({ name }) => name === 'workers'));
  expect(workers.map(({ producers }) => producers)).toEqual([1, 2, 4, 8, 16, 32, 64, 96]);
  for (const { options, feed } of plan.flatMap(jobsOf)) {
    expect(feed).toBe('producers');
    expect(options.pinThreads === true).toBe(options.threads <= 192);
  }
  expect(() => checkMemory(plan, 1480 * GIB)).not.toThrow();
  expect(() => checkMemory(plan, 512 * GIB)).toThrow(/keys \(2\^33\) needs about .* 512\.0 GiB is available/);
});

test('the memory check counts the back end and the prebuilt blocks', () => {
  const check = (choices) => () => checkMemory(planExperiments(['single'], 'quick', choices, LAPTOP), 8 * GIB);
  expect(check({ keys: 2 ** 24 })).not.toThrow();
  for (const choices of [{ keys: 2 ** 27 }, { keys: 2 ** 24, backend: 'js' }, { blocks: 2000 }, { values: 2 ** 16 }]) {
    expect(check(choices)).toThrow(expect.objectContaining({ code: 'OUT_OF_MEMORY' }));
  }
  expect(check({ blocks: 2000, producers: 1 })).not.toThrow();
});

test.each([
  ['no cgroups', {}, Infinity],
  ['version 2, unlimited', { '/proc/self/cgroup': '0::/a\n', '/sys/fs/cgroup/a/memory.max': 'max\n' }, Infinity],
  [
    'version 2, limited above',
    {
      '/proc/self/cgroup': '0::/a/b\n',
      '/sys/fs/cgroup/a/b/memory.max': '900\n',
      '/sys/fs/cgroup/a/memory.max': '500\n',
    },
    500,
  ],
  [
    'version 1, in a container',
    { '/proc/self/cgroup': '5:cpu:/x\n4:memory:/docker/1\n', '/sys/fs/cgroup/memory/memory.limit_in_bytes': '700\n' },
    700,
  ],
])('the cgroup limit: %s', (_, files, limit) => {
  expect(cgroupLimitBytes((path) => files[path] ?? '')).toBe(limit);
});

test('two settings that give different roots for the same writes fail the run', () => {
  const [threads, keys] = planExperiments(['threads', 'keys'], 'quick', {}, LAPTOP);
  const check = rootAgreement();
  check(threads.cases[0], 'aa');
  check(threads.cases[1], 'aa');
  check(keys.cases[0], 'bb');
  expect(() => check(keys.cases.at(-1), 'bb')).toThrow(expect.objectContaining({ code: 'ROOT_MISMATCH' }));
});

test('a figure meets its target only on the right side of it, and never when it is missing', () => {
  const met = (value) => [{ atLeast: 3 }, { atMost: 3 }, { below: 3 }].map((target) => judge({ value, target }).met);
  expect([2, 3, 4, NaN].map(met)).toEqual([
    [false, true, true],
    [true, true, false],
    [true, false, false],
    [false, false, false],
  ]);
});

test('percentiles are by nearest rank, and rounds give their median', () => {
  const samples = Array.from({ length: 200 }, (_, i) => 200 - i);
  expect([percentile(samples, 50), percentile(samples, 99), percentile([10, 9], 99)]).toEqual([100, 198, 10]);
  expect(medianMetrics([{ openMs: 10 }, { openMs: 2 }, { openMs: 9 }])).toEqual({ openMs: 9 });
  expect(medianMetrics([{ openMs: 1 }, { openMs: 2 }])).toEqual({ openMs: 1.5 });
});
