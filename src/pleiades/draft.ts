// The writes of a view on the store or on a pin. They are staged as a block's are, and read through an index. They become a
// state only when something needs one: a root, a proof, or a worker.
import type { Commit } from '../results.js';
import { rowsOf } from '../snapshot/format/rows.js';
import type { Draft, Lineage, ProofSource, Value } from '../state/source.js';
import type { BlockWrite, SharedBatch, SharedState } from '../state/types.js';
import type { CheckedPacked } from '../writes/packed.js';
import { type Savepoint, WriteIndex } from '../writes/write-index.js';
import type { LiveBase, NewestBase } from './base.js';
import { Builds } from './builds.js';
import { type HeldState, releaseHeld } from './held.js';
import type { Leaves } from './reading/leaves.js';
import { type Overlay, Reads } from './reading/reads.js';
import { type Loan, lend } from './sharing/lend.js';
import { openBatch, tableRowsIn } from './staging/batch.js';
import { type Tray, releaseAll } from './staging/tray.js';
import type { Stager } from './staging/stager.js';
import type { State } from './state.js';

export class LiveDraft extends Reads implements Draft {
  protected readonly base: LiveBase;
  protected readonly stager: Stager;
  protected readonly builds: Builds;
  protected readonly overlay: Overlay & { index: WriteIndex };
  #parent: LiveDraft | undefined;
  /** As far as it is known. A wrong guess only wastes a state. */
  #version: number | undefined;
  /** How many writes it had after the last batch from a producer. Those are not indexed, but read from a state. */
  protected batchEnd = 0;
  /** That state, once a read has needed it. The index has the writes after it. */
  #floor: (HeldState & { writeCount: number }) | undefined;
  /** Oldest first. */
  readonly #loans: (Loan & { writeCount: number })[] = [];

  constructor(base: LiveBase, parent: LiveDraft | undefined) {
    const stager = base.engine.newStager();
    const overlay = { index: new WriteIndex(stager), below: parent?.overlay, leaves: undefined };
    super(base.ground, overlay);
    this.base = base;
    this.stager = stager;
    this.overlay = overlay;
    this.builds = new Builds(base.engine.forest, stager);
    this.#parent = parent;
    // Blocks are being executed on the store, so what is written now is likely to be read.
    if (base.engine.recorder && base.ground.values !== 'kept') base.engine.recorder.cachesJournal = true;
  }

  write(key: Uint8Array, value: Value): void {
    this.stager.write(key, value);
  }

  writePacked(writes: CheckedPacked): void {
    this.stager.writePacked(writes);
  }

  writeShared(batch: SharedBatch): Uint8Array[] {
    const trays = openBatch(batch);
    this.stager.adopt(trays);
    if (trays.length > 0 && this.base.engine.forest.tree && this.base.ground.values === 'kept') {
      this.batchEnd = this.stager.writeCount;
      this.overlay.leaves = () => this.#floorLeaves();
    }
    return tableRowsIn(trays);
  }

  savepoint(): Savepoint {
    return this.overlay.index.savepoint(this.stager);
  }

  revertTo(savepoint: Savepoint): boolean {
    if (!this.overlay.index.revertTo(this.stager, savepoint)) return false;
    this.#forgetAfter(this.stager.writeCount);
    return true;
  }

  rows(): Iterable<BlockWrite> {
    const pages = this.stager;
    return rowsOf(
      Array.from({ length: pages.pageCount }, (_, page) => pages.bytesOf(page).subarray(0, pages.lengthOf(page))),
    );
  }

  child(): Draft {
    return this.base.draftOn(this);
  }

  async root(lineage: Lineage<LiveDraft>): Promise<Uint8Array> {
    const { engine } = this.base;
    const state = this.#stateOf(lineage);
    engine.beginUse(state);
    await state.built.finally(() => engine.endUse(state));
    engine.checkHealthy();
    return state.top!.root.slice();
  }

  proofs(lineage: Lineage<LiveDraft>): ProofSource {
    const state = this.#stateOf(lineage);
    return this.base.proofs.of(() => state, lineage.at(-1)!.version);
  }

  witness(lineage: Lineage<LiveDraft>): Promise<Uint8Array> {
    return this.base.proofs.witness(this.stager.peek(), this.#stateOf(lineage.slice(0, -1)));
  }

  share(lineage: Lineage<LiveDraft>): SharedState {
    const { writeCount } = this.stager;
    const last = this.#loans.at(-1);
    if (last?.writeCount === writeCount && !last.handle.files) return last.handle;
    const trays = (): Tray[] => lineage.flatMap(({ draft }) => draft.stager.peek());
    const loan = lend(this.base, lineage.at(-1)!.version, () => this.#stateOf(lineage), trays);
    this.#loans.push({ ...loan, writeCount });
    return loan.handle;
  }

  lieOnBase(): void {
    this.#parent = this.overlay.below = undefined;
  }

  free(): void {
    this.#forgetAfter(-1);
    releaseAll(this.stager.drop());
  }

  /** Ends all that has more than this many of its writes. */
  #forgetAfter(writeCount: number): void {
    this.builds.dropAfter(writeCount);
    while (this.#loans.length > 0 && this.#loans.at(-1)!.writeCount > writeCount) this.#loans.pop()!.end();
    this.batchEnd = Math.min(this.batchEnd, Math.max(writeCount, 0));
    if (this.#floor && this.#floor.writeCount > writeCount) this.#dropFloor();
  }

  #dropFloor(): void {
    if (!this.#floor) return;
    releaseHeld(this.#floor);
    this.#floor = undefined;
    this.overlay.index.release();
  }

  #stateOf(lineage: Lineage<LiveDraft>): State {
    let state = this.base.state();
    for (const { draft, version } of lineage) state = draft.builds.on(state, (draft.#version = version));
    return state;
  }

  #floorLeaves(): Leaves | undefined {
    const { engine, ground } = this.base;
    // During a rollback there is no state to build on yet, and the index has to serve.
    if (this.batchEnd <= (this.#floor?.writeCount ?? 0) || ground.afterRollback) return this.#floor?.leaves;
    const drafts: LiveDraft[] = [this];
    for (const draft of drafts) if (draft.#parent) drafts.push(draft.#parent);
    let version = this.base.version ?? 0;
    const lineage = drafts.reverse().map((draft) => ({ draft, version: (version = draft.#version ?? version + 1) }));
    const state = this.#stateOf(lineage).hold();
    if (this.#floor) releaseHeld(this.#floor);
    this.#floor = { version, state, leaves: engine.leafSource.ofHeld(state), writeCount: this.stager.writeCount };
    this.overlay.index.skipTo(this.stager.end());
    // As when memory was short. The index can still serve.
    state.built.catch(() => {
      if (this.#floor?.state !== state) return;
      this.#dropFloor();
      this.batchEnd = 0;
    });
    return this.#floor.leaves;
  }
}

/** One on the store itself. */
export class CommittableDraft extends LiveDraft {
  declare protected readonly base: NewestBase;

  prepareCommit(): void {
    this.base.engine.checkWritable();
    this.base.checkNothingStaged('commit a view');
    // This is what could run out of memory.
    this.stager.peek();
  }

  commit(version: number): Promise<Commit> {
    const { engine, ground } = this.base;
    const hasBatches = this.batchEnd > 0;
    const state = this.builds.isEmpty && !hasBatches ? undefined : this.builds.on(engine.lastState(), version).hold();
    const isReadable = engine.forest.tree && ground.values === 'kept' && state?.tickets && (state.top || hasBatches);
    const trays = this.stager.seal();
    // With a floor, this also has the index start afresh.
    this.free();
    const { index } = this.overlay;
    if (isReadable) index.release();
    return engine.commit(trays, version, { state, index: isReadable ? undefined : index });
  }
}
