// The live store's side of a directory. Each commit's rows go into the open file's journal, which is enough to make it
// durable. Now and then a file also gets the nodes that have changed, so that a restart or a query has little to replay.
// The caller keeps the calls in order.
import { equalHashes } from '../../commitment/bits.js';
import { PARTITION_COUNT } from '../../commitment/partitions.js';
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
import type { FileDraft, DraftContents, SealedStreams, SnapshotWriter } from '../../snapshot/writer/writer.js';
import type { Changes, Committed, Forest } from '../forest.js';
import type { LeafPlace, LeafSource } from '../reading/leaves.js';
import type { Step } from '../sequencer.js';
import type { JournalTarget } from '../shard/journal-part.js';
import { releasePages } from '../shard/page-pool.js';
import { type Tray, countRows } from '../staging/tray.js';
import type { State } from '../state.js';
import { Backlog } from './backlog.js';
import type { Journals } from './stored-values.js';
import { fileOfRow, type Stretch, type StretchList } from './stretches.js';
import { TopAddresses } from './top-addresses.js';
import { BYTES_PER_WRITE, type SaveOrder, TreeSaver } from './tree-saver.js';

/** For all the shards together, while they read their partitions back. */
const RESTORE_OPEN_FILES = 128;

/** The commits since the last file. */
interface Open {
  draft: FileDraft;
  commits: CommitRecord[];
  index: ByteWriter;
  /** Known once its first commit has finished. */
  start?: Mark;
}

/** A commit on its way through the shards. One of the two methods is to be called, in order. */
export interface Journalled {
  target: JournalTarget;
  record(commit: Commit, changes: Changes): void;
  abandon(): void;
}

type TreeContents = Pick<DraftContents, 'rootAddress' | 'groups'>;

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

/** What a recorder needs to know of its store. */
export interface Recorded {
  readonly forest: Forest;
  readonly leafSource: LeafSource;
  /** The state of the newest commit that has started. */
  readonly head: State;
  /** Of the last commit that has finished. */
  readonly keyCount: number;
  /** Why no later commit can finish. */
  readonly failure: Error | undefined;
}

export class Recorder implements Journals, StretchList {
  readonly directory: string;
  readonly writer: SnapshotWriter;
  readonly backlog: Backlog;
  /** Why nothing more can be written. What is stored is unharmed. */
  failure: Error | undefined;
  /** Resolves when the newest file so far is on disk, to whether it has a tree. */
  durable: Promise<boolean> = Promise.resolve(true);
  /** Resolves when all the files so far are on disk or have failed. */
  settled: Promise<unknown> = Promise.resolve();
  snapshotCount = 0;
  /** Whether rows go through the system's page cache, which costs the writer a copy and spares reads the disk. */
  cachesJournal = false;
  recent: Stretch[] = [];
  readonly #store: Recorded;
  readonly #addresses = new TopAddresses();
  #saver: TreeSaver | undefined;
  #open: Open | undefined;
  /** Resolves when the newest file so far has its contents. Each builds on those before it. */
  #filled: Promise<unknown> = Promise.resolve();
  #lastTree: Promise<unknown> = Promise.resolve();
  /** The stretch, as of the steps that have started. */
  #begun = { base: 0, after: -1, journalEnd: 0, writeEnd: 0, hasCommits: false };
  #lastBegun = { version: 0, writeCount: 0 };
  /** Its last commit, as of the steps that have finished. */
  #last: CommitRecord | undefined;

  constructor(directory: string, writer: SnapshotWriter, store: Recorded, maxBacklogBytes: number | undefined) {
    this.directory = directory;
    this.writer = writer;
    this.#store = store;
    this.backlog = new Backlog(maxBacklogBytes);
  }

  get streams(): Journals['streams'] {
    return this.writer.streams;
  }

  get newestSequence(): number {
    return this.writer.newestSequence;
  }

  /** What the next commit must wait for. Once there is nothing, it counts as begun. */
  obstacle(writeCount: number, rowBytes: number): Promise<void> | undefined {
    if (this.#saver?.holdsBack(writeCount)) return this.#saver.progress;
    return this.backlog.obstacle() ?? this.writer.obstacle(rowBytes);
  }

  #openFile(): Open {
    const { base, journalEnd } = this.#begun;
    return (this.#open ??= { draft: this.writer.draft(base, journalEnd), commits: [], index: new ByteWriter() });
  }

  /** `kept` is the commit itself, if it is being replayed from a file that stays. */
  beginCommit(trays: readonly Tray[], version: number, kept?: StoredCommit['commit']): Journalled {
    const open = kept ? undefined : this.#openFile();
    const begun = this.#begun;
    const journalOffset = begun.journalEnd;
    const rowBytes = trays.reduce((sum, tray) => sum + tray.byteLength, 0);
    const [journalEnd, writeEnd] = [(begun.journalEnd += rowBytes), (begun.writeEnd += countRows(trays))];
    begun.hasCommits = true;
    this.#lastBegun = { version, writeCount: countRows(trays) };
    this.#saver?.noteCommit(countRows(trays));
    this.backlog.blockBytes = rowBytes + countRows(trays) * BYTES_PER_WRITE;
    this.backlog.change(rowBytes);
    const abandon = (): void => this.backlog.change(-rowBytes);
    const record = ({ root }: Commit, changes: Changes): void => {
      const written = changes.flatMap(({ roots, journal }) => (journal ? [{ roots: roots[0], journal }] : []));
      const parts = written.map(({ journal }) => journal);
      const appended = open ? this.#watch(open.draft.appendJournal(parts, this.cachesJournal)) : Promise.resolve();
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
    const offset = journalOffset - (open?.draft.journalStart ?? 0);
    return { target: { sequence: open?.draft.sequence ?? 0, offset, start: journalOffset }, record, abandon };
  }

  /**
   * Ends a file with the commits so far, and `withTree` their tree. The step ends before the tree is saved, and gives the
   * promise that the file is on disk. After a failure, the commits before it still get their file, without a tree.
   */
  fileStep(withTree: boolean): Step<void, { durable: Promise<boolean> }> {
    const [contents, mayWrite] = [defer<DraftContents>(), defer<void>()];
    let open: Open | undefined;
    let tree: Promise<TreeContents> | undefined;
    let durable: Promise<boolean>;
    return {
      obstacle: () => (withTree && this.#saver?.isSent === false ? this.#saver.progress : undefined),
      start: async () => {
        withTree &&= !this.#store.failure;
        if (withTree && this.#begun.hasCommits) this.#openFile();
        [open, this.#open, durable] = [this.#open, undefined, this.durable];
        if (!open) return;
        this.backlog.change(0, 1);
        this.durable = durable = open.draft.finish(contents.promise).then(async () => (await contents.promise).hasTree);
        const counted = this.#watch(durable.then((hasTree) => void (this.snapshotCount += Number(hasTree))));
        this.settled = Promise.all([this.settled, counted.then(() => this.backlog.change(0, -1))]).then(() => {});
        if (withTree) tree = this.#saveTree(open.draft, mayWrite.promise);
      },
      finish: () => {
        const { failure } = this.#store;
        if (failure) mayWrite.reject(failure);
        else mayWrite.resolve();
        if (open) this.#fill(open, tree, failure).then(contents.resolve, contents.reject);
        if (tree) this.#last = undefined;
        return { durable };
      },
      fail: (error) => (mayWrite.reject(error), contents.reject(error)),
    };
  }

  #saveTree(draft: FileDraft, mayWrite: Promise<void>): Promise<TreeContents> {
    const store = this.#store;
    const { forest, head: state, keyCount } = store;
    const { sequence } = draft;
    const { after, writeEnd: writeCount } = this.#begun;
    const { version, writeCount: blockWrites } = this.#lastBegun;
    const stretch = { after, last: version, sequence, knownAbove: Infinity };
    const onSaved: SaveOrder['onSaved'] = ({ news }) => store.leafSource.learnSaved?.(news);
    const order = {
      draft,
      state,
      version,
      writeCount,
      blockWrites,
      keyCount,
      head: () => store.head,
      mayWrite,
      onSaved,
    };
    const saver = (this.#saver = new TreeSaver(forest, this.backlog, order));
    this.recent.push(stretch);
    this.#begun = { base: sequence, after: version, journalEnd: 0, writeEnd: 0, hasCommits: false };
    // Each top refers to the nodes of the one before.
    const tree = Promise.all([saver.done, this.#lastTree]).then(([roots]) => {
      stretch.knownAbove = this.#lastBegun.version;
      const top = this.#addresses.save(state.top!.open(), sequence, roots);
      return { rootAddress: this.#addresses.root, groups: sealStream(sequence, TOP_STREAM, top) };
    });
    (this.#lastTree = tree).catch(() => {});
    return tree;
  }

  async #fill(
    open: Open,
    saving: Promise<TreeContents> | undefined,
    failure: Error | undefined,
  ): Promise<DraftContents> {
    const isRepeat = open.commits.length === 0;
    const [start, commits] = [open.start ?? this.#last!, isRepeat ? [this.#last!] : open.commits];
    const earlier = this.#filled;
    (this.#filled = earlier.then(() => saving)).catch(() => {});
    await earlier;
    if (failure && isRepeat) throw failure;
    const tree = await saving?.catch((error: Error) => {
      if (isRepeat || open.draft.hasStreams) throw error;
      this.failure ??= error;
    });
    const groups = [...(tree?.groups ?? []), ...sealStream(open.draft.sequence, INDEX_STREAM, open.index.written)];
    return { start, commits, hasTree: Boolean(tree), isRepeat, rootAddress: tree?.rootAddress, groups };
  }

  /** A snapshot's state, from the store's newest, which has no unsaved change and whose hold this takes. */
  restore(head: SnapshotHead | undefined): Committed {
    const { chain } = this.writer;
    const { forest } = this.#store;
    chain.refresh();
    const stored = chain.attempt(() => readTopLayout(chain, head?.rootAddress));
    const reading = {
      cacheBytes: walkCacheBytes(chain, 0),
      maxOpenFiles: Math.max(1, Math.floor(RESTORE_OPEN_FILES / forest.shards.all.length)),
    };
    const moves = Array.from({ length: PARTITION_COUNT }, (_, partition) => ({
      partition,
      current: this.#addresses.ofPartition(partition),
      target: stored.partitions[partition],
    })).filter(({ current, target }) => !isSameAddress(current, target));
    const base = head?.sequence ?? 0;
    this.#addresses.load(stored);
    this.#begun = { base, after: head?.version ?? -1, journalEnd: 0, writeEnd: 0, hasCommits: false };
    this.#lastBegun = { version: head?.version ?? 0, writeCount: 0 };
    this.#last = undefined;
    this.recent = this.recent.filter(({ sequence }) => sequence <= base);
    return forest.restore(this.#store.head, this.directory, { baseSequence: base, moves, reading });
  }

  checkRoot(recorded: Commit, root: Uint8Array): void {
    if (equalHashes(recorded.root, root)) return;
    const problem = `the data in ${this.directory} does not hash to the root recorded for version ${recorded.version}`;
    throw new AldbaranError('ROOT_MISMATCH', `${problem}; run \`aldbaran check\` to find the file`);
  }

  readRow({ version, sequence: noted }: LeafPlace, read: (sequence: number) => Uint8Array): Uint8Array {
    this.cachesJournal = true;
    const sequence = fileOfRow(this, version, noted);
    try {
      return this.writer.chain.attempt(() => read(sequence));
    } catch (error) {
      // The row may have been lost with a file that could not be written.
      const isLost = error instanceof AldbaranError && sequence > (this.writer.head?.sequence ?? 0);
      throw (isLost && this.failure) || error;
    }
  }

  /** No state below this version is read any more. */
  forgetBefore(version: number): void {
    while (this.recent[0]?.knownAbove < version) this.recent.shift();
  }

  /** Never rejects. */
  #watch(writing: Promise<void>): Promise<void> {
    return writing.catch((error: Error) => void (this.failure ??= error));
  }
}
