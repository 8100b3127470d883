import { pipelined } from '../runtime/pipelined.js';
import { checkNoOptions, extraFields, refuseFields } from '../commitment/extras.js';
import { checkKey, checkKeys } from '../commitment/guards.js';
import { AldbaranError } from '../errors.js';
import type { RangeOptions } from '../proof/build.js';
import type { Commit, Proved, VersionOption } from '../results.js';
import { type Savepoint, WriteIndex } from '../writes/write-index.js';
import type { Engine } from './engine.js';
import { checkReadExtras, rangeAt, type ReadState, WrittenFor } from './extras.js';
import { Layer } from './layer.js';
import type { Proofs, Speculation } from './proving/proofs.js';
import type { Overlay } from './reading/reads.js';
import type { Run } from './shard/tree.js';
import { checkPacked } from '../writes/packed.js';
import type { Stager } from './staging/stager.js';
import type { PackedWrites, View } from './types.js';
import { versionAfter, versionIn } from '../commitment/versions.js';

/** A layer takes several hundred bytes a write. That of a larger view is kept only once another view needs it. */
const MAX_WRITES_OF_EAGER_LAYER = 2 ** 16;

/** What a view needs of the store beneath it. */
export interface ViewHost {
  readonly engine: Engine;
  readonly proofs: Proofs;
  /** The views that lie directly on the store. */
  readonly views: Set<LiveView>;
  checkNothingStaged(action: string): void;
}

interface Block {
  view: LiveView;
  version: number;
}

export class LiveView implements View {
  readonly #engine: Engine;
  readonly #store: ViewHost;
  readonly #stager: Stager;
  readonly #writtenFor = new WrittenFor();
  readonly #children = new Set<LiveView>();
  /** Undefined for a view that lies on the store. */
  #parent: LiveView | undefined;
  #version: number | undefined;
  #overlay: Overlay | undefined;
  /** Up to and with this view's writes, at the versions that they have now. */
  #layer: Layer | undefined;
  #endReason: string | undefined;

  constructor(store: ViewHost, parent: LiveView | undefined, options: VersionOption) {
    this.#engine = store.engine;
    this.#store = store;
    this.#parent = parent;
    this.#stager = store.engine.newStager();
    this.#overlay = { index: new WriteIndex(this.#stager), below: parent && parent.#overlay };
    this.#settleVersions(versionIn('view', options));
    this.#siblings.add(this);
    store.engine.dependentCount++;
    store.engine.reads.noteView();
  }

  put(key: Uint8Array, value: Uint8Array): void {
    if (arguments.length > 2) return this.#writtenFor.write(this, 'put', arguments, 2);
    this.#checkLive();
    this.#stager.put(key, value);
    this.#noteChange();
  }

  delete(key: Uint8Array): void {
    if (arguments.length > 1) return this.#writtenFor.write(this, 'delete', arguments, 1);
    this.#checkLive();
    this.#stager.delete(key);
    this.#noteChange();
  }

  writePacked(writes: PackedWrites): void {
    if (arguments.length > 1) return this.#writtenFor.write(this, 'writePacked', arguments, 1);
    this.#checkLive();
    const checked = checkPacked(writes);
    this.#stager.writePacked(checked);
    if (checked.count > 0) this.#noteChange();
  }

  savepoint(): Savepoint {
    if (arguments.length > 0) checkNoOptions('savepoint', arguments, 0, 'it returns the mark for revertTo');
    return this.#checkLive().index.savepoint(this.#stager);
  }

  revertTo(savepoint: Savepoint): void {
    if (arguments.length > 1) checkNoOptions('revertTo', arguments, 1, 'the savepoint stays usable');
    if (this.#checkLive().index.revertTo(this.#stager, savepoint)) this.#noteChange();
  }

  async get(key: Uint8Array): Promise<Uint8Array | undefined> {
    if (arguments.length > 1) checkReadExtras('get', arguments, 1, this.#readState());
    const overlay = this.#checkLive();
    checkKey(key);
    return this.#engine.reads.get(key, overlay);
  }

  async has(key: Uint8Array): Promise<boolean> {
    if (arguments.length > 1) checkReadExtras('has', arguments, 1, this.#readState());
    const overlay = this.#checkLive();
    checkKey(key);
    return this.#engine.reads.has(key, overlay);
  }

  async getMany(keys: readonly Uint8Array[]): Promise<(Uint8Array | undefined)[]> {
    if (arguments.length > 1) checkReadExtras('getMany', arguments, 1, this.#readState());
    const overlay = this.#checkLive();
    checkKeys(keys);
    return this.#engine.reads.getMany(keys, overlay);
  }

  getSync(key: Uint8Array): Uint8Array | undefined {
    if (arguments.length > 1) checkReadExtras('getSync', arguments, 1, this.#readState());
    const overlay = this.#checkLive();
    checkKey(key);
    return this.#engine.reads.getSync(key, overlay);
  }

  hasSync(key: Uint8Array): boolean {
    if (arguments.length > 1) checkReadExtras('hasSync', arguments, 1, this.#readState());
    const overlay = this.#checkLive();
    checkKey(key);
    return this.#engine.reads.hasSync(key, overlay);
  }

  view(options: VersionOption = {}): View {
    this.#checkLive();
    return new LiveView(this.#store, this, options);
  }

  async root(options: VersionOption = {}): Promise<Uint8Array> {
    this.#checkLive();
    const blocks = this.#settleVersions(versionIn('root', options));
    if (!this.#layer || this.#layer.isDropped) {
      // The views beneath get a layer apart, which serves this one's siblings and its next root too.
      if (this.#parent) LiveView.#layerOver(blocks.slice(0, -1), true);
      const hasRelatives = this.#parent !== undefined || this.#children.size > 0;
      LiveView.#layerOver(blocks, hasRelatives || this.#stager.writeCount <= MAX_WRITES_OF_EAGER_LAYER);
    }
    return (await this.#layer!.top).root();
  }

  async prove(key: Uint8Array): Promise<Proved> {
    if (arguments.length > 1) checkReadExtras('prove', arguments, 1, this.#readState());
    checkKey(key);
    return this.#store.proofs.key(key, this.#speculate());
  }

  async proveMany(keys: readonly Uint8Array[]): Promise<Proved> {
    if (arguments.length > 1) checkReadExtras('proveMany', arguments, 1, this.#readState());
    checkKeys(keys);
    return this.#store.proofs.many(keys, this.#speculate());
  }

  async proveRange(range?: RangeOptions): Promise<Proved> {
    if (arguments.length > 1) checkReadExtras('proveRange', arguments, 1, this.#readState());
    return this.#store.proofs.range(
      rangeAt(range, () => this.#readState()),
      this.#speculate(),
    );
  }

  async witness(): Promise<Uint8Array> {
    // One witness serves every version of the block.
    const { version: _version, ...unknown } = extraFields('witness', arguments, 0);
    refuseFields('witness', unknown, "it covers the view's writes, and proveMany(keys) covers reads");
    this.#checkLive();
    const runs = LiveView.#runsOf(this.#settleVersions(undefined).slice(-1));
    return this.#store.proofs.witness(runs, this.#parent && this.#parent.#speculate());
  }

  commit(options: VersionOption = {}): Promise<Commit> {
    return pipelined(() => {
      checkNoOptions('commit', arguments, 1, "the store's snapshot() makes commits durable");
      return this.#commit(options);
    });
  }

  async #commit(options: VersionOption): Promise<Commit> {
    this.#checkLive();
    this.#engine.checkWritable();
    this.#store.checkNothingStaged('commit a view');
    const asked = versionIn('commit', options);
    if (asked !== undefined) this.#writtenFor.check(asked);
    const blocks = this.#settleVersions(asked);
    for (const { view, version } of blocks) view.#writtenFor.check(version);
    // This is what could run out of memory, so it is done for all before any is committed.
    for (const { view } of blocks) view.#stager.peek();
    const commits = await Promise.all(blocks.map(({ view, version }) => view.#commitOnStore(version)));
    return commits[commits.length - 1];
  }

  discard(): void {
    checkNoOptions('discard', arguments, 0, 'it drops the whole view');
    LiveView.outdate(this.#children, 'a view beneath it was discarded');
    this.#end('it was discarded');
  }

  /** Makes the views stale, and all above them. */
  static outdate(views: Iterable<LiveView>, reason: string): void {
    for (const view of LiveView.#withAllAbove(views)) view.#end(reason);
  }

  static #withAllAbove(views: Iterable<LiveView>): LiveView[] {
    // A loop and not recursion, as views nest to any depth.
    const all = [...views];
    for (const view of all) for (const child of view.#children) all.push(child);
    return all;
  }

  #end(reason: string): void {
    if (this.#endReason !== undefined) return;
    this.#endReason = reason;
    this.#siblings.delete(this);
    this.#overlay = undefined;
    this.#dropLayer();
    this.#engine.releaseInTurn(this.#stager.drop());
  }

  get #siblings(): Set<LiveView> {
    return this.#parent ? this.#parent.#children : this.#store.views;
  }

  #commitOnStore(version: number): Promise<Commit> {
    const { index } = this.#overlay!;
    const chunks = this.#stager.seal();
    this.#end(`it was committed as version ${version}`);
    LiveView.outdate(this.#store.views, `another view was committed as version ${version}`);
    for (const child of this.#children) {
      child.#parent = child.#overlay!.below = undefined;
      this.#store.views.add(child);
    }
    this.#children.clear();
    return this.#engine.commit(chunks, version, index);
  }

  #readState(): ReadState {
    this.#checkLive();
    const { version } = this.#settleVersions(undefined).at(-1)!;
    return { name: "the view's version", version, root: undefined, hash: this.#engine.settings.suite.name };
  }

  #checkLive(): Overlay {
    this.#engine.checkOpen();
    if (this.#overlay) return this.#overlay;
    throw new AldbaranError('STALE_VIEW', `this view is stale: ${this.#endReason}`);
  }

  #noteChange(): void {
    this.#dropLayer();
    if (this.#children.size > 0) LiveView.outdate(this.#children, 'a view beneath it was written to');
  }

  #dropLayer(): void {
    this.#layer?.drop();
    this.#layer = undefined;
  }

  /** Gives the last block's view a layer, on the nearest one beneath it, unless it has one that others can lie on. */
  static #layerOver(blocks: readonly Block[], isKept: boolean): void {
    const known = blocks.findLastIndex(({ view }) => view.#layer?.isKept && !view.#layer.isDropped);
    if (known === blocks.length - 1) return;
    const { view } = blocks[blocks.length - 1];
    const runs = LiveView.#runsOf(blocks.slice(known + 1));
    view.#dropLayer();
    view.#layer = new Layer(view.#engine, known < 0 ? undefined : blocks[known].view.#layer, runs, isKept);
  }

  /** This view, then each one beneath it. */
  #lineage(): LiveView[] {
    const views: LiveView[] = [this];
    for (const view of views) if (view.#parent) views.push(view.#parent);
    return views;
  }

  /** The blocks from the store up to this view. A version that is given stays the view's own. */
  #settleVersions(asked: number | undefined): Block[] {
    let last = this.#engine.lastVersion;
    const blocks = this.#lineage()
      .reverse()
      .map((view) => ({
        view,
        version: (last = versionAfter(last, (view === this ? asked : undefined) ?? view.#version)),
      }));
    const before = blocks.at(-2)?.version ?? this.#engine.lastVersion ?? 0;
    if (asked !== undefined && asked !== (this.#version ?? before + 1)) {
      for (const view of LiveView.#withAllAbove([this])) view.#dropLayer();
    }
    this.#version = asked ?? this.#version;
    return blocks;
  }

  static #runsOf(blocks: readonly Block[]): Run[] {
    return blocks.flatMap(({ view, version }) =>
      view.#stager.peek().map((chunk) => ({ chunk, version, journalOffset: 0 })),
    );
  }

  /** Proofs walk the view's layer, so it has one that is kept. */
  #speculate(): Speculation {
    this.#checkLive();
    const blocks = this.#settleVersions(undefined);
    if (!this.#layer?.isKept || this.#layer.isDropped) {
      if (this.#parent) LiveView.#layerOver(blocks.slice(0, -1), true);
      LiveView.#layerOver(blocks, true);
    }
    return { layer: this.#layer!, version: blocks[blocks.length - 1].version };
  }
}
