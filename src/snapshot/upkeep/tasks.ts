// The tasks of the bulk jobs. Each is plain data, and runs as steps that yield the share of it that is done.
import type { PackedBlocks } from '../format/blocks.js';
import type { Chain } from '../reader/chain.js';
import { checkFiles, checkPartitions, checkRoots, type CheckTask, type Tally } from './check-tasks.js';
import { copyJournals, copyPartitions, type MergeTask } from './merge-tasks.js';

export type Task = MergeTask | CheckTask;
export type ResultOf<T extends Task> = T extends MergeTask ? PackedBlocks : Tally;

/** The memory of a result, which a later task may write over. */
export function memoryOf(result: PackedBlocks | Tally): ArrayBufferLike | undefined {
  return 'list' in result ? result.bytes.buffer : undefined;
}

export function runTask(chain: Chain, task: Task, spare?: ArrayBufferLike): Generator<number, PackedBlocks | Tally> {
  switch (task.kind) {
    case 'copy partitions':
      return copyPartitions(chain, task, spare as ArrayBuffer);
    case 'copy journals':
      return copyJournals(chain, task, spare as ArrayBuffer);
    case 'check files':
      return checkFiles(chain, task);
    case 'check roots':
      return checkRoots(chain, task);
    case 'check partitions':
      return checkPartitions(chain, task);
  }
}
