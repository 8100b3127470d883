// The report as a person reads it.
import { formatBytes, formatTable } from '../terminal/output.js';
import type { Hardware } from './hardware.js';
import { formatCount, formatValue } from './numbers.js';
import { caseBytes } from './plan.js';
import type { Case, CaseResult, Experiment, ExperimentResult, Metric } from './types.js';

const COLUMNS: [Metric, string][] = [
  ['updatesPerSecond', 'updates/s'],
  ['commitPeriodMs', 'period ms'],
  ['commitP50Ms', 'p50 ms'],
  ['commitP99Ms', 'p99 ms'],
  ['eventLoopP99Ms', 'loop p99 ms'],
  ['bytesPerKey', 'B/key'],
  ['bytesWrittenPerUpdate', 'written B/update'],
  ['proofsChecked', 'proofs ok'],
];

const HISTORY_COLUMNS: [Metric, string][] = [
  ['proofP50Ms', 'proof p50 ms'],
  ['proofP99Ms', 'proof p99 ms'],
  ['openMs', 'open ms'],
  ['resumeMs', 'resume ms'],
  ['loadMs', 'load ms'],
];

const EXECUTION_COLUMNS: [Metric, string][] = [
  ['transfersPerSecond', 'transfers/s'],
  ['readsPerSecond', 'reads/s'],
  ['batchedReadsPerSecond', 'batched reads/s'],
  ['insertsPerSecond', 'inserts/s'],
  ['scannedRowsPerSecond', 'scanned rows/s'],
  ['seeksPerSecond', 'seeks/s'],
  ['rootMs', 'root ms'],
  ['stackedRootMs', 'stacked root ms'],
];

export function describeMachine({ cpu, cpus, memoryBytes, system, node }: Hardware): string {
  return `${cpu}, ${cpus} CPUs, ${formatBytes(memoryBytes)}, ${system}, Node ${node}`;
}

export function formatHardware(hardware: Hardware): string {
  const { kernels, hugePages = 'unknown', fileSystem = 'unknown' } = hardware;
  const details = `kernels: ${kernels.join(', ') || 'none'}; transparent huge pages: ${hugePages}; disk: ${fileSystem}`;
  return `${describeMachine(hardware)}\n${details}`;
}

/** What all the cases have in common. */
export function describeCases(cases: Case[]): string {
  const parts = cases.map(({ jobs: [{ workload, options, feed, producers }] }) => [
    `${formatCount(workload.keys)} keys`,
    `blocks of ${formatCount(workload.blockSize)}`,
    `${workload.blocks} timed`,
    workload.distribution,
    workload.values === 'realistic' ? 'realistic values' : `${workload.values}-byte values`,
    `${options.backend}`,
    options.hash ?? 'blake2s',
    `threads: ${options.threads}`,
    feed === 'producers' ? `producers: ${producers}` : feed,
  ]);
  return parts[0].filter((part) => parts.every((others) => others.includes(part))).join(', ');
}

export function formatFigures(figures: ExperimentResult['figures']): string {
  return formatTable(figures.map(({ name, value, unit }) => [name, `${formatValue(value)} ${unit}`]));
}

function formatMetrics(corner: string, cases: CaseResult[], columns: [Metric, string][]): string {
  const shown = columns.filter(([metric]) => cases.some(({ metrics }) => metrics[metric]));
  const rows = cases
    .filter(({ metrics }) => shown.some(([metric]) => metric in metrics))
    .map(({ label, metrics }) => [
      label,
      ...shown.map(([metric]) => (metric in metrics ? formatValue(metrics[metric]!) : '-')),
    ]);
  return rows.length > 0 ? formatTable([[corner, ...shown.map(([, heading]) => heading)], ...rows]) : '';
}

/** A sweep of huge pages compares nothing if the system gave none. */
function caveatOf({ name, cases }: ExperimentResult): string {
  const isMoot = name === 'huge-pages' && cases[0].info?.hugePages === cases[1].info?.hugePages;
  return isMoot ? `The system gave ${cases[0].info?.hugePages ? 'both' : 'neither'} of these runs huge pages.` : '';
}

function formatHeading({ name, title, cases, skipped }: Omit<Experiment, 'figures'>): string {
  return `${title} [${name}]\n${skipped ? `skipped: ${skipped}` : describeCases(cases)}`;
}

export function formatResult(result: ExperimentResult): string {
  if (result.skipped) return formatHeading(result);
  const tables = [COLUMNS, HISTORY_COLUMNS, EXECUTION_COLUMNS].map((columns) =>
    formatMetrics(result.axis?.name ?? '', result.cases, columns),
  );
  return [formatHeading(result), ...tables, formatFigures(result.figures), caveatOf(result)].filter(Boolean).join('\n');
}

export function formatPlan(experiment: Experiment, availableBytes: number): string {
  const rows = experiment.cases.map((each) => [
    `  ${each.label}`,
    `about ${formatBytes(caseBytes(each))}`,
    each.jobs[0].options.pinThreads ? 'pinned' : '',
    caseBytes(each) > availableBytes ? 'does not fit here' : '',
  ]);
  return [formatHeading(experiment), formatTable(rows)].filter(Boolean).join('\n');
}
