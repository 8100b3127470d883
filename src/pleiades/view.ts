import { fromLatin1, toLatin1 } from '../runtime/bytes.js';
import { pipelined } from '../runtime/pipelined.js';
import { checkNoOptions, extraFields, refuseFields } from '../commitment/extras.js';
import { checkKey } from '../commitment/guards.js';
import { AldbaranError } from '../errors.js';
import { buildWitness, type RangeOptions } from '../proof/build.js';
import type { Commit, Proved, VersionOption } from '../results.js';
import type { Engine } from './engine.js';
import { checkReadExtras, rangeAt, type ReadState, WrittenFor } from './extras.js';
import { answer, keyRequest, keysRequest, type ProofRequest, rangeRequest } from './proving.js';
import type { Run } from './shard/tree.js';
import { checkPacked, packedRow } from './staging/packed.js';
import type { Stager } from './staging/stager.js';
import type { PackedWrites, View } from './types.js';
import { versionAfter, versionIn } from './versions.js';

const DELETED = null;

/** What a view needs of the store beneath it. */
export interface ViewHost {
  readonly engine: Engine;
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
  /** The last write to each key. Built at the first read, so that a view that is only written costs no more. */
  #index: Map<string, string | typeof DELETED> | undefined;
  #endReason: string | undefined;

  constructor(store: ViewHost, parent: LiveView | undefined, options: VersionOption) {
    this.#engine = store.engine;
    this.#store = store;
    this.#parent = parent;
    this.#stager = store.engine.newStager();
    this.#settleVersions(versionIn('view', options));
    this.#siblings.add(this);
    store.engine.dependentCount++;
  }

  put(key: Uint8Array, value: Uint8Array): void {
    if (arguments.length > 2) return this.#writtenFor.write(this, 'put', arguments, 2);
    this.#checkLive();
    this.#stager.put(key, value);
    this.#noteWrite(key, value);
  }

  delete(key: Uint8Array): void {
    if (arguments.length > 1) return this.#writtenFor.write(this, 'delete', arguments, 1);
    this.#checkLive();
    this.#stager.delete(key);
    this.#noteWrite(key, undefined);
  }

  writePacked(writes: PackedWrites): void {
    if (arguments.length > 1) return this.#writtenFor.write(this, 'writePacked', arguments, 1);
    this.#checkLive();
    const checked = checkPacked(writes);
    this.#stager.writePacked(checked);
    // Without an index, one write tells all there is to note.
    for (let row = 0; row < (this.#index ? checked.count : Math.min(checked.count, 1)); row++) {
      const { key, value } = packedRow(checked, row);
      this.#noteWrite(key, value);
    }
  }

  async get(key: Uint8Array): Promise<Uint8Array | undefined> {
    if (arguments.length > 1) checkReadExtras('get', arguments, 1, this.#readState());
    const written = this.#lastWrite(key);
    if (written === undefined) return this.#engine.get(this.#engine.forest.hashing.digest(key));
    return written === DELETED ? undefined : fromLatin1(written);
  }

  async has(key: Uint8Array): Promise<boolean> {
    if (arguments.length > 1) checkReadExtras('has', arguments, 1, this.#readState());
    const written = this.#lastWrite(key);
    return written === undefined ? this.#engine.has(this.#engine.forest.hashing.digest(key)) : written !== DELETED;
  }

  view(options: VersionOption = {}): View {
    this.#checkLive();
    return new LiveView(this.#store, this, options);
  }

  async root(options: VersionOption = {}): Promise<Uint8Array> {
    this.#checkLive();
    const runs = LiveView.#runsOf(this.#settleVersions(versionIn('root', options)));
    return this.#engine.alone(async () => (await this.#engine.forest.speculate(runs)).root());
  }

  async prove(key: Uint8Array): Promise<Proved> {
    if (arguments.length > 1) checkReadExtras('prove', arguments, 1, this.#readState());
    return this.#answer(keyRequest(this.#engine.forest, key));
  }

  async proveMany(keys: readonly Uint8Array[]): Promise<Proved> {
    if (arguments.length > 1) checkReadExtras('proveMany', arguments, 1, this.#readState());
    return this.#answer(keysRequest(this.#engine.forest, keys));
  }

  async proveRange(range?: RangeOptions): Promise<Proved> {
    if (arguments.length > 1) checkReadExtras('proveRange', arguments, 1, this.#readState());
    return this.#answer(rangeRequest(rangeAt(range, () => this.#readState())));
  }

  async witness(): Promise<Uint8Array> {
    // One witness serves every version of the block.
    const { version: _version, ...unknown } = extraFields('witness', arguments, 0);
    refuseFields('witness', unknown, "it covers the view's writes, and proveMany(keys) covers reads");
    this.#checkLive();
    const blocks = this.#settleVersions(undefined);
    const [before, own] = [LiveView.#runsOf(blocks.slice(0, -1)), LiveView.#runsOf(blocks.slice(-1))];
    const { forest } = this.#engine;
    return this.#engine.alone(async () => {
      const writes = await forest.hashedWrites(own);
      // Only a delete can lower a version to a sibling's. Even an empty block's witness opens the top node.
      const paths = writes.map(({ keyHash, kind }) => ({ keyHash, withSiblings: kind === 'delete' }));
      const tree = await forest.excerpt(before, { paths: paths.length > 0 ? paths : [{ keyHash: forest.top.root() }] });
      return buildWitness(
        tree,
        writes.map((write) => ({
          keyHash: write.keyHash,
          valueHash: write.kind === 'leaf' ? write.valueHash : undefined,
        })),
      );
    });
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
    // A loop and not recursion, as views nest to any depth.
    const pending = [...views];
    for (const view of pending) {
      for (const child of view.#children) pending.push(child);
      view.#end(reason);
    }
  }

  #end(reason: string): void {
    if (this.#endReason !== undefined) return;
    this.#endReason = reason;
    this.#siblings.delete(this);
    this.#index = undefined;
    this.#engine.releaseInTurn(this.#stager.drop());
  }

  get #siblings(): Set<LiveView> {
    return this.#parent ? this.#parent.#children : this.#store.views;
  }

  #commitOnStore(version: number): Promise<Commit> {
    const chunks = this.#stager.seal();
    this.#end(`it was committed as version ${version}`);
    LiveView.outdate(this.#store.views, `another view was committed as version ${version}`);
    for (const child of this.#children) {
      child.#parent = undefined;
      this.#store.views.add(child);
    }
    this.#children.clear();
    return this.#engine.commit(chunks, version);
  }

  #readState(): ReadState {
    this.#checkLive();
    const { version } = this.#settleVersions(undefined).at(-1)!;
    return { name: "the view's version", version, root: undefined, hash: this.#engine.settings.suite.name };
  }

  #checkLive(): void {
    this.#engine.checkOpen();
    if (this.#endReason !== undefined) throw new AldbaranError('STALE_VIEW', `this view is stale: ${this.#endReason}`);
  }

  #noteWrite(key: Uint8Array, value: Uint8Array | undefined): void {
    this.#index?.set(toLatin1(key), value ? toLatin1(value) : DELETED);
    if (this.#children.size > 0) LiveView.outdate(this.#children, 'a view beneath it was written to');
  }

  #lastWrite(key: Uint8Array): string | typeof DELETED | undefined {
    this.#checkLive();
    checkKey(key);
    const name = toLatin1(key);
    for (const view of this.#lineage()) {
      if (!view.#index) {
        view.#index = new Map();
        for (const row of view.#stager.rows())
          view.#index.set(toLatin1(row.key), row.value ? toLatin1(row.value) : DELETED);
      }
      const written = view.#index.get(name);
      if (written !== undefined) return written;
    }
    return undefined;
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
    this.#version = asked ?? this.#version;
    return blocks;
  }

  static #runsOf(blocks: readonly Block[]): Run[] {
    return blocks.flatMap(({ view, version }) =>
      view.#stager.peek().map((chunk) => ({ chunk, version, journalOffset: 0 })),
    );
  }

  #answer(request: ProofRequest): Promise<Proved> {
    this.#checkLive();
    const blocks = this.#settleVersions(undefined);
    const runs = LiveView.#runsOf(blocks);
    return this.#engine.alone(() => answer(this.#engine.forest, request, blocks[blocks.length - 1].version, runs));
  }
}
