// The live tree as a source: its newest state, and the drafts of the views on it.
import { HASH_BYTES } from '../commitment/constants.js';
import { AldbaranError } from '../errors.js';
import type { ResolvedRange } from '../proof/build.js';
import type { Commit, Proved } from '../results.js';
import { rowsOf } from '../snapshot/format/rows.js';
import type { Base, Draft, Lineage, ProofSource, Value } from '../state/source.js';
import type { BlockWrite, SharedBatch } from '../state/types.js';
import type { View } from '../state/view.js';
import type { CheckedPacked } from '../writes/packed.js';
import { type Savepoint, WriteIndex } from '../writes/write-index.js';
import type { Engine } from './engine.js';
import { Layer } from './layer.js';
import { Proofs, type Speculation } from './proving/proofs.js';
import type { Overlay } from './reading/reads.js';
import type { Run } from './shard/tree.js';
import { openBatch } from './staging/producer.js';
import type { Stager } from './staging/stager.js';

/** A layer takes several hundred bytes a write. That of a larger view is kept only once another view needs it. */
const MAX_WRITES_OF_EAGER_LAYER = 2 ** 16;

/** Reads through the drafts' writes, if there are any. */
class LiveSource {
  readonly engine: Engine;
  protected readonly overlay: Overlay | undefined;

  constructor(engine: Engine, overlay: Overlay | undefined) {
    this.engine = engine;
    this.overlay = overlay;
  }

  getSync(key: Uint8Array): Value {
    return this.engine.reads.getSync(key, this.overlay);
  }

  hasSync(key: Uint8Array): boolean {
    return this.engine.reads.hasSync(key, this.overlay);
  }

  get(key: Uint8Array): Value | Promise<Value> {
    return this.engine.reads.get(key, this.overlay);
  }

  has(key: Uint8Array): boolean | Promise<boolean> {
    return this.engine.reads.has(key, this.overlay);
  }

  getMany(keys: readonly Uint8Array[]): Promise<Value[]> {
    return this.engine.reads.getMany(keys, this.overlay);
  }
}

/** The state after the last commit called. */
export class LiveBase extends LiveSource implements Base {
  readonly name = 'the newest version';
  readonly views = new Set<View>();
  readonly proofs: Proofs;
  /** The store's own uncommitted writes, which no read sees. */
  readonly stager: Stager;

  constructor(engine: Engine) {
    super(engine, undefined);
    this.proofs = new Proofs(engine);
    this.stager = engine.newStager();
  }

  get version(): number | undefined {
    return this.engine.lastVersion;
  }

  get root(): Uint8Array | undefined {
    const { lastVersion, latest, counts } = this.engine;
    const isSettled = counts.pendingCommits === 0 && latest?.version === lastVersion;
    return isSettled ? (latest?.root ?? new Uint8Array(HASH_BYTES)) : undefined;
  }

  get hash(): string {
    return this.engine.settings.suite.name;
  }

  get files(): Base['files'] {
    const { directory } = this.engine.settings;
    return directory === undefined ? undefined : { directory, flush: () => this.engine.flush() };
  }

  checkLive(): void {
    this.engine.checkOpen();
  }

  checkNothingStaged(action: string): void {
    const count = this.stager.writeCount;
    if (count === 0) return;
    throw new AldbaranError(
      'UNCOMMITTED_WRITES',
      `cannot ${action} while the store has ${count} uncommitted writes; commit() or discard() them first`,
    );
  }

  prove(key: Uint8Array): Promise<Proved> {
    return this.proofs.key(key);
  }

  proveMany(keys: readonly Uint8Array[]): Promise<Proved> {
    return this.proofs.many(keys);
  }

  proveRange(range: ResolvedRange): Promise<Proved> {
    return this.proofs.range(range);
  }

  draft(): Draft {
    return new LiveDraft(this, undefined);
  }
}

class LiveDraft extends LiveSource implements Draft {
  declare protected readonly overlay: Overlay;
  readonly #base: LiveBase;
  readonly #stager: Stager;
  /** Up to and with this draft's writes, at the versions that they have now. */
  #layer: Layer | undefined;
  #hasHadChild = false;

  constructor(base: LiveBase, below: Overlay | undefined) {
    const stager = base.engine.newStager();
    super(base.engine, { index: new WriteIndex(stager), below });
    this.#base = base;
    this.#stager = stager;
    base.engine.dependentCount++;
    base.engine.reads.noteView();
  }

  write(key: Uint8Array, value: Value): void {
    this.#stager.write(key, value);
    this.forgetHashes();
  }

  writePacked(writes: CheckedPacked): void {
    this.#stager.writePacked(writes);
    this.forgetHashes();
  }

  writeShared(batch: SharedBatch): void {
    const chunks = openBatch(batch);
    this.#stager.adopt(chunks);
    if (chunks.length > 0) this.forgetHashes();
  }

  savepoint(): Savepoint {
    return this.overlay.index.savepoint(this.#stager);
  }

  revertTo(savepoint: Savepoint): boolean {
    const hasUndone = this.overlay.index.revertTo(this.#stager, savepoint);
    if (hasUndone) this.forgetHashes();
    return hasUndone;
  }

  rows(): Iterable<BlockWrite> {
    const pages = this.#stager;
    return rowsOf(
      Array.from({ length: pages.pageCount }, (_, page) => pages.bytesOf(page).subarray(0, pages.lengthOf(page))),
    );
  }

  child(): Draft {
    this.#hasHadChild = true;
    return new LiveDraft(this.#base, this.overlay);
  }

  forgetHashes(): void {
    this.#layer?.drop();
    this.#layer = undefined;
  }

  async root(lineage: Lineage<LiveDraft>): Promise<Uint8Array> {
    if (!this.#layer || this.#layer.isDropped) {
      const hasRelatives = lineage.length > 1 || this.#hasHadChild;
      this.#makeLayer(lineage, hasRelatives || this.#stager.writeCount <= MAX_WRITES_OF_EAGER_LAYER);
    }
    return (await this.#layer!.top).root();
  }

  proofs(lineage: Lineage<LiveDraft>): ProofSource {
    const [{ proofs }, on] = [this.#base, this.#speculate(lineage)];
    return {
      prove: (key) => proofs.key(key, on),
      proveMany: (keys) => proofs.many(keys, on),
      proveRange: (range) => proofs.range(range, on),
    };
  }

  witness(lineage: Lineage<LiveDraft>): Promise<Uint8Array> {
    const parent = lineage.at(-2)?.draft;
    const runs = LiveDraft.#runsOf(lineage.slice(-1));
    return this.#base.proofs.witness(runs, parent && parent.#speculate(lineage.slice(0, -1)));
  }

  prepareCommit(): void {
    this.engine.checkWritable();
    this.#base.checkNothingStaged('commit a view');
    // This is what could run out of memory.
    this.#stager.peek();
  }

  commit(version: number): Promise<Commit> {
    this.forgetHashes();
    return this.engine.commit(this.#stager.seal(), version, this.overlay.index);
  }

  lieOnBase(): void {
    this.overlay.below = undefined;
  }

  free(): void {
    this.forgetHashes();
    this.engine.releaseInTurn(this.#stager.drop());
  }

  /** Proofs walk the draft's layer, so it has one that is kept. */
  #speculate(lineage: Lineage<LiveDraft>): Speculation {
    if (!this.#layer?.isKept || this.#layer.isDropped) this.#makeLayer(lineage, true);
    return { layer: this.#layer!, version: lineage.at(-1)!.version };
  }

  #makeLayer(lineage: Lineage<LiveDraft>, isKept: boolean): void {
    // The drafts beneath get a layer apart, which serves this one's siblings and its next root too.
    if (lineage.length > 1) LiveDraft.#layerOver(lineage.slice(0, -1), true);
    LiveDraft.#layerOver(lineage, isKept);
  }

  /** Gives the last draft a layer, on the nearest one beneath it, unless it has one that others can lie on. */
  static #layerOver(lineage: Lineage<LiveDraft>, isKept: boolean): void {
    const known = lineage.findLastIndex(({ draft }) => draft.#layer?.isKept && !draft.#layer.isDropped);
    if (known === lineage.length - 1) return;
    const { draft } = lineage[lineage.length - 1];
    const runs = LiveDraft.#runsOf(lineage.slice(known + 1));
    draft.forgetHashes();
    draft.#layer = new Layer(draft.engine, known < 0 ? undefined : lineage[known].draft.#layer, runs, isKept);
  }

  static #runsOf(lineage: Lineage<LiveDraft>): Run[] {
    return lineage.flatMap(({ draft, version }) =>
      draft.#stager.peek().map((chunk) => ({ chunk, version, journalOffset: 0 })),
    );
  }
}
