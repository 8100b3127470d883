// Copies all that some snapshots reach into a new archive, one partition at a time. It needs no hash suite.
import { PARTITION_COUNT } from '../../commitment/partitions.js';
import { TOP_STREAM, type Address } from '../format/address.js';
import { ArchiveWriter } from '../writer/archive-writer.js';
import type { ArchiveFields } from '../format/archive.js';
import { BLOCK_BYTES, rowStream } from '../format/blocks.js';
import type { Chain } from '../reader/chain.js';
import type { FileLayer } from '../directory/file-layer.js';
import { readBytes, readRowAt } from '../format/journal.js';
import { archiveName } from '../directory/names.js';
import { Pacer } from '../../runtime/pacer.js';
import { JOURNAL_STREAM } from '../format/pages.js';
import { lastCommit, needsJournal, type SnapshotRecord } from '../format/record.js';

export type ProgressListener = (done: number, total: number) => void;

export interface MergeJob {
  records: readonly SnapshotRecord[];
  isCompressed: boolean;
  /** The temporary file to write; it is removed on failure. */
  path: string;
  onProgress?: ProgressListener;
  signal?: AbortSignal;
}

/** Addresses within one stream. */
class AddressSet {
  readonly #stream: number;
  readonly #offsets = new Map<number, Set<number>>();

  constructor(stream: number) {
    this.#stream = stream;
  }

  /** Whether the address is new. */
  add(sequence: number, offset: number): boolean {
    let offsets = this.#offsets.get(sequence);
    if (!offsets) this.#offsets.set(sequence, (offsets = new Set()));
    return offsets.size < offsets.add(offset).size;
  }

  *ascending(): Generator<Address> {
    for (const sequence of Float64Array.from(this.#offsets.keys()).sort()) {
      const offsets = Float64Array.from(this.#offsets.get(sequence)!).sort();
      for (const offset of offsets) yield { sequence, stream: this.#stream, offset };
    }
  }

  clear(): void {
    this.#offsets.clear();
  }
}

class Merger {
  readonly #chain: Chain;
  readonly #job: MergeJob;
  readonly #output: ArchiveWriter;
  readonly #pacer: Pacer;
  readonly #nodes = Array.from({ length: TOP_STREAM + 1 }, (_, stream) => new AddressSet(stream));

  constructor(chain: Chain, job: MergeJob, output: ArchiveWriter) {
    this.#chain = chain;
    this.#job = job;
    this.#output = output;
    this.#pacer = new Pacer(job.signal);
  }

  async run(): Promise<void> {
    const { records, onProgress } = this.#job;
    for (const { rootAddress: root } of records) if (root) this.#nodes[root.stream].add(root.sequence, root.offset);
    const journals = new Set(records.filter(needsJournal).map(({ sequence }) => sequence));
    const total = PARTITION_COUNT + 1;
    await this.#mark(TOP_STREAM);
    for (let partition = 0; partition < PARTITION_COUNT; partition++) {
      const rows = new AddressSet(rowStream(partition));
      await this.#mark(partition, (sequence, offset) => journals.has(sequence) || rows.add(sequence, offset));
      await this.#copyNodes(partition);
      await this.#copy(rows, ({ sequence, stream, offset }) => readRowAt(this.#chain.source(sequence, stream), offset));
      onProgress?.(partition + 1, total);
    }
    await this.#copyNodes(TOP_STREAM);
    for (const record of records) if (journals.has(record.sequence)) await this.#copyJournal(record);
    onProgress?.(total, total);
  }

  /** Adds what the stream's nodes reach; from the top, that includes the roots of the partitions. */
  async #mark(stream: number, onRow?: (sequence: number, offset: number) => unknown): Promise<void> {
    const pending = [...this.#nodes[stream].ascending()];
    for (let address = pending.pop(); address; address = pending.pop()) {
      const { entry } = this.#chain.readEntry(address);
      if (entry.kind === 'leaf') onRow?.(address.sequence, entry.rowOffset);
      else {
        for (const child of entry.children) {
          if (this.#nodes[child.stream].add(child.sequence, child.offset) && child.stream === stream)
            pending.push(child);
        }
      }
      if (this.#pacer.isDue) await this.#pacer.pause();
    }
  }

  #copyNodes(stream: number): Promise<void> {
    return this.#copy(this.#nodes[stream], (address) => {
      const { input, start } = this.#chain.readEntry(address);
      return input.source.subarray(start, input.offset);
    });
  }

  async #copy(addresses: AddressSet, read: (address: Address) => Uint8Array): Promise<void> {
    let end = { sequence: 0, offset: 0 };
    for (const address of addresses.ascending()) {
      const { sequence, offset } = address;
      if (sequence === end.sequence && offset < end.offset) throw this.#chain.blame([sequence], 'two entries overlap');
      const bytes = read(address);
      this.#output.add(address, bytes);
      end = { sequence, offset: offset + bytes.length };
      if (this.#output.shouldFlush) await this.#output.flush();
      if (this.#pacer.isDue) await this.#pacer.pause();
    }
    addresses.clear();
  }

  #copyJournal(record: SnapshotRecord): Promise<void> {
    const { journalEnd } = lastCommit(record);
    const source = this.#chain.source(record.sequence);
    const pieces = new AddressSet(JOURNAL_STREAM);
    // Reading the last byte first keeps a false length from filling the set.
    if (journalEnd > 0) source.span(journalEnd - 1, 1);
    for (let offset = 0; offset < journalEnd; offset += BLOCK_BYTES) pieces.add(record.sequence, offset);
    return this.#copy(pieces, ({ offset }) => readBytes(source, offset, Math.min(BLOCK_BYTES, journalEnd - offset)));
  }
}

/** Later files and a resuming writer build on the last snapshot's tree, so its version is always kept. */
function keepingNewest(records: readonly SnapshotRecord[]): SnapshotRecord[] {
  const newest = records[records.length - 1];
  const commits = newest.commits.with(-1, { ...lastCommit(newest), isDropped: false });
  return records.with(-1, { ...newest, commits });
}

/** Writes and syncs the temporary file, and resolves to the name that it is to be given. */
export async function mergeArchive(files: FileLayer, chain: Chain, job: MergeJob): Promise<string> {
  const generation = (chain.archive?.generation ?? 0) + 1;
  const fields: ArchiveFields = { generation, isCompressed: job.isCompressed, records: keepingNewest(job.records) };
  const file = await files.create(job.path);
  try {
    const output = new ArchiveWriter(file, fields);
    await new Merger(chain, job, output).run();
    return archiveName(generation, await output.finish());
  } catch (error) {
    await files.remove(job.path).catch(() => undefined);
    throw error;
  } finally {
    await file.close();
  }
}
