import type { Settings } from '../options.js';
import type { PartitionRange } from './tree.js';

/** All that a shard is told at its start. It survives structured cloning. */
export interface ShardConfig extends Pick<
  Settings,
  'kernel' | 'subtreeBits' | 'directory' | 'keepValues' | 'hugePages'
> {
  hash: string;
  /** The native tree, in which any shard can work on any partition. */
  treeId: number | undefined;
  /** The partitions that a shard of the JS back end keeps on its own heap. */
  range: PartitionRange;
  /** Its number, and the counts of all the threads. */
  thread: number;
  progress: Int32Array;
  /** What all the shards' buffers of pages take together. */
  pageBytes: BigInt64Array;
  pinnedCpu: number | undefined;
}
