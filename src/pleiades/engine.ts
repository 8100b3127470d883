// Puts the store's commits, files and rollbacks in order, and keeps what they add up to: the newest state, versions,
// counters and failure. A commit is *called*, then *starts* once nothing holds it back, and *finishes* with its root.
import { AldbaranError } from '../errors.js';
import type { Commit } from '../results.js';
import { type Deferred, defer } from '../runtime/promises.js';
import type { FileLayer } from '../snapshot/directory/file-layer.js';
import { PAGE_BYTES } from '../snapshot/format/pages.js';
import type { Resumption, StoredCommit } from '../snapshot/writer/resumption.js';
import { SnapshotWriter } from '../snapshot/writer/writer.js';
import { WriteIndex } from '../writes/write-index.js';
import { type Changes, Forest } from './forest.js';
import { type HeldState, Pins, releaseHeld } from './held.js';
import { Cadence } from './history/cadence.js';
import { type Journalled, type Recorded, Recorder } from './history/recorder.js';
import { replayCommits } from './history/replay.js';
import { StoredValues } from './history/stored-values.js';
import type { Settings } from './options.js';
import { Reach } from './reach.js';
import { JsLeafSource } from './reading/js-leaves.js';
import type { LeafSource, Leaves } from './reading/leaves.js';
import { NativeLeafSource } from './reading/native-leaves.js';
import { NewestLeaves } from './reading/newest.js';
import { runNow, Sequencer, type Step } from './sequencer.js';
import { type Tray, countRows, pagesOf, releaseAll } from './staging/tray.js';
import { TrayPool } from './staging/pool.js';
import { Stager } from './staging/stager.js';
import type { State } from './state.js';
import { Vitals } from './vitals.js';

/** Under a smaller `maxMemoryBytes`, uncommitted writes may still take this much. */
const MIN_STAGING_BYTES = 2 ** 30;

/** A commit or a rollback that has been called. */
interface Called {
  trays: Tray[];
  version: number;
  /** The state after it, which it holds, if that was wanted before it started. */
  state?: State;
  leaves?: Leaves;
}

/** What a view knows of the block that it commits. */
export interface Prepared {
  /** Its state, which the commit then holds. */
  state: State | undefined;
  /** Of its rows. Without one, reads wait for the state. */
  index: WriteIndex | undefined;
}

export class Engine implements Recorded {
  readonly settings: Settings;
  readonly forest: Forest;
  readonly leafSource: LeafSource;
  readonly newest: NewestLeaves;
  readonly pool: TrayPool;
  readonly pins: Pins;
  readonly counts = { commits: 0, writes: 0, pendingCommits: 0 };
  readonly vitals = new Vitals();
  recorder: Recorder | undefined;
  /** The state of the newest commit that has started. */
  head: State;
  /** These two are of the last commit that has finished. */
  latest: Commit | undefined;
  keyCount = 0;
  /** The version of the last commit that was called. */
  lastVersion: number | undefined;
  /** Counts the commits, views and rollbacks that were begun, each on the strength of `lastVersion`. */
  dependentCount = 0;
  /** Some shards may have half of a change, so no later answer could be trusted. */
  failure: Error | undefined;
  readonly #sequencer = new Sequencer();
  readonly #cadence: Cadence;
  readonly #reach: Reach;
  readonly #unstarted: Called[] = [];
  /** Without a directory, the last commits, for `rollbackDepth`. */
  readonly #undoable: HeldState[] = [];
  #useCount = 0;
  #unused: Deferred<void> | undefined;
  #closing: Promise<void> | undefined;

  private constructor(settings: Settings) {
    const forest = (this.forest = new Forest(settings));
    this.settings = settings;
    this.head = forest.emptyState();
    this.leafSource = forest.tree ? new NativeLeafSource(forest, settings) : new JsLeafSource(settings);
    this.newest = new NewestLeaves(this.leafSource.ofCommit(this.head), (read) => this.#alone(async () => read()));
    if (settings.keepValues) this.newest.values = 'kept';
    const maxStagedBytes = Math.max(settings.maxMemoryBytes, MIN_STAGING_BYTES);
    this.pool = new TrayPool(forest.hashing.addon, maxStagedBytes, (trayId) => forest.shards.forget(trayId));
    this.pins = new Pins(settings.maxPinnedBytes);
    this.#reach = new Reach(settings.rollbackDepth);
    // A failure shows in the next commit or snapshot.
    this.#cadence = new Cadence(settings, (withTree) => void this.#endFile(withTree).catch(() => {}));
  }

  static async open(settings: Settings, files: FileLayer | undefined): Promise<Engine> {
    const engine = new Engine(settings);
    try {
      const ready = engine.forest.shards.ready();
      ready.catch(() => {});
      if (settings.directory !== undefined) await engine.#resume(settings.directory, files);
      await ready;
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
    this.recorder = new Recorder(directory, writer, this, maxBacklogBytes);
    this.newest.values ??= new StoredValues(this.recorder);
    const resumption = writer.resumption();
    await this.#goTo(this.recorder, resumption);
    this.newest.moveTo(this.leafSource.ofCommit(this.head));
    this.#cadence.resume(resumption.commits);
    this.latest = writer.head && { version: writer.head.version, root: writer.head.root };
    this.lastVersion = writer.head?.version;
  }

  /** A stager whose full trays are hashed at once, ahead of their commit. */
  newStager(): Stager {
    const { hashing, shards } = this.forest;
    return new Stager(this.pool, hashing.addon, (trays) => shards.prepare(trays));
  }

  checkHealthy(): void {
    if (this.failure) throw this.failure;
  }

  checkOpen(): void {
    if (this.#closing) throw new AldbaranError('CLOSED', 'the store is closed');
    const failure = this.failure ?? this.forest.shards.failure;
    if (failure) throw failure;
  }

  checkWritable(): void {
    this.checkOpen();
    if (this.recorder?.failure) throw this.recorder.failure;
  }

  /** Whether a failure has ended its commits for good. */
  get isStopped(): boolean {
    return Boolean(this.failure ?? this.recorder?.failure ?? (!this.#closing && this.forest.shards.failure));
  }

  /** Whether every commit and rollback that was called has finished. */
  get isSettled(): boolean {
    return !this.newest.unfinished && !this.newest.afterRollback && this.#unstarted.length === 0;
  }

  /** The state after the last commit called. It is built now if its commit is held back. */
  lastState(): State {
    const unstarted = this.#unstarted;
    const known = unstarted.findLastIndex(({ state }) => state);
    let state = known < 0 ? this.head : unstarted[known].state!;
    for (let i = known + 1; i < unstarted.length; i++) {
      state = unstarted[i].state = this.forest.speculate(state, unstarted[i].trays, unstarted[i].version);
    }
    return state;
  }

  /** Holds a state for a call that is under way, and that `close` waits for. */
  beginUse(state: State): void {
    state.hold();
    this.#useCount++;
  }

  endUse(state: State): void {
    state.release();
    if (--this.#useCount === 0) this.#unused?.resolve();
  }

  /** Runs `work` once every earlier operation has finished, and before any later one does. */
  inTurn<Result>(work: () => Result): Promise<Result> {
    return this.#sequencer.run({ start: async () => {}, finish: () => (this.checkHealthy(), work()) });
  }

  /** Hands `keep` the state of the last commit called, once that has finished. It is then `keep`'s to release. */
  holdLast<Result>(keep: (held: HeldState) => Result): Promise<Result> {
    let state: State;
    return this.#sequencer.run({
      start: async () => void (state = this.head.hold()),
      finish: () => {
        this.checkHealthy();
        const version = this.latest?.version ?? 0;
        return keep({ version, state, leaves: this.leafSource.ofHeld(state) });
      },
    });
  }

  /** `version` is above `lastVersion`. The trays are released afterwards. */
  commit(trays: Tray[], version: number, prepared?: Prepared): Promise<Commit> {
    const { recorder, newest, settings } = this;
    const previous = this.lastVersion;
    this.lastVersion = version;
    this.dependentCount++;
    this.counts.pendingCommits++;
    this.#reach.add(version, recorder?.writer);
    const noteResolved = this.vitals.beginCommit(recorder !== undefined);
    const writeCount = countRows(trays);
    const rowBytes = trays.reduce((sum, tray) => sum + tray.byteLength, 0);
    const called: Called = { trays, version, state: prepared?.state };
    const index = prepared ? prepared.index?.moveTo(pagesOf(trays)) : new WriteIndex(pagesOf(trays));
    const leavesNow = (): Leaves => (called.leaves ??= this.leafSource.ofCommit(called.state ?? this.head));
    newest.noteCalled(trays, index, index ? undefined : leavesNow);
    this.#unstarted.push(called);
    const step = this.#commitStep(called);
    let undoable: State | undefined;
    const committed = this.#sequencer.run({
      obstacle: () => recorder?.obstacle(writeCount, rowBytes),
      start: () => {
        this.#unstarted.shift();
        const started = step.start();
        newest.noteStarted(leavesNow());
        if (settings.rollbackDepth > 0) undoable = this.head.hold();
        return started;
      },
      finish: (changes) => {
        this.latest = step.finish(changes);
        newest.noteEnded(called.leaves);
        if (undoable) this.#keepUndoable({ version, state: undoable, leaves: this.leafSource.ofHeld(undoable) });
        this.pins.noteCommit(writeCount, rowBytes, this.keyCount);
        recorder?.forgetBefore(this.pins.oldestVersion ?? version);
        noteResolved();
        this.counts.commits++;
        this.counts.writes += writeCount;
        return { version, root: this.latest.root.slice() };
      },
      fail: (error) => (newest.noteEnded(undefined), step.fail?.(error)),
    });
    if (recorder) this.#cadence.noteCommit(version, previous, writeCount, rowBytes);
    return committed.finally(() => this.counts.pendingCommits--);
  }

  #commitStep(called: Called, stored?: StoredCommit): Step<Changes, Commit> {
    const { recorder } = this;
    const { trays, version } = called;
    let journalled: Journalled | undefined;
    let hasBegun = false;
    return {
      start: () => {
        const failure = this.failure ?? recorder?.failure;
        if (failure) throw failure;
        hasBegun = true;
        journalled = recorder?.beginCommit(trays, version, stored?.isKept ? stored.commit : undefined);
        const { state, changes } = this.forest.commit(this.head, trays, version, journalled?.target, called.state);
        this.head = called.state = state;
        return changes;
      },
      finish: (changes) => {
        this.checkHealthy();
        const commit = { version, root: this.#learn(called.state!, changes) };
        journalled?.record(commit, changes);
        releaseAll(trays);
        return commit;
      },
      fail: (error) => {
        journalled?.abandon();
        releaseAll(trays);
        if (hasBegun) this.#fail(error);
      },
    };
  }

  /** Returns the root. */
  #learn(state: State, changes: Changes): Uint8Array {
    this.leafSource.learnWritten?.(changes.map(({ news }) => news));
    this.keyCount = state.keyCount;
    return state.top!.root;
  }

  #keepUndoable(held: HeldState): void {
    if (this.#undoable.push(held) > this.settings.rollbackDepth + 1) releaseHeld(this.#undoable.shift()!);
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
    if (this.recorder) await this.#fileOnDisk(this.recorder, withTree, (step) => this.#sequencer.run(step));
    noteDurable();
  }

  /** Rejects if the file lacks a commit or the tree, as it may after a failure. */
  async #fileOnDisk(recorder: Recorder, withTree: boolean, run = runNow): Promise<void> {
    const step = recorder.fileStep(withTree);
    const { durable, failure } = await run({ ...step, finish: () => ({ ...step.finish(), failure: this.failure }) });
    const hasTree = await durable;
    if (failure || (withTree && !hasTree)) throw failure ?? recorder.failure;
  }

  #alone<Result>(work: () => Promise<Result>): Promise<Result> {
    return this.#sequencer.alone(() => (this.checkHealthy(), work()));
  }

  /** Throws at once if the version is out of reach. Commits called from now on follow `version`. */
  rollback(version: number): Promise<Commit> {
    const { recorder, lastVersion, forest } = this;
    this.#reach.check(version, lastVersion, recorder?.writer);
    this.#reach.beginRollback(version);
    this.#cadence.restart(true);
    this.lastVersion = version;
    const dependentCount = ++this.dependentCount;
    const noteDurable = this.vitals.beginFile();
    const landing = version === lastVersion ? undefined : forest.futureState();
    if (landing) {
      this.#unstarted.push({ trays: [], version, state: landing });
      this.newest.beginRollback();
    }
    return this.#sequencer.alone(async () => {
      try {
        this.checkHealthy();
        // Even if nothing is undone, a rollback leaves what it keeps durable.
        if (recorder) await this.#snapshotNow(recorder);
        if (landing) await (recorder ? this.#rewind(recorder, version) : this.#undo(version));
        noteDurable();
        this.latest = { version, root: this.head.top!.root };
        return { version, root: this.latest.root.slice() };
      } catch (error) {
        // A compaction may drop the version after the call. Nothing has changed then, unless a later block counts on it.
        const isRefusal = (error as AldbaranError).code === 'UNKNOWN_VERSION';
        if (isRefusal && dependentCount === this.dependentCount) this.lastVersion = lastVersion;
        else this.#fail(error as Error);
        throw error;
      } finally {
        this.#reach.endRollback();
        if (landing) await this.#land(landing);
      }
    });
  }

  /** Gives the state that views were built on meanwhile the contents that the rollback has left. */
  async #land(landing: State): Promise<void> {
    this.#unstarted.shift();
    this.forest.fill(landing, this.head);
    this.head = landing;
    await landing.built.catch((error: Error) => this.#fail(error));
    this.newest.moveTo(this.leafSource.ofCommit(landing));
    this.newest.endRollback();
  }

  #undo(version: number): void {
    this.pins.noteRollback(version);
    while (this.#undoable.at(-1)!.version > version) releaseHeld(this.#undoable.pop()!);
    const { state, leaves } = this.#undoable.at(-1)!;
    this.leafSource.revertTo?.(leaves);
    this.head.release();
    this.head = state.hold();
    this.keyCount = state.keyCount;
  }

  async #rewind(recorder: Recorder, version: number): Promise<void> {
    const rollback = await recorder.writer.beginRollback(version);
    try {
      this.pins.noteRollback(version);
      await this.#goTo(recorder, rollback);
      await this.#snapshotNow(recorder);
      await rollback.complete();
    } catch (error) {
      await rollback.abandon().catch(() => {});
      throw error;
    }
  }

  /** The tree has no unsaved change. */
  async #goTo(recorder: Recorder, { base, commits }: Resumption): Promise<void> {
    const { state, changes } = recorder.restore(base);
    this.head = state;
    const root = this.#learn(state, await changes);
    if (base) recorder.checkRoot(base, root);
    await replayCommits(recorder, commits, this.newStager(), (trays, stored) =>
      this.#commitStep({ trays, version: stored.commit.version }, stored),
    );
  }

  /** Nothing else is under way, but perhaps an earlier snapshot. */
  async #snapshotNow(recorder: Recorder): Promise<void> {
    await recorder.durable;
    await this.#fileOnDisk(recorder, true);
  }

  /** Waits for the work under way and makes it durable. Rejects if it could not. */
  close(): Promise<void> {
    return (this.#closing ??= this.#close());
  }

  async #close(): Promise<void> {
    try {
      await this.#endFile(true).catch(() => {});
      await this.recorder?.settled;
      await this.#sequencer.idle;
      if (this.#useCount > 0) await (this.#unused = defer()).promise;
      const failure = this.recorder?.failure ?? this.failure ?? this.forest.shards.failure;
      if (this.recorder && failure && this.recorder.writer.head?.version !== this.latest?.version) throw failure;
    } finally {
      await this.#release();
    }
  }

  async #release(): Promise<void> {
    await this.forest.shards.stop(new AldbaranError('CLOSED', 'the store is closed'));
    this.forest.tree?.close();
    this.leafSource.close?.();
    await this.recorder?.writer.close();
    this.pool.clear();
  }

  /** The commits that have finished still get their file. */
  #fail(error: Error): void {
    if (this.failure) return;
    this.failure = error;
    if (!this.newest.afterRollback) this.#endFile(false).catch(() => {});
  }
}
