import { AldbaranError, rangeError } from '../errors.js';
import { estimateBytes } from './memory.js';
import { formatCount } from './numbers.js';
import { SCENARIOS } from './scenarios.js';
import { type Choices, jobOf, type Machine, PRESETS, type PresetName } from './settings.js';
import { type Recipe, SWEEPS } from './sweeps.js';
import type { Case, Experiment } from './types.js';

const single: Recipe = (settings) => ({ title: 'One run', cases: [{ label: 'as set', jobs: [jobOf(settings)] }] });
const RECIPES = new Map(Object.entries({ single, ...SWEEPS, ...SCENARIOS }));
const GROUPS = new Map(Object.entries({ sweeps: Object.keys(SWEEPS), scenarios: Object.keys(SCENARIOS) }));

export function planExperiments(
  names: string[],
  presetName: PresetName,
  choices: Choices,
  machine: Machine,
): Experiment[] {
  const preset = PRESETS[presetName];
  const settings = { preset, choices: { ...preset.choices, ...choices }, machine };
  const wanted = (names.length > 0 ? names : preset.experiments).flatMap((name) => GROUPS.get(name) ?? name);
  return [...new Set(wanted)].map((name) => {
    const recipe = RECIPES.get(name);
    if (recipe) return { name, ...recipe(settings) };
    throw rangeError(`there is no benchmark "${name}"; there are ${[...GROUPS.keys(), ...RECIPES.keys()].join(', ')}`);
  });
}

export function caseBytes({ jobs }: Case): number {
  return Math.max(...jobs.map(estimateBytes));
}

/** Refuses the whole run if any case is too large. */
export function checkMemory(experiments: Pick<Experiment, 'name' | 'cases'>[], availableBytes: number): void {
  const gibibytes = (bytes: number): string => `${(bytes / 2 ** 30).toFixed(1)} GiB`;
  for (const { name, cases } of experiments) {
    const tooLarge = cases.find((each) => caseBytes(each) > availableBytes);
    if (!tooLarge) continue;
    const { keys, blockSize, blocks } = tooLarge.jobs[0].workload;
    throw new AldbaranError(
      'OUT_OF_MEMORY',
      `${name} (${tooLarge.label}) needs about ${gibibytes(caseBytes(tooLarge))} for ${formatCount(keys)} keys and ` +
        `${blocks} blocks of ${formatCount(blockSize)}, and ${gibibytes(availableBytes)} is available; ` +
        'lower --keys, --block or --blocks',
    );
  }
}
