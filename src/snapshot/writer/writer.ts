// A directory has one writer. Each file starts under a temporary name and grows with the commits' rows. It is then
// ended, synced and linked into the chain, always after the file before it. Several may be on their way at once, so
// commits do not wait for the disk, and a crash leaves a whole chain that merely ends earlier. A rollback is the only
// way to shorten it.
import type { HashSuite } from '../../commitment/suite.js';
import { AldbaranError } from '../../errors.js';
import { bareHex } from '../../runtime/hex.js';
import { Chain } from '../reader/chain.js';
import { FileDraft, type DraftContext } from './draft.js';
import { asStoreError } from '../format/faults.js';
import { systemFiles, type FileLayer } from '../directory/file-layer.js';
import { NO_ID } from '../format/footer.js';
import { snapshotName } from '../directory/names.js';
import type { Lock } from '../directory/locks.js';
import type { SnapshotRecord } from '../format/record.js';
import { openForWriting } from '../upkeep/recovery.js';
import { resolveRetain, type RetainOption } from '../upkeep/retain.js';
import { Retainer } from '../upkeep/retainer.js';
import { rollBack } from '../upkeep/rollback.js';
import type { LockedDirectory } from '../directory/locked-directory.js';
import { addTurn, type Tip } from '../directory/timeline.js';
import { readId } from '../directory/watch.js';
import { locate, newestCommit, type Located } from '../reader/versions.js';
import type { LentJournal } from './lent-journal.js';
import { LiveStreams } from './live-streams.js';
import { headOf, resumptionOf, type Resumption, type SnapshotHead } from './resumption.js';

export type { FileDraft, DraftContents } from './draft.js';
export type { SealedStreams } from './stream-writes.js';

/** Later drafts wait with their file, so that a backlog of small snapshots cannot use up the file handles. */
const MAX_OPEN_DRAFTS = 8;

export interface WriterOptions {
  files?: FileLayer;
  /** Whether the bytes start on a page boundary in memory, as O_DIRECT needs. */
  isAligned?: (bytes: Uint8Array) => boolean;
  retain?: RetainOption;
}

/** The old files stay readable until the commit point. If there are commits to replay, that is the next draft. */
export interface Rollback extends Resumption {
  complete(): Promise<void>;
  abandon(): Promise<void>;
}

export class SnapshotWriter {
  readonly chain: Chain;
  readonly streams: LiveStreams;
  /** The newest durable file. */
  head: SnapshotHead | undefined;
  bytesWritten = 0;

  readonly #store: LockedDirectory;
  readonly #isAligned: DraftContext['isAligned'];
  readonly #retainer: Retainer;
  #tip!: Tip;
  #isInTimeline = false;
  /** Those not yet durable, oldest first. */
  #drafts: FileDraft[] = [];
  /** What the next draft follows. */
  #previous!: DraftContext['previous'] & { sequence: number };
  #rollback: { lock: Lock; voidFrom: number; isCommitted: boolean } | undefined;
  #failure: Error | undefined;
  #closing: Promise<void> | undefined;

  private constructor(store: LockedDirectory, chain: Chain, { isAligned, retain }: WriterOptions) {
    this.#store = store;
    this.chain = chain;
    this.streams = new LiveStreams(chain, () => this.#drafts);
    this.#isAligned = isAligned ?? (() => false);
    this.#retainer = new Retainer(store, chain.catalog, retain);
    this.#followHead();
  }

  /** Creates the directory if need be, locks it, and clears up after a crash. */
  static async open(directory: string, suite: HashSuite, options: WriterOptions = {}): Promise<SnapshotWriter> {
    const retain = options.retain === undefined ? undefined : resolveRetain(options.retain);
    const store = await openForWriting(directory, options.files ?? systemFiles);
    let chain: Chain | undefined;
    try {
      chain = Chain.open(store.directory, suite);
      const writer = new SnapshotWriter(store, chain, { ...options, retain });
      await writer.#retainer.load();
      return writer;
    } catch (error) {
      chain?.close();
      await store.unlock();
      throw error;
    }
  }

  get compactions(): Retainer['tally'] {
    return this.#retainer.tally;
  }

  /** What the next commit must wait for, because `retain` is behind. Once there is nothing, it counts as begun. */
  obstacle(rowBytes: number): Promise<void> | undefined {
    return this.#retainer.obstacle(rowBytes);
  }

  #setHead(record: SnapshotRecord | undefined): void {
    this.head = headOf(record);
    this.#tip = { sequence: record?.sequence ?? 0, id: bareHex(record?.id ?? NO_ID) };
  }

  /** No lock stops a restore, a mount or another machine from changing the files under the writer. */
  #checkTip(): void {
    const { chain } = this;
    const { sequence, id } = this.#tip;
    this.#store.anchor.check();
    if (readId(this.#store.path(snapshotName(sequence))) === id) return;
    chain.catalog.rescan();
    if (bareHex(chain.attempt(() => chain.catalog.head())?.id ?? NO_ID) === id) return;
    const problem = `${chain.directory} no longer ends at this writer's snapshot ${sequence}`;
    throw new AldbaranError('LOCKED', `${problem}: something else has changed its files. Close it, and open it again`);
  }

  #follow(record: SnapshotRecord | undefined): void {
    const id = Promise.resolve(record?.id ?? NO_ID);
    this.#previous = { sequence: record?.sequence ?? 0, id, done: Promise.resolve() };
  }

  #followHead(): void {
    this.chain.catalog.rescan();
    const record = this.chain.attempt(() => this.chain.catalog.head());
    this.#setHead(record);
    this.#follow(record);
  }

  /** Of the last draft, or else of the last file. */
  get newestSequence(): number {
    return this.#previous.sequence;
  }

  /** The journals of the files that are not in the chain yet, for another thread. */
  lendDrafts(): LentJournal[] {
    return this.#drafts.filter(({ isDurable }) => !isDurable).map((draft) => draft.lend());
  }

  /** What brings an empty tree to the newest version. */
  resumption(): Resumption {
    return this.chain.attempt(() => resumptionOf(this.chain, newestCommit(this.chain)));
  }

  /** Several may be in flight; they become durable in order. Once one fails, all later ones fail with its error. */
  draft(base: number, journalStart: number): FileDraft {
    const sequence = this.#previous.sequence + 1;
    const draft = new FileDraft({
      store: this.#store,
      suiteName: this.chain.suite.name,
      sequence,
      base,
      journalStart,
      isAligned: this.#isAligned,
      turn: this.#drafts.at(-MAX_OPEN_DRAFTS)?.done ?? Promise.resolve(),
      previous: this.#previous,
      publish: (path, record, fileBytes) => this.#publish(path, record, fileBytes),
      onFailure: (error) => {
        this.#failure ??= error;
        void this.#dropDrafts(this.#failure, sequence);
        return this.#failure;
      },
    });
    this.#previous = draft;
    // Even a doomed one is listed, as reads go through it to the earlier files of its stretch.
    this.#drafts.push(draft);
    if (this.#failure) void draft.drop(this.#failure);
    // A draft stays listed until its file is closed, so that `close` waits for that too.
    draft.done.then(
      () => this.#drafts.shift(),
      () => undefined,
    );
    return draft;
  }

  async #publish(path: string, record: SnapshotRecord, fileBytes: number): Promise<void> {
    const { sequence } = record;
    this.#checkTip();
    if (this.#rollback?.voidFrom === sequence) {
      this.#rollback.isCommitted = true;
      await this.#rollBack(sequence, path);
      this.chain.catalog.rescan();
    } else {
      if (!this.#isInTimeline) await addTurn(this.#store, this.#tip, sequence);
      await this.#store.addSnapshot(path, sequence);
    }
    this.#isInTimeline = true;
    this.#setHead(record);
    this.bytesWritten += fileBytes;
    this.#retainer.noteFile(record, fileBytes);
  }

  async #rollBack(voidFrom: number, replacement?: string): Promise<void> {
    await rollBack(this.#store, this.#tip, voidFrom, replacement);
    this.#retainer.noteRollback(voidFrom);
  }

  async #dropDrafts(error: Error, fromSequence = 0): Promise<void> {
    await Promise.all(
      this.#drafts.filter(({ sequence }) => sequence >= fromSequence).map((draft) => draft.drop(error)),
    );
  }

  #locate(version: number): Located {
    this.#store.anchor.check();
    this.chain.refresh();
    return this.chain.attempt(() => locate(this.chain, version));
  }

  /** Throws UNKNOWN_VERSION unless the version is retained on disk. */
  checkVersion(version: number): void {
    this.#locate(version);
  }

  /** False only if a compaction has dropped the version. */
  mayHaveVersion(version: number): boolean {
    try {
      if (version <= (this.head?.version ?? -1)) this.#locate(version);
      return true;
    } catch (error) {
      return (error as AldbaranError).code !== 'UNKNOWN_VERSION';
    }
  }

  /** No draft may be open. Until `complete` or `abandon`, no compaction removes a file. */
  async beginRollback(version: number): Promise<Rollback> {
    await this.#retainer.prepareRollback(this.#locate(version).record.sequence);
    const lock = await this.#store.lockLayout();
    try {
      if (this.#failure) throw this.#failure;
      this.#checkTip();
      const resumption = resumptionOf(this.chain, this.#locate(version));
      this.#follow(resumption.lastKept);
      this.#rollback = { lock, voidFrom: (resumption.lastKept?.sequence ?? 0) + 1, isCommitted: false };
      return {
        ...resumption,
        complete: () => this.#endRollback(resumption.commits.length === 0),
        abandon: () => this.#endRollback(false),
      };
    } catch (error) {
      await lock.release();
      throw error;
    }
  }

  async #endRollback(shouldTruncate: boolean): Promise<void> {
    const rollback = this.#rollback;
    if (!rollback) return;
    try {
      if (shouldTruncate && this.#failure) throw this.#failure;
      if (!rollback.isCommitted || this.#failure) {
        await this.#dropDrafts(new AldbaranError('ROLLED_BACK', 'The rollback was abandoned'));
        this.#drafts = [];
        if (shouldTruncate && rollback.voidFrom <= this.head!.sequence) await this.#rollBack(rollback.voidFrom);
        if (!this.#failure) this.#followHead();
      }
    } catch (error) {
      throw (this.#failure ??= asStoreError(error, `roll back ${this.#store.directory}`));
    } finally {
      this.#rollback = undefined;
      await rollback.lock.release();
    }
  }

  /** Drops the drafts that are not durable yet, finishes or stops background compaction, and unlocks. */
  close(): Promise<void> {
    return (this.#closing ??= this.#close());
  }

  async #close(): Promise<void> {
    const isSound = !this.#failure;
    this.#failure ??= new AldbaranError('CLOSED', 'The store is closed');
    await this.#dropDrafts(this.#failure);
    await this.#rollback?.lock.release();
    await this.#retainer.close(isSound);
    this.chain.close();
    await this.#store.unlock();
  }
}
