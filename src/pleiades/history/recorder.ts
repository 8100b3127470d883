// The live store's side of a directory: the journal and snapshots. Its caller keeps it in order.
import { equalHashes } from '../../commitment/bits.js';
import { ByteWriter } from '../../commitment/varint.js';
import { AldbaranError } from '../../errors.js';
import type { Commit } from '../../results.js';
import { defer } from '../../runtime/promises.js';
import { INDEX_STREAM, isSameAddress, TOP_STREAM } from '../../snapshot/format/address.js';
import { writeCommitIndex } from '../../snapshot/format/commit-index.js';
import { paddedLength, sealPages } from '../../snapshot/format/pages.js';
import { STRETCH_START, type CommitRecord, type Mark } from '../../snapshot/format/record.js';
import { readTopLayout } from '../../snapshot/reader/stored-top.js';
import { walkCacheBytes } from '../../snapshot/upkeep/task-pool.js';
import type { SnapshotHead, StoredCommit } from '../../snapshot/writer/resumption.js';
import type { Draft, DraftContents, SealedStreams, SnapshotWriter } from '../../snapshot/writer/writer.js';
import type { Changes, Forest } from '../forest.js';
import type { Step } from '../sequencer.js';
import type { JournalTarget } from '../shard/journal-part.js';
import { releasePages } from '../shard/page-pool.js';
import type { ShardHandle } from '../shard/shards.js';
import type { RestoreJob, Saved } from '../shard/storage.js';
import type { Run } from '../shard/tree.js';
import { type Chunk, countRows } from '../staging/chunk.js';
import { Backlog } from './backlog.js';
import { TopAddresses } from './top-addresses.js';

/** What a snapshot counts for in the backlog until the shards have measured it. */
const ESTIMATED_BYTES_PER_WRITE = 128;
/** For all the shards together, while they read their partitions back. */
const RESTORE_OPEN_FILES = 128;

/** The commits since the last file. */
interface Open {
  draft: Draft;
  commits: CommitRecord[];
  index: ByteWriter;
  /** Known once its first commit has finished. */
  start?: Mark;
}

/** A commit on its way through the shards. One of the two methods is to be called, in order. */
export interface Journalled {
  runs: Run[];
  target: JournalTarget;
  record(commit: Commit, changes: Changes): void;
  abandon(): void;
}

function sealStream(sequence: number, stream: number, payload: Uint8Array): SealedStreams[] {
  if (payload.length === 0) return [];
  const pages = new Uint8Array(paddedLength(payload.length));
  return [
    {
      streams: [stream],
      lengths: [payload.length],
      pages,
      digest: sealPages(pages, [payload], { sequence, stream, firstPage: 0 }),
    },
  ];
}

/** The streams follow the journal, so none has its place in the file until the last commit is `recorded`. */
async function writeEarly(draft: Draft, parts: readonly Promise<Saved>[], recorded: Promise<void>): Promise<void> {
  await recorded;
  for (const part of parts) draft.writeEarly((await part).groups);
}

export class Recorder {
  readonly directory: string;
  readonly writer: SnapshotWriter;
  readonly backlog: Backlog;
  /** Why nothing more can be written. What is stored is unharmed. */
  failure: Error | undefined;
  /** Resolves when the newest file so far is on disk. */
  durable: Promise<void> = Promise.resolve();
  snapshotCount = 0;
  /** Whether rows go through the system's page cache, which costs the writer a copy and spares reads the disk. */
  cachesJournal = false;
  readonly #forest: Forest;
  readonly #addresses = new TopAddresses();
  /** The snapshots that the shards may not have finished saving, oldest first. */
  readonly #saving: { lastVersion: number; sequence: number }[] = [];
  #lastVersion = 0;
  #open: Open | undefined;
  /** Resolves when the newest commit's rows are in their draft. */
  #recorded: Promise<void> = Promise.resolve();
  /** The stretch, as of the steps that have started. */
  #begun = { base: 0, journalEnd: 0, writeEnd: 0, hasCommits: false };
  /** Its last commit, as of the steps that have finished. */
  #last: CommitRecord | undefined;

  constructor(directory: string, writer: SnapshotWriter, forest: Forest, maxBacklogBytes: number | undefined) {
    this.directory = directory;
    this.writer = writer;
    this.#forest = forest;
    this.backlog = new Backlog(maxBacklogBytes);
  }

  #openFile(): Open {
    const { base, journalEnd } = this.#begun;
    return (this.#open ??= { draft: this.writer.draft(base, journalEnd), commits: [], index: new ByteWriter() });
  }

  /** `kept` is the commit itself, if it is being replayed from a file that stays. */
  beginCommit(chunks: readonly Chunk[], version: number, kept?: StoredCommit['commit']): Journalled {
    const open = kept ? undefined : this.#openFile();
    const begun = this.#begun;
    const journalOffset = begun.journalEnd;
    const rowBytes = chunks.reduce((sum, chunk) => sum + chunk.byteLength, 0);
    const [journalEnd, writeEnd] = [(begun.journalEnd += rowBytes), (begun.writeEnd += countRows(chunks))];
    begun.hasCommits = true;
    this.#lastVersion = version;
    this.backlog.latest.rowBytes = rowBytes;
    this.backlog.change(rowBytes);
    const recorded = defer<void>();
    this.#recorded = recorded.promise;
    const abandon = (): void => this.backlog.change(-rowBytes);
    const record = ({ root }: Commit, changes: Changes): void => {
      const written = changes.flatMap(([, { roots, journal }]) => (journal ? [{ roots: roots[0], journal }] : []));
      const parts = written.map(({ journal }) => journal);
      const appended = open ? this.#watch(open.draft.appendJournal(parts, this.cachesJournal)) : Promise.resolve();
      recorded.resolve();
      void appended.then(() => {
        for (const { pages } of parts) releasePages(pages);
        abandon();
      });
      if (!open) return void (this.#last = kept);
      open.start ??= this.#last ?? STRETCH_START;
      const lists = written.map(({ roots, journal }) => ({
        ...roots,
        writeCounts: journal.writeCounts,
        rowBytes: journal.partitionBytes,
      }));
      writeCommitIndex(open.index, version, lists);
      const indexEnd = open.start.indexEnd + open.index.length;
      open.commits.push((this.#last = { version, root, journalEnd, indexEnd, writeEnd }));
    };
    const target = { sequence: open?.draft.sequence ?? 0, offset: journalOffset - (open?.draft.journalStart ?? 0) };
    return { runs: chunks.map((chunk) => ({ chunk, version, journalOffset })), target, record, abandon };
  }

  /**
   * Ends a file with the commits so far, and `withTree` their tree. The step ends before the disk does, and gives the
   * promise of that.
   */
  fileStep(withTree: boolean, checkHealthy: () => void): Step<Saved[], { durable: Promise<void> }> {
    const contents = defer<DraftContents>();
    let open: Open | undefined;
    let durable: Promise<void>;
    let held: Uint8Array[] = [];
    let backlogBytes = 0;
    return {
      start: () => {
        if (withTree && this.#begun.hasCommits) this.#openFile();
        [open, this.#open, durable] = [this.#open, undefined, this.durable];
        if (!open) return Promise.resolve([]);
        const { sequence } = open.draft;
        this.backlog.change((backlogBytes = withTree ? this.#begun.writeEnd * ESTIMATED_BYTES_PER_WRITE : 0), 1);
        this.backlog.latest.treeBytes = Math.max(this.backlog.latest.treeBytes, backlogBytes);
        this.durable = durable = open.draft.finish(contents.promise);
        void Promise.allSettled([this.#watch(durable), contents.promise]).then(() => {
          if (withTree && !this.failure) this.snapshotCount++;
          held.forEach(releasePages);
          this.backlog.change(-backlogBytes, -1);
        });
        if (!withTree) return Promise.resolve([]);
        const parts = this.#forest.save(sequence, this.#begun.writeEnd);
        // A failure shows in the step.
        if (parts.length > 1) writeEarly(open.draft, parts, this.#recorded).catch(() => {});
        this.#begun = { base: sequence, journalEnd: 0, writeEnd: 0, hasCommits: false };
        this.#saving.push({ lastVersion: this.#lastVersion, sequence });
        return Promise.all(parts);
      },
      finish: (saved) => {
        checkHealthy();
        if (!open) return { durable };
        const { sequence } = open.draft;
        for (const { news } of saved) this.#forest.leaves.learn(news);
        if (withTree) this.#saving.shift();
        const groups = saved.flatMap((part) => part.groups);
        held = groups.map(({ pages }) => pages);
        const measuredBytes = held.reduce((sum, pages) => sum + pages.length, 0);
        if (withTree) this.backlog.latest.treeBytes = measuredBytes;
        this.backlog.change(measuredBytes - backlogBytes);
        backlogBytes = measuredBytes;
        const roots = saved.map((part) => part.roots);
        if (withTree)
          groups.push(...sealStream(sequence, TOP_STREAM, this.#addresses.save(this.#forest.top, sequence, roots)));
        groups.push(...sealStream(sequence, INDEX_STREAM, open.index.written));
        const isRepeat = open.commits.length === 0;
        contents.resolve({
          start: open.start ?? this.#last!,
          commits: isRepeat ? [this.#last!] : open.commits,
          hasTree: withTree,
          isRepeat,
          rootAddress: withTree ? this.#addresses.root : undefined,
          groups,
        });
        if (withTree) this.#last = undefined;
        return { durable };
      },
      fail: contents.reject,
    };
  }

  /** Brings the tree, which must have no unsaved change, to a snapshot's state, and checks the root. */
  async restore(head: SnapshotHead | undefined): Promise<void> {
    const { chain } = this.writer;
    const { all } = this.#forest.shards;
    chain.refresh();
    const stored = chain.attempt(() => readTopLayout(chain, head?.rootAddress));
    const reading = {
      cacheBytes: walkCacheBytes(chain, 0),
      maxOpenFiles: Math.max(1, Math.floor(RESTORE_OPEN_FILES / all.length)),
    };
    const movesOf = (shard: ShardHandle): RestoreJob['moves'] => {
      const moves: RestoreJob['moves'] = [];
      for (let partition = shard.range.first; partition < shard.range.end; partition++) {
        const move = {
          partition,
          current: this.#addresses.ofPartition(partition),
          target: stored.partitions[partition],
        };
        if (!isSameAddress(move.current, move.target)) moves.push(move);
      }
      return moves;
    };
    const changes = await this.#forest.change(
      all.filter((shard) => movesOf(shard).length > 0),
      (shard) =>
        shard.call('restore', this.directory, { baseSequence: head?.sequence ?? 0, moves: movesOf(shard), reading }),
    );
    const root = this.#forest.fold(changes);
    this.#addresses.load(stored);
    this.#begun = { base: head?.sequence ?? 0, journalEnd: 0, writeEnd: 0, hasCommits: false };
    this.#last = undefined;
    if (head) this.checkRoot(head, root);
  }

  checkRoot(recorded: Commit, root: Uint8Array): void {
    if (equalHashes(recorded.root, root)) return;
    const problem = `the data in ${this.directory} does not hash to the root recorded for version ${recorded.version}`;
    throw new AldbaranError('ROOT_MISMATCH', `${problem}; run \`aldbaran check\` to find the file`);
  }

  /** The file to ask for the row of a leaf of this version, which no finished step has saved. */
  fileOfUnsaved(version: number): number {
    for (const { lastVersion, sequence } of this.#saving) if (version <= lastVersion) return sequence;
    return this.writer.newestSequence;
  }

  /** Never rejects. */
  #watch(writing: Promise<void>): Promise<void> {
    return writing.catch((error: Error) => void (this.failure ??= error));
  }
}
