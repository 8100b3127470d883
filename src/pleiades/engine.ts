// Puts the store's operations in order, and keeps what they add up to: versions, counters and failure.
import { AldbaranError } from '../errors.js';
import type { Commit } from '../results.js';
import type { FileLayer } from '../snapshot/directory/file-layer.js';
import { PAGE_BYTES } from '../snapshot/format/pages.js';
import type { Resumption, StoredCommit } from '../snapshot/writer/resumption.js';
import { SnapshotWriter } from '../snapshot/writer/writer.js';
import type { WriteIndex } from '../writes/write-index.js';
import { type Changes, Forest } from './forest.js';
import { Cadence } from './history/cadence.js';
import { type Journalled, Recorder } from './history/recorder.js';
import { replayCommits } from './history/replay.js';
import { StoredValues } from './history/stored-values.js';
import type { Settings } from './options.js';
import { Reach } from './reach.js';
import { Reads } from './reading/reads.js';
import { runNow, Sequencer, type Step } from './sequencer.js';
import { type Chunk, countRows, releaseAll } from './staging/chunk.js';
import { ChunkPool } from './staging/pool.js';
import { Stager } from './staging/stager.js';
import { Vitals } from './vitals.js';

export class Engine {
  readonly settings: Settings;
  readonly forest: Forest;
  readonly reads: Reads;
  readonly pool = new ChunkPool();
  readonly counts = { commits: 0, writes: 0, pendingCommits: 0 };
  readonly vitals = new Vitals();
  recorder: Recorder | undefined;
  /** The last commit that has resolved. */
  latest: Commit | undefined;
  /** The version of the last commit that was called. */
  lastVersion: number | undefined;
  /** Counts the commits, views and rollbacks that were begun, each on the strength of `lastVersion`. */
  dependentCount = 0;
  readonly #sequencer = new Sequencer();
  readonly #cadence: Cadence;
  readonly #reach: Reach;
  #failure: Error | undefined;
  #closing: Promise<void> | undefined;

  private constructor(settings: Settings) {
    this.settings = settings;
    this.forest = new Forest(settings);
    this.reads = new Reads(this.forest.leaves, (work) => this.alone(work));
    if (settings.keepValues) this.reads.takeValuesFrom(this.forest.leaves);
    this.#reach = new Reach(settings.rollbackDepth);
    // A failure shows in the next commit or snapshot.
    this.#cadence = new Cadence(settings, (withTree) => void this.#endFile(withTree).catch(() => {}));
  }

  static async open(settings: Settings, files: FileLayer | undefined): Promise<Engine> {
    const engine = new Engine(settings);
    try {
      if (settings.directory !== undefined) await engine.#resume(settings.directory, files);
      await engine.forest.ready();
      return engine;
    } catch (error) {
      await engine.#release();
      throw error;
    }
  }

  async #resume(directory: string, files: FileLayer | undefined): Promise<void> {
    const { suite, retain, maxBacklogBytes } = this.settings;
    const { addon } = this.forest.hashing;
    const isAligned = addon && ((bytes: Uint8Array): boolean => addon.misalignment(bytes) % PAGE_BYTES === 0);
    const writer = await SnapshotWriter.open(directory, suite, { files, isAligned, retain });
    this.recorder = new Recorder(directory, writer, this.forest, maxBacklogBytes);
    if (!this.settings.keepValues) this.reads.takeValuesFrom(new StoredValues(this.forest.leaves, this.recorder));
    const resumption = writer.resumption();
    await this.#goTo(this.recorder, resumption);
    this.#cadence.resume(resumption.commits);
    this.latest = writer.head && { version: writer.head.version, root: writer.head.root };
    this.lastVersion = writer.head?.version;
  }

  /** A stager whose full chunks are hashed at once, ahead of their commit. */
  newStager(): Stager {
    const { hashing, shards } = this.forest;
    return new Stager(
      this.pool,
      hashing.addon,
      (chunks) => shards.prepare(chunks),
      (chunks) => this.releaseInTurn(chunks),
    );
  }

  checkOpen(): void {
    if (this.#closing) throw new AldbaranError('CLOSED', 'the store is closed');
    const failure = this.#failure ?? this.forest.shards.failure;
    if (failure) throw failure;
  }

  /** Whether a failure has ended its commits for good. */
  get isStopped(): boolean {
    return Boolean(this.#failure ?? this.recorder?.failure ?? (!this.#closing && this.forest.shards.failure));
  }

  checkWritable(): void {
    this.checkOpen();
    if (this.recorder?.failure) throw this.recorder.failure;
  }

  /** `version` is above `lastVersion`. The chunks are released afterwards. `index` is of their rows. */
  commit(chunks: Chunk[], version: number, index?: WriteIndex): Promise<Commit> {
    const previous = this.lastVersion;
    this.lastVersion = version;
    this.dependentCount++;
    this.counts.pendingCommits++;
    const noteResolved = this.vitals.beginCommit(this.recorder !== undefined);
    const step = this.#commitStep(chunks, version, this.#reach.add(version, this.recorder?.writer));
    const writeCount = countRows(chunks);
    const rowBytes = chunks.reduce((sum, chunk) => sum + chunk.byteLength, 0);
    this.reads.beginCommit(chunks, index);
    const committed = this.#sequencer.run({
      ...step,
      obstacle: () => this.recorder?.backlog.obstacle() ?? this.recorder?.writer.obstacle(rowBytes),
      finish: (started) => {
        this.latest = step.finish(started);
        this.reads.endCommit();
        noteResolved();
        this.counts.commits++;
        this.counts.writes += writeCount;
        return { version, root: this.latest.root.slice() };
      },
      fail: (error) => (this.reads.endCommit(), step.fail?.(error)),
    });
    if (this.recorder) this.#cadence.noteCommit(version, previous, writeCount, rowBytes);
    return committed.finally(() => this.counts.pendingCommits--);
  }

  #commitStep(chunks: Chunk[], version: number, undoAfter?: number, stored?: StoredCommit): Step<Changes, Commit> {
    const { recorder } = this;
    let journalled: Journalled | undefined;
    let hasBegun = false;
    return {
      start: () => {
        if (recorder?.failure) throw recorder.failure;
        hasBegun = true;
        journalled = recorder?.beginCommit(chunks, version, stored?.isKept ? stored.commit : undefined);
        const runs = journalled?.runs ?? chunks.map((chunk) => ({ chunk, version, journalOffset: 0 }));
        return this.forest.commit(runs, version, undoAfter, journalled?.target);
      },
      finish: (changes) => {
        this.#checkHealthy();
        const commit = { version, root: this.forest.fold(changes) };
        journalled?.record(commit, changes);
        releaseAll(chunks);
        return commit;
      },
      fail: (error) => (journalled?.abandon(), hasBegun ? this.#fail(error) : releaseAll(chunks)),
    };
  }

  snapshot(): Promise<void> {
    return this.#makeDurable('snapshot');
  }

  flush(): Promise<void> {
    return this.#makeDurable('flush');
  }

  async #makeDurable(call: 'snapshot' | 'flush'): Promise<void> {
    this.checkWritable();
    if (!this.recorder) throw new AldbaranError('NO_DIRECTORY', `${call}() needs a store opened with a directory`);
    await this.#endFile(call === 'snapshot');
  }

  async #endFile(withTree: boolean): Promise<void> {
    this.#cadence.restart(withTree);
    const noteDurable = this.vitals.beginFile();
    if (this.recorder) await (await this.#sequencer.run(this.#fileStep(this.recorder, withTree))).durable;
    noteDurable();
  }

  #fileStep(recorder: Recorder, withTree: boolean): ReturnType<Recorder['fileStep']> {
    const step = recorder.fileStep(withTree, () => this.#checkHealthy());
    return { ...step, fail: (error) => (step.fail?.(error), this.#fail(error)) };
  }

  /** Runs `work` after every earlier operation and before any later one. */
  alone<Result>(work: () => Promise<Result>): Promise<Result> {
    return this.#sequencer.alone(() => (this.#checkHealthy(), work()));
  }

  /** Frees what an earlier operation may still be using. */
  inTurn(free: () => void): void {
    void this.#sequencer.idle.then(free);
  }

  releaseInTurn(chunks: Chunk[]): void {
    if (chunks.length > 0) this.inTurn(() => releaseAll(chunks));
  }

  /** Throws at once if the version is out of reach. Commits called from now on follow `version`. */
  rollback(version: number): Promise<Commit> {
    const { recorder, lastVersion } = this;
    this.#reach.check(version, lastVersion, recorder?.writer);
    this.#reach.beginRollback(version);
    this.#cadence.restart(true);
    this.lastVersion = version;
    const dependentCount = ++this.dependentCount;
    if (version !== lastVersion) this.reads.rollbackCount++;
    const noteDurable = this.vitals.beginFile();
    return this.alone(async () => {
      try {
        // Nothing is undone, but a rollback leaves what it keeps durable.
        if (version === lastVersion) await (recorder && this.#snapshotNow(recorder));
        else this.latest = { version, root: await (recorder ? this.#rewind(recorder, version) : this.#undo(version)) };
        noteDurable();
        return { version, root: this.forest.top.root() };
      } catch (error) {
        // A compaction may drop the version after the call. Nothing has changed then, unless a later block counts on it.
        const isRefusal = (error as AldbaranError).code === 'UNKNOWN_VERSION';
        if (isRefusal && dependentCount === this.dependentCount) this.lastVersion = lastVersion;
        else this.#fail(error as Error);
        throw error;
      } finally {
        this.#reach.endRollback();
        if (version !== lastVersion) this.reads.rollbackCount--;
      }
    });
  }

  async #undo(version: number): Promise<Uint8Array> {
    return this.forest.fold(
      await this.forest.change(this.forest.shards.started, (shard) => shard.call('undo', version)),
    );
  }

  async #rewind(recorder: Recorder, version: number): Promise<Uint8Array> {
    await this.#snapshotNow(recorder);
    const rollback = await recorder.writer.beginRollback(version);
    try {
      await this.#goTo(recorder, rollback);
      await this.#snapshotNow(recorder);
      await rollback.complete();
    } catch (error) {
      await rollback.abandon().catch(() => {});
      throw error;
    }
    return this.forest.top.root();
  }

  /** The tree has no unsaved change. */
  async #goTo(recorder: Recorder, { base, commits }: Resumption): Promise<void> {
    await recorder.restore(base);
    await replayCommits(recorder, commits, this.newStager(), (chunks, stored) =>
      this.#commitStep(chunks, stored.commit.version, undefined, stored),
    );
  }

  async #snapshotNow(recorder: Recorder): Promise<void> {
    await (
      await runNow(this.#fileStep(recorder, true))
    ).durable;
  }

  /** Waits for the work under way and makes it durable. Rejects if it could not. */
  close(): Promise<void> {
    return (this.#closing ??= this.#close());
  }

  async #close(): Promise<void> {
    try {
      await this.#endFile(true).catch(() => {});
      await this.recorder?.durable.catch(() => {});
      await this.#sequencer.idle;
      const failure = this.recorder?.failure ?? this.#failure ?? this.forest.shards.failure;
      if (this.recorder && failure && this.recorder.writer.head?.version !== this.latest?.version) throw failure;
    } finally {
      await this.#release();
    }
  }

  async #release(): Promise<void> {
    this.forest.leaves.close();
    await this.forest.shards.stop(new AldbaranError('CLOSED', 'the store is closed'));
    await this.recorder?.writer.close();
    this.pool.clear();
  }

  #checkHealthy(): void {
    if (this.#failure) throw this.#failure;
  }

  /** Some shards may have half of a change, so no later answer could be trusted. */
  #fail(error: Error): void {
    this.#failure ??= error;
    this.forest.leaves.close();
    void this.forest.shards.stop(error);
  }
}
