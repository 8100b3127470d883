// The live tree's states, as the calling thread sees them: it has the shards build and release their partitions, and folds
// the top itself. Jobs run in the order that they are sent, so a state can be built on one that is not finished yet.
import type { AddonTree } from '../addon/tree.js';
import { settleAll } from '../runtime/promises.js';
import { Hashing } from './hashing.js';
import type { Settings } from './options.js';
import type { JournalTarget } from './shard/journal-part.js';
import type { Tickets } from './shard/progress.js';
import type { Changed } from './shard/shard.js';
import { type Part, Shards } from './shard/shards.js';
import type { RestoreJob, Saved } from './shard/storage.js';
import type { Block, Job } from './shard/tree.js';
import { type Tray, countRows, releaseAll } from './staging/tray.js';
import { State } from './state.js';
import { StateTop } from './state-top.js';

/** Each partition in use has a fixed cost, so under a smaller `maxMemoryBytes` the tree may still take this much. */
const MIN_TREE_BYTES = 2 ** 18;

/** A state's table of partitions. */
const STATE_BYTES = 2 ** 14;
/** A leaf, an inner node and their four hashes, as V8 lays them out. */
const JS_BYTES_PER_KEY = 1100;
/** More than the blocks that a write copies in a tree of any real size. */
const MAX_BYTES_PER_WRITE = 2 ** 12;
/** Releasing what a write replaced costs about this much less than the write did. */
const RELEASE_SPEEDUP = 4;

export type Changes = readonly Changed[];

export interface Committed {
  /** The caller holds it, in place of the head. */
  state: State;
  /** Resolves once the state is built too. */
  changes: Promise<Changes>;
}

export class Forest {
  readonly hashing: Hashing;
  readonly shards: Shards;
  /** Undefined on the JS back end. */
  readonly tree: AddonTree | undefined;
  #lastId = 0;
  #statesBytes = 0;
  #viewBytes = 0;
  /** Counts the jobs that note where the files have nodes or rows. A state built before one may lack those notes. */
  #placeChanges = 0;
  readonly #unheld: State[] = [];
  readonly #unsent: (() => void)[] = [];

  constructor(settings: Settings) {
    const { suite, kernel, directory, keepValues, hugePages, prefetch, maxMemoryBytes } = settings;
    this.hashing = new Hashing(suite, kernel);
    const { addon } = this.hashing;
    const maxBytes = Math.max(maxMemoryBytes, MIN_TREE_BYTES);
    this.tree = addon && new addon.Tree(directory !== undefined, keepValues, hugePages, prefetch, maxBytes);
    this.shards = new Shards(settings, this.tree?.id());
  }

  /** A number that no state or other name has. */
  newName(): number {
    return ++this.#lastId;
  }

  /** What all the states hold, where the newest has this many keys. */
  memoryBytes(keyCount: number): number {
    return this.#statesBytes + (this.tree ? Math.max(0, this.tree.liveBytes()) : keyCount * JS_BYTES_PER_KEY);
  }

  emptyState(): State {
    const state = this.#newState(true);
    state.tickets = [];
    this.#finish(state, new StateTop(), 0);
    return state;
  }

  /** A state that `fill` is going to give its contents. Others can be built on it meanwhile. */
  futureState(): State {
    return this.#newState(false);
  }

  /** Makes a future state a copy of `base`, whose hold it takes. */
  fill(state: State, base: State): void {
    this.#build(state, base, [], { version: 0 }, base.surrender());
    this.#sendFollowers(state);
  }

  /**
   * The state after a block that may never be committed. `isIncrement` if `base` has the block's first writes.
   * The caller holds it.
   */
  speculate(base: State, trays: readonly Tray[], version: number, isIncrement = false): State {
    if (trays.length === 0) return base.hold();
    const state = this.#newState(false);
    state.viewBytes = trays.reduce((sum, tray) => sum + tray.byteLength + tray.rowCount * MAX_BYTES_PER_WRITE, 0);
    this.tree?.setViewBytes((this.#viewBytes += state.viewBytes));
    base.hold();
    for (const tray of trays) tray.hold();
    this.#after(base, () => {
      this.#build(state, base, trays, { version, isIncrement, viewBytes: state.viewBytes }, false);
      if (isIncrement) state.placesSeen = base.placesSeen;
      state.isStepwise = isIncrement;
      releaseAll(trays);
      base.release();
      this.#unsent.push(...state.followers.splice(0));
    });
    return state;
  }

  /** Commits a block on `head`, whose hold it takes. `built` is the block's state, if it has one already. */
  commit(head: State, trays: readonly Tray[], version: number, journal?: JournalTarget, built?: State): Committed {
    if (trays.length === 0) {
      built?.release();
      return { state: head, changes: head.built.then(() => []) };
    }
    built?.built.then(
      () => this.#endView(built),
      () => {},
    );
    const block = { version, journal, isCommit: true };
    head.weight = countRows(trays);
    if (!built) {
      const state = this.#newState(false);
      const changes = this.#build(state, head, trays, block, head.surrender());
      return { state, changes: state.built.then(() => changes) };
    }
    // Natively, and without files, a state that is built lacks nothing.
    if (this.tree && !journal) {
      head.release();
      return { state: built, changes: built.built.then(() => []) };
    }
    const inherits = built.placesSeen !== this.#placeChanges++;
    const { changes, tickets } = this.#run(built, head, head.surrender(), trays, (part, job, trayIds) =>
      this.shards.run(part, 'adopt', job, { ...block, trayIds, inherits, isIncrement: built.isStepwise }),
    );
    built.placeTickets = tickets;
    return { state: built, changes: built.built.then(() => changes) };
  }

  /** The state that the moves lead to from `head`, whose hold it takes. */
  restore(head: State, directory: string, { moves, ...restore }: RestoreJob): Committed {
    const state = this.#newState(false);
    const parts = this.shards.partsFor(moves.map(({ partition }) => partition));
    const send = (part: Part, job: Job): Promise<Changed> => {
      const own = moves.filter(({ partition }) => partition >= part.first && partition < part.end);
      return this.shards.run(part, 'restore', job, directory, { ...restore, moves: own });
    };
    const changes = this.#fold(state, head, this.#run(state, head, head.surrender(), [], send, parts));
    return { state, changes: state.built.then(() => changes) };
  }

  /** Saves a part of a state, and passes its nodes' places on to `head`. With `releases`, the state then lacks that part. */
  save(part: Part, state: State, head: State, sequence: number, version: number, releases: boolean): Promise<Saved> {
    this.#placeChanges++;
    const job = { state: state.id, base: head.id, first: part.first, end: part.end, takesOver: releases };
    return this.shards.run(part, 'save', job, sequence, version);
  }

  /** A twin of the state, of which `save` may release parts. */
  copyOf(base: State): State {
    const state = this.futureState();
    this.fill(state, base.hold());
    return state;
  }

  #newState(isEmpty: boolean): State {
    const state = new State(this.newName(), this.#retire);
    this.tree?.addState(state.id, isEmpty);
    this.#statesBytes += STATE_BYTES;
    return state;
  }

  #after(state: State, send: () => void): void {
    if (state.tickets) send();
    else state.followers.push(send);
  }

  /** A loop and not recursion, as views nest to any depth. */
  #sendFollowers(state: State): void {
    const unsent = this.#unsent;
    unsent.push(...state.followers.splice(0));
    for (const send of unsent) send();
    unsent.length = 0;
  }

  #build(
    state: State,
    base: State,
    trays: readonly Tray[],
    block: Omit<Block, 'trayIds'>,
    takesOver: boolean,
  ): Promise<Changes> {
    state.weight = countRows(trays);
    state.placesSeen = this.#placeChanges;
    const sent = this.#run(state, base, takesOver, trays, (part, job, trayIds) =>
      this.shards.run(part, 'build', job, { ...block, trayIds }),
    );
    return this.#fold(state, base, sent);
  }

  /** Sends each part its job. Nothing is still running when the changes reject. */
  #run(
    state: State,
    base: State,
    takesOver: boolean,
    trays: readonly Tray[],
    send: (part: Part, job: Job, trayIds: number[]) => Promise<Changed>,
    given?: readonly Part[],
  ): { changes: Promise<Changes>; tickets: Tickets } {
    this.#releaseUnheld();
    const trayIds = this.shards.introduce(trays);
    const parts = given ?? this.shards.partsForRows(trays, this.hashing);
    for (const tray of trays) tray.hold();
    const replies = parts.flatMap((part) => {
      const job = { state: state.id, base: base.id, first: part.first, end: part.end, takesOver };
      return part.isUntouched ? (part.shard.postpone('share', job), []) : send(part, job, trayIds);
    });
    const changes = settleAll(replies)
      .finally(() => releaseAll(trays))
      .then(() => {
        if (takesOver) this.#forget(base);
        return Promise.all(replies);
      });
    changes.catch(() => {});
    return { changes, tickets: this.shards.ticketsOf(parts) };
  }

  #fold(
    state: State,
    base: State,
    { changes, tickets }: { changes: Promise<Changes>; tickets: Tickets },
  ): Promise<Changes> {
    state.tickets = tickets;
    // The base's failure is the cause of this one's.
    const folded = base.built
      .then(() => changes)
      .then((all) => {
        const lists = all.flatMap(({ roots }) => roots);
        const keyCount = all.reduce((sum, { addedKeys }) => sum + addedKeys, base.keyCount);
        this.#finish(state, base.top!.after(lists, this.hashing), keyCount);
      });
    folded.catch(state.outcome.reject);
    return changes;
  }

  #finish(state: State, top: StateTop, keyCount: number): void {
    state.top = top;
    state.keyCount = keyCount;
    this.#statesBytes += top.bytes;
    state.outcome.resolve();
  }

  /** States that end together, as the views of a block do, are released in one job. */
  readonly #retire = (state: State): void =>
    this.#after(state, () => {
      if (this.#unheld.push(state) === 1) queueMicrotask(() => this.#releaseUnheld());
    });

  #releaseUnheld(): void {
    const states = this.#unheld.splice(0);
    if (states.length === 0) return;
    const weight = states.reduce((sum, state) => sum + state.weight, 0) / RELEASE_SPEEDUP;
    const forget = (): void => states.forEach((state) => this.#forget(state));
    this.shards
      .release(
        states.map(({ id }) => id),
        weight,
      )
      .then(forget, () => {});
  }

  #endView(state: State): void {
    this.tree?.setViewBytes((this.#viewBytes -= state.viewBytes));
    state.viewBytes = 0;
  }

  /** Only once it is released. After a failure it keeps its name, so that closing the tree finds it. */
  #forget(state: State): void {
    this.#endView(state);
    this.tree?.forget(state.id);
    this.#statesBytes -= STATE_BYTES;
    state.built.then(
      () => (this.#statesBytes -= state.top!.bytes),
      () => {},
    );
  }
}
