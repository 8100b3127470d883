import { AldbaranError } from '../errors.js';
import { type CaseOptions, runCase } from './isolate.js';
import { medianMetrics } from './statistics.js';
import type { Case, Experiment, ExperimentResult, Figure, Measurement } from './types.js';

export interface RunOptions extends Omit<CaseOptions, 'onProgress'> {
  rounds: number;
  onProgress?(done: number, total: number, detail: string): void;
  onResult?(result: ExperimentResult): void | Promise<void>;
}

export function judge(figure: Figure): Figure & { met?: boolean } {
  const { value, target } = figure;
  if (!target) return figure;
  if ('atLeast' in target) return { ...figure, met: value >= target.atLeast };
  return { ...figure, met: 'atMost' in target ? value <= target.atMost : value < target.below };
}

/** Returns a check that the same writes always give the same root, whatever the settings. */
export function rootAgreement(): (each: Case, root: string) => void {
  const seen = new Map<string, { label: string; root: string }>();
  return ({ label, jobs: [{ kind, workload, options }] }, root) => {
    const writes = JSON.stringify([
      kind === 'transfers',
      options.hash ?? 'blake2s',
      Object.entries(workload).toSorted(),
    ]);
    const first = seen.get(writes) ?? { label, root };
    seen.set(writes, first);
    if (first.root !== root) {
      throw new AldbaranError(
        'ROOT_MISMATCH',
        `"${label}" and "${first.label}" gave different roots for the same writes`,
      );
    }
  };
}

/** An experiment's cases take turns, round by round, so that a slow spell of the machine falls on all of them. */
export async function runExperiments(experiments: Experiment[], options: RunOptions): Promise<ExperimentResult[]> {
  const total = options.rounds * experiments.reduce((sum, { cases }) => sum + cases.length, 0);
  const checkRoot = rootAgreement();
  const results: ExperimentResult[] = [];
  let done = 0;
  for (const { cases, figures, ...description } of experiments) {
    const runs = cases.map((): Measurement[] => []);
    for (let round = 0; round < options.rounds; round++) {
      for (const [i, each] of cases.entries()) {
        const onProgress = (share: number): void =>
          options.onProgress?.(done + share, total, `${description.name}: ${each.label}`);
        runs[i].push(await runCase(each, { ...options, onProgress }));
        checkRoot(each, runs[i][round].root);
        done++;
      }
    }
    const caseResults = cases.map((each, i) => {
      const rounds = runs[i].map(({ metrics }) => metrics);
      return { ...each, ...runs[i][0], metrics: medianMetrics(rounds), rounds };
    });
    const result = { ...description, cases: caseResults, figures: figures?.(caseResults).map(judge) ?? [] };
    results.push(result);
    await options.onResult?.(result);
  }
  return results;
}
