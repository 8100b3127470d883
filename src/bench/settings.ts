// What a run is asked for, and the jobs that follow from it.
import type { Backend, Kernel, PleiadesOptions } from '../pleiades/types.js';
import type { Job } from './types.js';
import type { Workload } from './workload.js';

export interface Sizes {
  keys: number;
  blockSize: number;
  blocks: number;
}

/** What the user set. Each wins over the preset and over a scenario's own sizes. */
export interface Choices extends Partial<Sizes>, Partial<Pick<Workload, 'distribution' | 'values'>> {
  threads?: number;
  subtreeBits?: number;
  backend?: Backend;
  hash?: 'blake2s' | 'sha256';
  /** Threads that generate the writes; none by default. */
  producers?: number;
  pin?: boolean;
  /** The longer history in the `long-history` scenario. */
  snapshots?: number;
}

export interface Machine {
  cpus: number;
  /** Empty without the addon. */
  kernels: Kernel[];
}

export interface Preset {
  sizes: Sizes;
  /** For the JS back end, which needs far more time and memory for a key. */
  jsSizes: Sizes;
  choices: Choices;
  /** What runs when nothing is named. */
  experiments: string[];
  /** These follow the machine and the sizes where they are not given. */
  threadCounts?: number[];
  keyCounts?: number[];
  workerCounts?: number[];
  /** For transfers on workers, where the scenario's own blocks are too small to share out. */
  workerSizes?: Sizes;
}

export type PresetName = 'quick' | 'full' | 'metal';

export const PRESETS: Record<PresetName, Preset> = {
  quick: {
    sizes: { keys: 2 ** 20, blockSize: 2 ** 16, blocks: 16 },
    jsSizes: { keys: 2 ** 14, blockSize: 2 ** 11, blocks: 8 },
    choices: {},
    experiments: ['sweeps'],
  },
  full: {
    sizes: { keys: 2 ** 24, blockSize: 2 ** 20, blocks: 8 },
    jsSizes: { keys: 2 ** 16, blockSize: 2 ** 12, blocks: 16 },
    choices: {},
    experiments: ['sweeps'],
  },
  // The paper's runs on an i7ie.metal-48xl. At the rates it reports, a block takes about a third of a second.
  metal: {
    sizes: { keys: 2 ** 27, blockSize: 2 ** 24, blocks: 64 },
    jsSizes: { keys: 2 ** 20, blockSize: 2 ** 16, blocks: 16 },
    choices: { producers: 16, pin: true },
    experiments: [
      'threads',
      'keys',
      'commit-period',
      'snapshot-period',
      'subtrees',
      'prefetch',
      'huge-pages',
      'workers',
      'stored-keys',
    ],
    threadCounts: [1, 16, 32, 48, 64, 96, 128, 192, 256, 512],
    keyCounts: [2 ** 27, 2 ** 30, 2 ** 33],
    workerCounts: [1, 2, 4, 8, 16, 32, 64, 96],
    workerSizes: { keys: 2 ** 26, blockSize: 2 ** 17, blocks: 32 },
  },
};

export interface Settings {
  preset: Preset;
  choices: Choices;
  machine: Machine;
}

export interface Variation extends Partial<Omit<Job, 'workload'>> {
  workload?: Partial<Workload>;
}

export function backendOf({ choices, machine }: Settings): Backend {
  return choices.backend ?? (machine.kernels.length > 0 ? 'native' : 'js');
}

/** The given sizes, or the preset's, under the user's. Fewer keys alone also shrink the block. */
export function sizesOf(settings: Settings, own?: Sizes): Sizes {
  const { preset, choices } = settings;
  const base = backendOf(settings) === 'js' ? preset.jsSizes : (own ?? preset.sizes);
  const keys = choices.keys ?? base.keys;
  const blockSize = choices.blockSize ?? Math.min(base.blockSize, Math.ceil(keys / 4));
  return { keys, blockSize, blocks: choices.blocks ?? base.blocks };
}

/** The paper's workload on the store's defaults, changed by the user's choices and then by `variation`. */
export function jobOf(settings: Settings, variation: Variation = {}): Job {
  const { choices, machine } = settings;
  const { distribution = 'uniform', values = 32, producers = 0, threads = machine.cpus, subtreeBits, hash } = choices;
  const sizes = { ...sizesOf(settings), ...variation.workload };
  const options: PleiadesOptions = { backend: backendOf(settings), threads, subtreeBits, hash, ...variation.options };
  // With more threads than CPUs, the scheduler shares them out better than fixed places do.
  if (choices.pin && options.threads! <= machine.cpus) options.pinThreads ??= true;
  return {
    kind: 'throughput',
    feed: producers > 0 ? 'producers' : 'packed',
    producers: Math.max(producers, 1),
    pace: 'pipelined',
    samplesEventLoop: true,
    ...variation,
    workload: { distribution, values, warmUpBlocks: Math.ceil(sizes.blocks / 8), ...sizes },
    options,
  };
}
