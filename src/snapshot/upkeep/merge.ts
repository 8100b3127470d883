// Copies all that some records reach into a new archive. Its bytes do not depend on the number of threads.
import { PARTITION_COUNT } from '../../commitment/partitions.js';
import { Pacer } from '../../runtime/pacer.js';
import type { FileLayer, WritableFile } from '../directory/file-layer.js';
import { archiveName } from '../directory/names.js';
import { statIfPresent } from '../directory/watch.js';
import { INDEX_STREAM, JOURNAL_STREAM, TOP_STREAM } from '../format/address.js';
import { ArchiveEnding, type ArchiveFields } from '../format/archive.js';
import { BlockPacker, type PackedBlocks } from '../format/blocks.js';
import { journalledSequences, lastCommit, offsetIn, type SnapshotRecord } from '../format/record.js';
import type { Chain } from '../reader/chain.js';
import { Reachable, type MergeTask } from './merge-tasks.js';
import { runTasks, type ProgressListener, type Weighted } from './task-pool.js';

export type { ProgressListener };

/** About what one task reads. Its result waits in memory until it is written. */
const TASK_BYTES = 16 * 2 ** 20;

export interface MergeJob {
  records: readonly SnapshotRecord[];
  isCompressed: boolean;
  /** The temporary file to write; it is removed on failure. */
  path: string;
  threads?: number;
  onProgress?: ProgressListener;
  signal?: AbortSignal;
}

export class ArchiveWriter {
  readonly #file: WritableFile;
  readonly #ending = new ArchiveEnding();
  #length = 0;

  constructor(file: WritableFile) {
    this.#file = file;
  }

  async add({ bytes, list }: PackedBlocks): Promise<void> {
    this.#ending.add(list);
    await this.#file.write([bytes], this.#length);
    this.#length += bytes.length;
  }

  /** Resolves to the archive's id once the file is synced. */
  async finish(fields: ArchiveFields): Promise<Uint8Array> {
    const { index, bytes, id } = this.#ending.finish(fields);
    await this.#file.write([index, bytes], this.#length);
    await this.#file.sync();
    return id;
  }
}

/** Of the files up to a sequence. One that is missing shows when it is needed. */
function sourceBytes(chain: Chain, last: number): number {
  let bytes = chain.catalog.archive?.fileBytes ?? 0;
  for (let sequence = chain.catalog.through + 1; sequence <= last; sequence++)
    bytes += statIfPresent(chain.catalog.pathOf(sequence))?.size ?? 0;
  return bytes;
}

/** The top's blocks, and for each partition the roots that `MergeTask` takes. */
async function copyTop(
  chain: Chain,
  { records, isCompressed, signal }: MergeJob,
): Promise<{ top: PackedBlocks; roots: number[][] }> {
  const roots = Array.from({ length: TOP_STREAM + 1 }, (): number[] => []);
  const addRoot = (sequence: number, stream: number, offset: number): void => void roots[stream].push(sequence, offset);
  for (const { rootAddress: root } of records) if (root) addRoot(root.sequence, root.stream, root.offset);
  const reachable = new Reachable(chain);
  await new Pacer(signal).run(reachable.find(TOP_STREAM, roots[TOP_STREAM], addRoot));
  const packer = new BlockPacker(isCompressed);
  reachable.pack(packer);
  return { top: packer.finish(), roots };
}

function partitionTasks(
  roots: readonly number[][],
  bytes: number,
  isCompressed: boolean,
  journals: Set<number>,
): Weighted<MergeTask>[] {
  const width = Math.min(PARTITION_COUNT, Math.max(1, Math.floor((TASK_BYTES * PARTITION_COUNT) / bytes)));
  return Array.from({ length: Math.ceil(PARTITION_COUNT / width) }, (_, index) => {
    const own = roots.slice(index * width, Math.min((index + 1) * width, PARTITION_COUNT));
    const partitions = own.map((list, i) => ({ partition: index * width + i, roots: list }));
    const weight = (bytes * own.length) / PARTITION_COUNT;
    const expectedBytes = Math.ceil(Math.min(weight, TASK_BYTES));
    return { task: { kind: 'copy partitions', isCompressed, expectedBytes, partitions, journals }, weight };
  });
}

function journalTasks(chain: Chain, records: readonly SnapshotRecord[], isCompressed: boolean): Weighted<MergeTask>[] {
  const tasks: Weighted<Extract<MergeTask, { kind: 'copy journals' }>>[] = [];
  for (const stream of [JOURNAL_STREAM, INDEX_STREAM]) {
    for (const record of records) {
      const { sequence } = record;
      const [start, end] = [offsetIn(record.start, stream), offsetIn(lastCommit(record), stream)];
      // Reading the last byte first keeps a false length from filling the list.
      if (end - start > TASK_BYTES) chain.pages.seek(sequence, stream, end - 1);
      for (let from = start; from < end; from += TASK_BYTES) {
        if ((tasks.at(-1)?.weight ?? Infinity) >= TASK_BYTES) {
          tasks.push({ task: { kind: 'copy journals', isCompressed, parts: [] }, weight: 0 });
        }
        const to = Math.min(end, from + TASK_BYTES);
        tasks[tasks.length - 1].task.parts.push({ stream, sequence, from, to });
        tasks[tasks.length - 1].weight += to - from;
      }
    }
  }
  return tasks;
}

/** Later files and a resuming writer build on the last record, so its version is always kept. */
function keepingNewest(records: readonly SnapshotRecord[]): SnapshotRecord[] {
  const newest = records[records.length - 1];
  const commits = newest.commits.with(-1, { ...lastCommit(newest), isDropped: false });
  return records.with(-1, { ...newest, commits });
}

async function copyAll(chain: Chain, job: MergeJob, output: ArchiveWriter): Promise<void> {
  const { records, isCompressed, threads, onProgress, signal } = job;
  const last = records[records.length - 1];
  const journals = journalledSequences(records);
  const bytes = sourceBytes(chain, last.sequence);
  const { top, roots } = await copyTop(chain, job);
  const first = partitionTasks(roots, bytes, isCompressed, journals);
  const rest = journalTasks(
    chain,
    records.filter(({ sequence }) => journals.has(sequence)),
    isCompressed,
  );
  const options = { threads, bytes, taskBytes: 0, needsSuite: false, onProgress, signal };
  let done = 0;
  await runTasks(chain, last, [...first, ...rest], options, async (blocks) => {
    await output.add(blocks);
    if (++done === first.length) await output.add(top);
  });
}

/** Writes and syncs the temporary file, and resolves to the name that it is to be given. */
export async function mergeArchive(files: FileLayer, chain: Chain, job: MergeJob): Promise<string> {
  const generation = (chain.catalog.archive?.generation ?? 0) + 1;
  const records = keepingNewest(job.records);
  const file = await files.create(job.path);
  try {
    const output = new ArchiveWriter(file);
    await copyAll(chain, { ...job, records }, output);
    return archiveName(generation, await output.finish({ generation, isCompressed: job.isCompressed, records }));
  } catch (error) {
    await files.remove(job.path).catch(() => undefined);
    throw error;
  } finally {
    await file.close();
  }
}
