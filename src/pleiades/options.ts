// Checks a store's options and settles what they leave open.
import { checkInteger, checkOptions, describe } from '../commitment/guards.js';
import { type HashSuite, resolveSuite } from '../commitment/suite.js';
import { AldbaranError, rangeError, typeError } from '../errors.js';
import { PARTITION_BITS, PARTITION_COUNT } from '../commitment/partitions.js';
import { warnOfIdleOption } from '../runtime/warnings.js';
import { usableCpus } from '../runtime/machine.js';
import { resolveDirectory } from '../snapshot/directory/names.js';
import { resolveRetain } from '../snapshot/upkeep/retain.js';
import { type Addon, capabilities, findAddon, type HugePages, systemGivesHugePages } from '../addon/addon.js';
import type { Kernel, PleiadesOptions, RetainOption, SnapshotCadence } from './types.js';

export interface Settings {
  suite: HashSuite;
  /** Undefined on the JS back end. */
  kernel: Kernel | undefined;
  threads: number;
  subtreeBits: number | 'auto';
  directory: string | undefined;
  snapshotEvery: SnapshotCadence | 'auto';
  journalEvery: SnapshotCadence;
  keepValues: boolean;
  rollbackDepth: number;
  retain: RetainOption | undefined;
  maxBacklogBytes: number | undefined;
  maxMemoryBytes: number;
  maxPinnedBytes: number;
  prefetch: boolean;
  hugePages: HugePages;
  pinnedCpus: number[] | undefined;
}

export const OPTION_NAMES: readonly (keyof PleiadesOptions)[] = [
  'threads',
  'subtreeBits',
  'backend',
  'hash',
  'directory',
  'snapshotEvery',
  'journalEvery',
  'keepValues',
  'rollbackDepth',
  'retain',
  'maxBacklogBytes',
  'maxMemoryBytes',
  'maxPinnedBytes',
  'kernel',
  'prefetch',
  'hugePages',
  'pinThreads',
];
const MAX_SUBTREE_BITS = 32;
const MAX_TIMER_MS = 2 ** 31 - 1;

let hasWarnedOfFallback = false;

function checkChoice(name: string, value: unknown, choices: readonly unknown[]): void {
  if (choices.includes(value)) return;
  throw typeError(`${name} must be one of ${choices.map(describe).join(', ')}; got ${describe(value)}`);
}

function resolveFlag(name: string, value: boolean | undefined, fallback: boolean): boolean {
  if (value !== undefined) checkChoice(name, value, [true, false]);
  return value ?? fallback;
}

function resolveKernel({ backend = 'auto', kernel = 'auto' }: PleiadesOptions, suite: HashSuite): Kernel | undefined {
  checkChoice('backend', backend, ['auto', 'native', 'js']);
  checkChoice('kernel', kernel, ['auto', 'avx512', 'avx2', 'neon', 'portable']);
  if (backend === 'js') {
    if (kernel === 'auto') return undefined;
    throw typeError(`kernel "${kernel}" belongs to the native back end, and backend is "js"`);
  }
  const { kernels, reason } = capabilities();
  const obstacle = suite.isBuiltIn ? reason : `the custom hash "${suite.name}" runs in JavaScript only`;
  if (obstacle === undefined) {
    if (kernel === 'auto' || kernels.includes(kernel)) return kernel === 'auto' ? kernels[0] : kernel;
    throw new AldbaranError('UNSUPPORTED', `this CPU cannot run the ${kernel} kernel; it has ${kernels.join(', ')}`);
  }
  if (backend === 'native' || kernel !== 'auto') {
    throw new AldbaranError('UNSUPPORTED', `the native back end cannot be used: ${obstacle}`);
  }
  if (!hasWarnedOfFallback) {
    hasWarnedOfFallback = true;
    const message = `aldbaran is using its slower JS back end: ${obstacle}. Pass backend: 'js' to choose it without this warning.`;
    process.emitWarning(message, { code: 'ALDBARAN_JS_FALLBACK' });
  }
  return undefined;
}

function resolveCadence(name: string, cadence: SnapshotCadence): SnapshotCadence {
  if (cadence === 'manual') return cadence;
  const fields = Object.entries(cadence ?? {}).filter(([, value]) => value !== undefined);
  if (typeof cadence !== 'object' || fields.length !== 1) {
    throw typeError(`${name} must be { versions }, { ms }, { writes } or 'manual'; got ${describe(cadence)}`);
  }
  checkOptions(name, cadence, ['versions', 'ms', 'writes']);
  const [[unit, count]] = fields;
  if (unit === 'ms') checkInteger(`${name}.ms`, count, 0, MAX_TIMER_MS);
  else checkInteger(`${name}.${unit}`, count, 1);
  return { [unit]: count } as SnapshotCadence;
}

function resolvePinning(pinThreads: true | readonly number[], threads: number, addon?: Addon): number[] {
  if (pinThreads !== true && !(Array.isArray(pinThreads) && pinThreads.length > 0)) {
    throw typeError(`pinThreads must be true, false or a list of CPU numbers; got ${describe(pinThreads)}`);
  }
  const found = new Uint32Array(PARTITION_COUNT);
  const allowed = [...found.subarray(0, addon?.listAllowedCpus(found) ?? 0)];
  if (allowed.length === 0) throw new AldbaranError('UNSUPPORTED', 'pinThreads needs the native back end on Linux');
  const cpus = pinThreads === true ? allowed : pinThreads;
  for (const cpu of cpus) {
    if (!allowed.includes(cpu))
      throw rangeError(`pinThreads names CPU ${describe(cpu)}; allowed are ${allowed.join(', ')}`);
  }
  return Array.from({ length: threads }, (_, shard) => cpus[shard % cpus.length]);
}

export function resolveSettings(options: PleiadesOptions): Settings {
  checkOptions('Pleiades.open', options, OPTION_NAMES);
  const { subtreeBits = 'auto', directory, retain, rollbackDepth = 0, pinThreads = false } = options;
  const { maxBacklogBytes, hugePages = true, maxMemoryBytes = Number.MAX_SAFE_INTEGER } = options;
  const { threads = Math.min(usableCpus(), PARTITION_COUNT) } = options;
  checkInteger('threads', threads, 1, PARTITION_COUNT);
  if (subtreeBits !== 'auto') checkInteger('subtreeBits', subtreeBits, 0, MAX_SUBTREE_BITS);
  checkInteger('rollbackDepth', rollbackDepth, 0);
  checkChoice('hugePages', hugePages, [true, false, 'reserved']);
  if (maxBacklogBytes !== undefined) checkInteger('maxBacklogBytes', maxBacklogBytes, 0);
  checkInteger('maxMemoryBytes', maxMemoryBytes, 1);
  const { maxPinnedBytes = Math.min(2 ** 30, Math.floor(maxMemoryBytes / 4)) } = options;
  checkInteger('maxPinnedBytes', maxPinnedBytes, 0);
  if (retain !== undefined && directory === undefined) throw typeError('retain needs a directory to compact');
  if (options.journalEvery !== undefined && options.journalEvery !== 'manual' && directory === undefined)
    throw typeError('journalEvery needs a directory to write to');
  const { journalEvery = 'manual', snapshotEvery = 'auto' } = options;
  const suite = resolveSuite(options.hash);
  const kernel = resolveKernel(options, suite);
  const addon = kernel && findAddon();
  if (snapshotEvery !== 'auto' && snapshotEvery !== 'manual' && directory === undefined) {
    warnOfIdleOption('snapshotEvery does nothing without a directory, so no commit will be durable');
  }
  if (options.maxMemoryBytes !== undefined && !kernel && !options.keepValues) {
    warnOfIdleOption("maxMemoryBytes does not bound the JS back end's trees; Node's --max-old-space-size does");
  }
  return {
    suite,
    kernel,
    // A function cannot be sent to another thread.
    threads: suite.isBuiltIn ? threads : 1,
    // The levels above the partitions always wait for the commit.
    subtreeBits: subtreeBits === 'auto' ? subtreeBits : Math.max(subtreeBits, PARTITION_BITS),
    directory: directory === undefined ? undefined : resolveDirectory(directory),
    snapshotEvery: snapshotEvery === 'auto' ? snapshotEvery : resolveCadence('snapshotEvery', snapshotEvery),
    journalEvery: resolveCadence('journalEvery', journalEvery),
    keepValues: resolveFlag('keepValues', options.keepValues, false),
    rollbackDepth: directory === undefined ? rollbackDepth : 0,
    retain: retain === undefined ? undefined : resolveRetain(retain),
    maxBacklogBytes,
    maxMemoryBytes,
    maxPinnedBytes,
    prefetch: resolveFlag('prefetch', options.prefetch, true) && addon !== undefined,
    hugePages: addon !== undefined && systemGivesHugePages(addon, hugePages) && hugePages,
    pinnedCpus: pinThreads === false ? undefined : resolvePinning(pinThreads, threads, addon),
  };
}
