import { PARTITION_COUNT } from '../../commitment/partitions.js';
import type { Settings } from '../options.js';
import type { PartitionRange } from './tree.js';

/** All that a shard is told at its start. It survives structured cloning. */
export interface ShardConfig extends Pick<
  Settings,
  'kernel' | 'subtreeBits' | 'directory' | 'keepValues' | 'prefetch' | 'hugePages' | 'maxMemoryBytes'
> {
  hash: string;
  range: PartitionRange;
  pinnedCpu: number | undefined;
}

export function configureShards(settings: Settings, count: number): ShardConfig[] {
  const { kernel, subtreeBits, directory, keepValues, prefetch, hugePages } = settings;
  const boundary = (shard: number): number => Math.floor((shard * PARTITION_COUNT) / count);
  return Array.from({ length: count }, (_, shard) => ({
    kernel,
    subtreeBits,
    directory,
    keepValues,
    prefetch,
    hugePages,
    maxMemoryBytes: Math.ceil(settings.maxMemoryBytes / count),
    hash: settings.suite.name,
    range: { first: boundary(shard), end: boundary(shard + 1) },
    pinnedCpu: settings.pinnedCpus?.[shard],
  }));
}
