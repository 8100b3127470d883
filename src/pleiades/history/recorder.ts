// The live store's side of a directory: the journal, snapshots, and values read back. Its caller keeps it in order.
import { equalHashes } from '../../commitment/bits.js';
import { AldbaranError } from '../../errors.js';
import type { Commit } from '../../results.js';
import { partitionOf } from '../../commitment/partitions.js';
import { TOP_STREAM } from '../../snapshot/format/address.js';
import { paddedLength, sealPages } from '../../snapshot/format/pages.js';
import { defer } from '../../runtime/promises.js';
import type { CommitRecord } from '../../snapshot/format/record.js';
import { readTop } from '../../snapshot/reader/restore.js';
import type {
  Draft,
  DraftContents,
  SealedStreams,
  SnapshotHead,
  SnapshotWriter,
} from '../../snapshot/writer/writer.js';
import type { Forest } from '../forest.js';
import type { Step } from '../sequencer.js';
import { releasePages } from '../shard/page-pool.js';
import type { RestoreJob, Saved } from '../shard/storage.js';
import type { Place, Run } from '../shard/tree.js';
import { type Chunk, countRows } from '../staging/chunk.js';
import { Backlog } from './backlog.js';
import { journalSealer } from './journal-sealer.js';
import { isSameAddress, TopAddresses } from './top-addresses.js';

/** What a snapshot counts for in the backlog until the shards have measured it. */
const ESTIMATED_BYTES_PER_WRITE = 128;

/** The commits since the last snapshot. */
interface Open {
  draft: Draft;
  commits: CommitRecord[];
  writeCount: number;
}

export interface Journalled {
  /** Settles when the chunks are no longer read. */
  copied: Promise<unknown>;
  /** To be called, in order, with the commit's result. */
  record(commit: Commit): void;
}

export class Recorder {
  readonly directory: string;
  readonly writer: SnapshotWriter;
  readonly backlog: Backlog;
  /** Why nothing more can be written. What is stored is unharmed. */
  failure: Error | undefined;
  /** Resolves when the newest snapshot so far is on disk. */
  durable: Promise<void> = Promise.resolve();
  snapshotCount = 0;
  readonly #forest: Forest;
  readonly #addresses = new TopAddresses();
  readonly #writing = new Map<number, Promise<void>>();
  #open: Open | undefined;

  constructor(directory: string, writer: SnapshotWriter, forest: Forest, maxBacklogBytes: number) {
    this.directory = directory;
    this.writer = writer;
    this.#forest = forest;
    this.backlog = new Backlog(maxBacklogBytes);
  }

  /** The draft that holds the rows of unsaved leaves. */
  get openDraft(): Draft | undefined {
    return this.#open?.draft;
  }

  /** The chunks as runs that know where their rows will be, once `append` is called. */
  placeRuns(chunks: readonly Chunk[], version: number): Run[] {
    let end = this.#open?.draft.journalLength ?? 0;
    return chunks.map((chunk) => ({ chunk, version, journalOffset: (end += chunk.byteLength) - chunk.byteLength }));
  }

  append(chunks: readonly Chunk[]): Journalled {
    const open = (this.#open ??= { draft: this.writer.draft(), commits: [], writeCount: 0 });
    const { draft } = open;
    const journalStart = draft.journalLength;
    let copied: Promise<unknown> = Promise.resolve();
    const sealer = journalSealer(this.#forest.shards, chunks, draft.sequence, (sealing) => (copied = sealing));
    const written = draft.appendJournal(
      chunks.map((chunk) => chunk.usedRows),
      sealer,
    );
    const journalEnd = draft.journalLength;
    this.backlog.change(journalEnd - journalStart);
    void this.#watch(written).then(() => this.backlog.change(journalStart - journalEnd));
    open.writeCount += countRows(chunks);
    return { copied, record: ({ version, root }) => open.commits.push({ version, root, journalEnd }) };
  }

  /** Snapshots the commits so far. The step ends before the disk does, and gives the promise of that. */
  snapshotStep(checkHealthy: () => void): Step<Saved[], { durable: Promise<void> }> {
    const contents = defer<DraftContents>();
    let open: Open | undefined;
    let durable: Promise<void>;
    let held: Uint8Array[] = [];
    let backlogBytes = 0;
    return {
      start: () => {
        [open, this.#open, durable] = [this.#open, undefined, this.durable];
        if (!open) return Promise.resolve([]);
        const { sequence } = open.draft;
        this.backlog.change((backlogBytes = open.writeCount * ESTIMATED_BYTES_PER_WRITE), 1);
        this.#writing.set(sequence, (this.durable = durable = open.draft.finish(contents.promise)));
        void Promise.allSettled([this.#watch(durable), contents.promise]).then(() => {
          if (!this.failure) this.snapshotCount++;
          this.#writing.delete(sequence);
          held.forEach(releasePages);
          this.backlog.change(-backlogBytes, -1);
        });
        return Promise.all(this.#forest.shards.all.map((shard) => shard.call('save', sequence)));
      },
      finish: (saved) => {
        checkHealthy();
        if (!open) return { durable };
        const groups = saved.flatMap((part) => part.groups);
        held = groups.map(({ pages }) => pages);
        const measuredBytes = held.reduce((sum, pages) => sum + pages.length, 0);
        this.backlog.change(measuredBytes - backlogBytes);
        backlogBytes = measuredBytes;
        groups.push(...this.#saveTop(open.draft.sequence, saved));
        contents.resolve({ commits: open.commits, rootAddress: this.#addresses.root, groups });
        return { durable };
      },
      fail: contents.reject,
    };
  }

  /** Brings the tree, which must have no unsaved change, to a snapshot's state, and checks the root. */
  async restore(head: SnapshotHead | undefined): Promise<void> {
    const stored = readTop(this.writer.chain, head?.rootAddress);
    const changes = await this.#forest.change(this.#forest.shards.all, (shard) => {
      const moves: RestoreJob['moves'] = [];
      for (let partition = shard.range.first; partition < shard.range.end; partition++) {
        const move = {
          partition,
          current: this.#addresses.ofPartition(partition),
          target: stored.partitions[partition],
        };
        if (!isSameAddress(move.current, move.target)) moves.push(move);
      }
      return shard.call('restore', this.directory, { baseSequence: head?.sequence ?? 0, moves });
    });
    const root = this.#forest.fold(changes);
    this.#addresses.load(stored);
    if (head) this.checkRoot(head, root);
  }

  checkRoot(recorded: Commit, root: Uint8Array): void {
    if (equalHashes(recorded.root, root)) return;
    const problem = `the data in ${this.directory} does not hash to the root recorded for version ${recorded.version}`;
    throw new AldbaranError('ROOT_MISMATCH', `${problem}; run \`aldbaran check\` to find the file`);
  }

  /** `draft` is what `openDraft` was when the leaf was located. */
  async readValue(
    leaf: { keyHash: Uint8Array; valueHash: Uint8Array },
    place: Place,
    draft: Draft | undefined,
  ): Promise<Uint8Array> {
    if (place.sequence > 0 || !draft) {
      await this.#writing.get(place.sequence);
      if (this.failure && place.sequence > (this.writer.head?.sequence ?? 0)) throw this.failure;
      return this.writer.chain.readValue({ ...place, stream: partitionOf(leaf.keyHash) }, leaf);
    }
    const { value } = await draft.readRow(place.offset);
    if (value && equalHashes(this.#forest.hashing.digest(value), leaf.valueHash)) return value;
    throw new AldbaranError('CORRUPT_FILE', `a value in the open journal of ${this.directory} does not match its hash`);
  }

  #saveTop(sequence: number, saved: readonly Saved[]): SealedStreams[] {
    const entries = this.#addresses.save(
      this.#forest.top,
      sequence,
      saved.map((part) => part.roots),
    );
    if (entries.length === 0) return [];
    const pages = new Uint8Array(paddedLength(entries.length));
    const digest = sealPages(pages, [entries], { sequence, stream: TOP_STREAM, firstPage: 0 });
    return [{ streams: [TOP_STREAM], lengths: [entries.length], pages, digest }];
  }

  /** Never rejects. */
  #watch(writing: Promise<void>): Promise<void> {
    return writing.catch((error: Error) => void (this.failure ??= error));
  }
}
