// SVG charts, rendered by ECharts without a browser.
import type { EChartsOption, SeriesOption } from 'echarts';
import { renderSvg } from './echarts.js';
import type { Hardware } from './hardware.js';
import { formatValue } from './numbers.js';
import { describeCases, describeMachine } from './text.js';
import type { CaseResult, ExperimentResult, Metric } from './types.js';

const SIZE = { width: 960, height: 420 };
const COLORS = { rate: '#2563a8', p50: '#c9760a', p99: '#9c3d16', note: '#555' };
const PANEL = { top: 122, bottom: 62, width: 390, outerBoundsMode: 'none' } as const;
/** Latencies further apart than this get a logarithmic axis. */
const MAX_LINEAR_SPREAD = 50;

function seriesOf(
  cases: CaseResult[],
  metric: Metric,
  name: string,
  color: string,
  type: 'line' | 'bar',
): SeriesOption {
  const panel = metric === 'updatesPerSecond' ? 0 : 1;
  const position = type === 'line' && metric === 'commitP50Ms' ? 'bottom' : 'top';
  return {
    type,
    name,
    color,
    xAxisIndex: panel,
    yAxisIndex: panel,
    barMaxWidth: 56,
    data: cases.map(({ metrics }) => metrics[metric]!),
    label: {
      show: true,
      position,
      fontSize: panel ? 10 : 12,
      color,
      formatter: ({ value }) => formatValue(Number(value)),
    },
  } satisfies SeriesOption;
}

/** Throughput on the left and commit latency on the right. Undefined for an experiment that is no sweep. */
export function drawChart({ name, title, axis, cases }: ExperimentResult, hardware: Hardware): string | undefined {
  if (!axis || cases.length === 0) return undefined;
  const type = axis.isOrdered ? 'line' : 'bar';
  const showsPeriod = name === 'commit-period';
  const labels = cases.map(({ label, metrics }) =>
    showsPeriod ? `${label}\n${formatValue(metrics.commitPeriodMs!)} ms` : label,
  );
  const latencies = cases.flatMap(({ metrics }) => [metrics.commitP50Ms!, metrics.commitP99Ms!]);
  const isLogarithmic = axis.isOrdered && Math.max(...latencies) > MAX_LINEAR_SPREAD * Math.min(...latencies);
  const valueAxis = { nameTextStyle: { align: 'left' }, nameGap: 22, axisLabel: { formatter: formatValue } } as const;
  const option: EChartsOption = {
    animation: false,
    backgroundColor: '#fff',
    textStyle: { fontFamily: 'sans-serif' },
    title: {
      text: title,
      subtext: `${describeCases(cases)}\n${describeMachine(hardware)}`,
      subtextStyle: { color: COLORS.note, lineHeight: 16 },
      left: 16,
      top: 10,
    },
    legend: { data: ['p50', 'p99'], right: 24, top: 82 },
    grid: [
      { ...PANEL, left: 64 },
      { ...PANEL, right: 28 },
    ],
    xAxis: [0, 1].map((gridIndex) => ({
      gridIndex,
      type: 'category',
      name: axis.name,
      nameLocation: 'middle',
      nameGap: showsPeriod ? 42 : 32,
      axisLabel: { interval: 0 },
      data: labels,
    })),
    yAxis: [
      { ...valueAxis, gridIndex: 0, type: 'value', name: 'updates a second' },
      { ...valueAxis, gridIndex: 1, type: isLogarithmic ? 'log' : 'value', name: 'commit latency, ms' },
    ],
    series: [
      seriesOf(cases, 'updatesPerSecond', 'updates a second', COLORS.rate, type),
      seriesOf(cases, 'commitP50Ms', 'p50', COLORS.p50, type),
      seriesOf(cases, 'commitP99Ms', 'p99', COLORS.p99, type),
    ],
  };
  return renderSvg(option, SIZE);
}
