// Prometheus metrics. No label comes from a request, so the number of series is bounded.
import type { FastifyReply } from 'fastify';
import { Counter, Gauge, Histogram, type Metric, type Registry } from 'prom-client';
import { checkNoOptions } from '../../commitment/extras.js';
import { describe } from '../../commitment/guards.js';
import { typeError } from '../../errors.js';
import type { Latency, PleiadesStats } from '../../pleiades/types.js';
import type { Commit } from '../../results.js';
import type { Dispatcher } from './dispatcher.js';

/** What is read of a Pleiades. */
export interface StatsSource {
  stats(): PleiadesStats;
  readonly latest: Commit | undefined;
  readonly durableVersion: number | undefined;
}

/** A name that ends in `_total` is a counter, and any other a gauge. */
type Reading = [name: string, help: string, read: () => number | undefined];

const SECONDS_BUCKETS = [0.0002, 0.001, 0.005, 0.025, 0.1, 0.5, 2.5, 10];

const PLEIADES_LATENCIES = {
  commitLatency: ['commit_duration_seconds', 'From the call of a commit until it resolves'],
  durableLatency: ['durable_duration_seconds', 'From the call of a commit until it is on disk'],
} as const;

type LatencyField = keyof typeof PLEIADES_LATENCIES;

const PLEIADES_STATS: Record<Exclude<keyof PleiadesStats, LatencyField>, [name: string, help: string]> = {
  keys: ['keys', 'Keys in the live tree'],
  memoryBytes: ['memory_bytes', 'Memory held by the trees'],
  bufferBytes: ['buffer_bytes', 'Memory held by write and snapshot buffers'],
  hashes: ['hashes_total', 'Hashes computed'],
  commits: ['commits_total', 'Commits resolved'],
  writes: ['writes_total', 'Puts and deletes committed'],
  pendingCommits: ['pending_commits', 'Commits called and not yet resolved'],
  stagedWrites: ['staged_writes', 'Writes since the last commit'],
  snapshots: ['snapshots_total', 'Snapshots made durable'],
  bytesWritten: ['written_bytes_total', 'Bytes written to snapshot files'],
  backlogBytes: ['backlog_bytes', 'Bytes still to be written'],
  compactions: ['compactions_total', 'Background compactions that made an archive'],
  failedCompactions: ['failed_compactions_total', 'Background compactions that failed'],
  runningCompactions: ['running_compactions', '1 while a background compaction runs'],
  compactionSeconds: ['compaction_seconds_total', 'Time spent in background compactions'],
  stopped: ['stopped', '1 once a failure has ended all commits'],
};

/** A reading that is missing or fails is left out, and the rest of the scrape goes on. */
function register(registry: Registry, readings: readonly Reading[]): () => void {
  for (const [name, help, read] of readings) {
    const metric = new (name.endsWith('_total') ? Counter : Gauge)({
      name,
      help,
      registers: [registry],
      collect(): void {
        metric.remove();
        try {
          const value = read();
          if (value !== undefined) metric.inc(value);
        } catch {
          // A store that is closed or unreadable has no such figure.
        }
      },
    }) as Counter | Gauge;
  }
  return () => readings.forEach(([name]) => registry.removeSingleMetric(name));
}

/** prom-client's Histogram takes only single observations, and the store has counted these already. */
function registerLatency(registry: Registry, name: string, help: string, read: () => Latency): () => void {
  const description = { name, help, type: 'histogram', aggregator: 'sum' };
  const sample = (suffix: string, value: number, labels = {}): object => ({ metricName: name + suffix, value, labels });
  const samples = (): object[] => {
    const { count, seconds, buckets } = read();
    return [
      ...buckets.map((bucket) => sample('_bucket', bucket.count, { le: bucket.upToSeconds })),
      sample('_bucket', count, { le: '+Inf' }),
      sample('_sum', seconds),
      sample('_count', count),
    ];
  };
  const metric = { ...description, get: async () => ({ ...description, values: samples() }), reset(): void {} };
  registry.registerMetric(metric as unknown as Metric);
  return () => registry.removeSingleMetric(name);
}

/** Exports a Pleiades' `stats()`, read at each scrape, to a prom-client registry. Returns a function that undoes it. */
export function registerPleiadesMetrics(state: StatsSource, registry: Registry, ...extra: []): () => void {
  checkNoOptions('registerPleiadesMetrics', extra, "the registry's setDefaultLabels() adds labels");
  if (typeof state?.stats !== 'function') throw typeError(`state must be a Pleiades, got ${describe(state)}`);
  checkRegistry(registry);
  const readings = Object.entries(PLEIADES_STATS).map(([field, [name, help]]): Reading => [
    `aldbaran_pleiades_${name}`,
    help,
    () => Number(state.stats()[field as keyof PleiadesStats]),
  ]);
  const unregisterReadings = register(registry, [
    ...readings,
    ['aldbaran_pleiades_version', 'The last version committed', () => state.latest?.version],
    ['aldbaran_pleiades_durable_version', 'The last version on disk', () => state.durableVersion],
  ]);
  const latencies = Object.entries(PLEIADES_LATENCIES).map(([field, [name, help]]) =>
    registerLatency(registry, `aldbaran_pleiades_${name}`, help, () => state.stats()[field as LatencyField]),
  );
  return () => [unregisterReadings, ...latencies].forEach((unregister) => unregister());
}

export function checkRegistry(registry: Registry): void {
  if (typeof registry?.registerMetric === 'function') return;
  throw typeError(`registry must be a prom-client Registry, got ${describe(registry)}`);
}

export interface ServerMetrics {
  observe(route: string, reply: FastifyReply): void;
  unregister(): void;
}

export function registerServerMetrics(dispatcher: Dispatcher, registry: Registry): ServerMetrics {
  const name = 'aldbaran_http_request_duration_seconds';
  const durations = new Histogram({
    name,
    help: 'Requests answered, and the time they took',
    labelNames: ['route', 'status'],
    buckets: SECONDS_BUCKETS,
    registers: [registry],
  });
  const unregisterReadings = register(registry, [
    ['aldbaran_newest_version', 'The newest version in the directory', () => dispatcher.latest()?.version],
    ['aldbaran_heavy_queries_total', 'Queries sent to the workers', () => dispatcher.totalHeavy],
    ['aldbaran_heavy_queries_pending', 'Heavy queries waiting or running', () => dispatcher.pendingHeavy],
    ['aldbaran_unsent_bytes', 'Bytes of heavy answers not yet taken by their readers', () => dispatcher.unsentBytes],
  ]);
  return {
    observe: (route, reply) => durations.observe({ route, status: reply.statusCode }, reply.elapsedTime / 1000),
    unregister() {
      registry.removeSingleMetric(name);
      unregisterReadings();
    },
  };
}
