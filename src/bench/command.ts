// `aldbaran bench` turns a scenario into cases, and runs each case in a process of its own, so that none inherits another's
// memory or compiled code. The cases take turns over several rounds, and the report gives the medians.
import { mkdir, writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import { PACKAGE_VERSION } from '../terminal/manifest.js';
import { note, print, warn } from '../terminal/output.js';
import { withProgress } from '../terminal/progress.js';
import { AldbaranError } from '../errors.js';
import { capabilities } from '../index.js';
import { describeHardware, type Hardware } from './hardware.js';
import { interruptibly } from './interrupt.js';
import { availableBytes } from './memory.js';
import { caseBytes, checkMemory, planExperiments } from './plan.js';
import { runExperiments } from './run.js';
import type { Choices, PresetName } from './settings.js';
import { formatHardware, formatPlan, formatResult } from './text.js';
import type { Experiment, ExperimentResult } from './types.js';

export interface BenchOptions extends Omit<Choices, 'blockSize'> {
  preset: PresetName;
  block?: number;
  rounds: number;
  scratch: string;
  out?: string;
  list?: boolean;
  json?: boolean;
}

interface Report {
  aldbaran: string;
  date: string;
  preset: PresetName;
  rounds: number;
  hardware: Hardware;
  experiments: ExperimentResult[];
}

function listPlan(experiments: Experiment[], json: boolean | undefined): void {
  const available = availableBytes();
  for (const experiment of experiments) {
    const cases = experiment.cases.map((each) => ({
      ...each,
      bytes: caseBytes(each),
      fits: caseBytes(each) <= available,
    }));
    print(json ? JSON.stringify({ ...experiment, cases }) : `${formatPlan(experiment, available)}\n`);
  }
}

/** Runs after each experiment, so that a long run that fails keeps what it has. */
async function save(folder: string, report: Report, result: ExperimentResult): Promise<void> {
  await writeFile(join(folder, 'report.json'), `${JSON.stringify(report, undefined, 2)}\n`);
  const chart = (await import('./charts.js')).drawChart(result, report.hardware);
  if (chart) await writeFile(join(folder, `${result.name}.svg`), `${chart}\n`);
}

function checkBackend({ backend }: Choices): void {
  const { native, reason } = capabilities();
  if (native || backend === 'js') return;
  if (backend) throw new AldbaranError('UNSUPPORTED', `the native back end is not available: ${reason}`);
  warn(`measuring the JavaScript back end, as the native one is not available: ${reason}`);
}

export async function bench(names: string[], options: BenchOptions): Promise<void> {
  const { preset, block, rounds, scratch, out, list, json, ...choices } = options;
  const hardware = describeHardware(scratch);
  checkBackend(choices);
  const experiments = planExperiments(names, preset, { ...choices, blockSize: block }, hardware);
  if (list) return listPlan(experiments, json);
  checkMemory(experiments, availableBytes());
  if (out !== undefined) await mkdir(out, { recursive: true });
  const writesFiles = experiments.some(({ cases }) => cases.some(({ jobs }) => jobs[0].options.snapshotEvery));
  if (writesFiles && hardware.fileSystem === 'tmpfs') warn(`${scratch} is in memory; name a disk with --scratch`);

  const date = new Date().toISOString();
  const report: Report = { aldbaran: PACKAGE_VERSION, date, preset, rounds, hardware, experiments: [] };
  async function onResult(result: ExperimentResult): Promise<void> {
    report.experiments.push(result);
    if (!json) print(`\n${formatResult(result)}`);
    if (out !== undefined) await save(out, report, result);
  }
  if (!json) print(formatHardware(hardware));
  await interruptibly((signal) =>
    withProgress('bench', (onProgress) =>
      runExperiments(experiments, { rounds, scratch, signal, onProgress, onResult }),
    ),
  );
  if (json) print(JSON.stringify(report));
  if (out !== undefined) note(`report.json and the charts are in ${out}`);
}
