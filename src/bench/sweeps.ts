// Each sweep varies one thing about the same job.
import type { SnapshotCadence } from '../pleiades/types.js';
import { formatCount } from './numbers.js';
import { backendOf, jobOf, type Settings, sizesOf, type Variation } from './settings.js';
import type { Experiment } from './types.js';

export type Recipe = (settings: Settings) => Omit<Experiment, 'name'>;
type Points = [label: string, variation: Variation][];

/** The store never has fewer than 2^10 subtrees. */
const SUBTREE_BITS = [10, 12, 14, 16, 20];
const SNAPSHOT_PERIODS_MS = [100, 500, 1000];
/** Each block size gets the same number of writes, within these bounds. */
const MIN_BLOCKS = 4;
const MAX_BLOCKS = 512;
const NATIVE_BLOCKS_FACTOR = 32;

function sweep(title: string, axis: string, isOrdered: boolean, pointsOf: (settings: Settings) => Points): Recipe {
  return (settings) => ({
    title,
    axis: { name: axis, isOrdered },
    cases: pointsOf(settings).map(([label, variation]) => ({ label, jobs: [jobOf(settings, variation)] })),
  });
}

export function nativeOnly(recipe: Recipe): Recipe {
  return (settings) => {
    if (backendOf(settings) === 'native') return recipe(settings);
    return { title: recipe(settings).title, cases: [], skipped: 'it needs the native back end' };
  };
}

function onAndOff(option: 'prefetch' | 'hugePages'): Points {
  return [
    ['on', { options: { [option]: true } }],
    ['off', { options: { [option]: false } }],
  ];
}

/** The powers of two below the CPU count, and that count. */
export function countsUpTo(cpus: number): number[] {
  return [...Array.from({ length: Math.ceil(Math.log2(cpus)) }, (_, exponent) => 2 ** exponent), cpus];
}

function threadPoints({ preset, machine: { cpus } }: Settings): Points {
  const counts = preset.threadCounts ?? [...countsUpTo(cpus), 2 * cpus];
  return counts.map((threads) => [`${threads}`, { options: { threads } }]);
}

function keyPoints(settings: Settings): Points {
  const { keys } = sizesOf(settings);
  const given = settings.choices.keys === undefined ? settings.preset.keyCounts : undefined;
  const counts = given ?? [64, 16, 4, 1].map((divisor) => Math.floor(keys / divisor)).filter((count) => count >= 2);
  return counts.map((count) => [formatCount(count), { workload: { keys: count } }]);
}

function blockPoints(settings: Settings): Points {
  const base = sizesOf(settings);
  const sizes = [1 / 256, 1 / 64, 1 / 16, 1 / 4, 1, 4]
    .map((factor) => base.blockSize * factor)
    .filter(Number.isInteger);
  return sizes.map((blockSize) => {
    const sameWrites = Math.ceil((base.blocks * base.blockSize) / blockSize);
    const blocks = Math.min(Math.max(sameWrites, MIN_BLOCKS), Math.max(base.blocks, MAX_BLOCKS));
    return [formatCount(blockSize), { workload: { blockSize, blocks } }];
  });
}

function snapshotPoints(settings: Settings): Points {
  // Longer than the other sweeps, so that several periods pass.
  const workload = { blocks: settings.choices.blocks ?? 3 * sizesOf(settings).blocks };
  const cadences: [string, SnapshotCadence | undefined][] = [
    ['each block', { versions: 1 }],
    ...SNAPSHOT_PERIODS_MS.map((ms): [string, SnapshotCadence] => [`${ms} ms`, { ms }]),
    ['no history', undefined],
  ];
  return cadences.map(([label, snapshotEvery]) => [label, { workload, options: { snapshotEvery } }]);
}

function backendPoints(settings: Settings): Points {
  const limit = settings.preset.jsSizes;
  const { keys, blockSize, blocks } = sizesOf(settings, limit);
  const workload = { keys: Math.min(keys, limit.keys), blockSize: Math.min(blockSize, limit.blockSize), blocks };
  // In as few blocks as suit JS, the native run would end before the compiler has warmed up.
  return [
    ['native', { workload: { ...workload, blocks: NATIVE_BLOCKS_FACTOR * blocks }, options: { backend: 'native' } }],
    ['js', { workload, options: { backend: 'js' } }],
  ];
}

/** It is not among the sweeps that run by default, as it needs a disk to match. */
export const storedKeys = sweep('Key count, with a snapshot every 500 ms', 'keys', true, (settings) =>
  keyPoints(settings).map(([label, variation]) => [label, { ...variation, options: { snapshotEvery: { ms: 500 } } }]),
);

export const SWEEPS: Record<string, Recipe> = {
  threads: sweep('Shard threads', 'threads', true, threadPoints),
  keys: sweep('Key count', 'keys', true, keyPoints),
  'commit-period': sweep('Commit period', 'writes in a commit', true, blockPoints),
  'snapshot-period': sweep('Snapshot period', 'snapshots', false, snapshotPoints),
  subtrees: sweep('Subtree count', 'subtreeBits', false, () => [
    ...SUBTREE_BITS.map((subtreeBits): Points[0] => [`${subtreeBits}`, { options: { subtreeBits } }]),
    ['auto', { options: { subtreeBits: 'auto' } }],
  ]),
  prefetch: nativeOnly(sweep('Prefetching', 'prefetch', false, () => onAndOff('prefetch'))),
  'huge-pages': nativeOnly(sweep('Huge pages', 'hugePages', false, () => onAndOff('hugePages'))),
  kernels: nativeOnly(
    sweep('BLAKE2s kernel', 'kernel', false, ({ machine }) =>
      machine.kernels.map((kernel) => [kernel, { options: { kernel, hash: undefined } }]),
    ),
  ),
  backends: nativeOnly(sweep('Native against pure JavaScript', 'back end', false, backendPoints)),
  workloads: sweep('Skew and value sizes', 'workload', false, () => [
    ['uniform', { workload: { distribution: 'uniform', values: 32 } }],
    ['Zipf', { workload: { distribution: 'zipf', values: 32 } }],
    ['realistic values', { workload: { distribution: 'uniform', values: 'realistic' } }],
  ]),
};
