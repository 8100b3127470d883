import { batchHasherOf } from '../addon/batch-hasher.js';
import { checkNoOptions } from '../commitment/extras.js';
import { checkKey, checkValue } from '../commitment/guards.js';
import { versionAfter, versionIn } from '../commitment/versions.js';
import { AldbaranError } from '../errors.js';
import {
  buildKeyProof,
  buildMultiProof,
  buildRangeProof,
  buildWitness,
  resolveRange,
  type RangeOptions,
} from '../proof/build.js';
import { overlay, type TreeWrite } from '../proof/overlay.js';
import { rootOf, type HashedWrite, type Tree } from '../proof/tree.js';
import type { Proved, VersionOption } from '../results.js';
import { Pacer } from '../runtime/pacer.js';
import { checkPacked, packedRow, type PackedWrites } from '../writes/packed.js';
import type { RowCursor } from '../snapshot/format/rows.js';
import { tableHash } from '../writes/table-hash.js';
import { WriteIndex, type Savepoint } from '../writes/write-index.js';
import { WriteLog } from '../writes/write-log.js';
import type { Footing } from './reader.js';
import { copyKeys, findAll } from './queries.js';

/** What a view reads of the state beneath it. */
interface Ground extends Footing {
  readonly past: Pick<PastView, 'getSync' | 'hasSync' | 'get' | 'has' | 'getMany'>;
}

interface Block {
  version: number;
  writes: HashedWrite[];
}

function layOver(tree: Tree, { version, writes }: Block, hasher: Parameters<typeof overlay>[2]): Tree {
  const asTreeWrite = ({ keyHash, valueHash }: HashedWrite): TreeWrite =>
    valueHash ? { kind: 'leaf', keyHash, valueHash, version } : { kind: 'delete', keyHash };
  return overlay(tree, writes.map(asTreeWrite), hasher);
}

/** A block on a past state, or on another such view. It goes stale once a view beneath it changes. */
export class PastView {
  readonly #ground: Ground;
  readonly #parent: PastView | undefined;
  readonly #children = new Set<PastView>();
  readonly #log = new WriteLog();
  readonly #index = new WriteIndex(this.#log);
  #version: number | undefined;
  #endReason: string | undefined;

  /** Made by `view()`. */
  constructor(ground: unknown, parent: PastView | undefined, options: VersionOption) {
    this.#ground = ground as Ground;
    this.#parent = parent;
    this.#settleVersions(versionIn('view', options));
    if (parent) parent.#children.add(this);
  }

  put(key: Uint8Array, value: Uint8Array): void {
    checkNoOptions('put', arguments, 2, 'a block takes its version from root({ version })');
    checkKey(key);
    checkValue(value);
    this.#write(key, value);
  }

  delete(key: Uint8Array): void {
    checkNoOptions('delete', arguments, 1, 'a block takes its version from root({ version })');
    checkKey(key);
    this.#write(key, undefined);
  }

  writePacked(writes: PackedWrites): void {
    checkNoOptions('writePacked', arguments, 1);
    this.#checkLive();
    const checked = checkPacked(writes);
    for (let row = 0; row < checked.count; row++) {
      const { key, value } = packedRow(checked, row);
      this.#write(key, value);
    }
  }

  savepoint(): Savepoint {
    checkNoOptions('savepoint', arguments, 0, 'it returns the mark for revertTo');
    this.#checkLive();
    return this.#index.savepoint(this.#log);
  }

  revertTo(savepoint: Savepoint): void {
    checkNoOptions('revertTo', arguments, 1, 'the savepoint stays usable');
    this.#checkLive();
    if (this.#index.revertTo(this.#log, savepoint)) this.#outdateChildren('a view beneath it was written to');
  }

  getSync(key: Uint8Array): Uint8Array | undefined {
    checkNoOptions('getSync', arguments, 1);
    const written = this.#lastWrite(key);
    return written ? written.value() : this.#ground.past.getSync(key);
  }

  hasSync(key: Uint8Array): boolean {
    checkNoOptions('hasSync', arguments, 1);
    const written = this.#lastWrite(key);
    return written ? written.valueLength >= 0 : this.#ground.past.hasSync(key);
  }

  async get(key: Uint8Array): Promise<Uint8Array | undefined> {
    checkNoOptions('get', arguments, 1);
    const written = this.#lastWrite(key);
    return written ? written.value() : this.#ground.past.get(key);
  }

  async has(key: Uint8Array): Promise<boolean> {
    checkNoOptions('has', arguments, 1);
    const written = this.#lastWrite(key);
    return written ? written.valueLength >= 0 : this.#ground.past.has(key);
  }

  async getMany(callersKeys: readonly Uint8Array[]): Promise<(Uint8Array | undefined)[]> {
    checkNoOptions('getMany', arguments, 1);
    this.#checkLive();
    const keys = copyKeys(callersKeys);
    const unwritten: number[] = [];
    const values = keys.map((key, index) => {
      const written = this.#lastWrite(key);
      if (!written) unwritten.push(index);
      return written?.value();
    });
    const stored = await this.#ground.past.getMany(unwritten.map((index) => keys[index]));
    unwritten.forEach((index, i) => (values[index] = stored[i]));
    return values;
  }

  /** The block after this one. */
  view(options: VersionOption = {}): PastView {
    checkNoOptions('view', arguments, 1);
    this.#checkLive();
    return new PastView(this.#ground, this, options);
  }

  /** The root it would commit to. A version given here becomes the view's own. */
  async root(options: VersionOption = {}): Promise<Uint8Array> {
    checkNoOptions('root', arguments, 1);
    return this.#withTree(this.#blocks(versionIn('root', options)), [], rootOf);
  }

  async prove(key: Uint8Array): Promise<Proved> {
    checkNoOptions('prove', arguments, 1);
    checkKey(key);
    const keyHash = this.#ground.reader.trees.hashKey(key);
    return this.#answer([keyHash], (tree) => buildKeyProof(tree, keyHash));
  }

  async proveMany(keys: readonly Uint8Array[]): Promise<Proved> {
    checkNoOptions('proveMany', arguments, 1);
    const keyHashes = copyKeys(keys).map((key) => this.#ground.reader.trees.hashKey(key));
    return this.#answer(keyHashes, (tree) => buildMultiProof(tree, keyHashes));
  }

  async proveRange(range?: RangeOptions): Promise<Proved> {
    checkNoOptions('proveRange', arguments, 1);
    const resolved = resolveRange(range);
    return this.#answer([], (tree) => buildRangeProof(tree, resolved));
  }

  /** Bytes for `applyWitness`, against the root beneath this view. */
  async witness(): Promise<Uint8Array> {
    checkNoOptions('witness', arguments, 0, "it covers the view's writes, and proveMany(keys) covers reads");
    const blocks = this.#blocks(undefined);
    const { writes } = blocks.pop()!;
    return this.#withTree(
      blocks,
      writes.map(({ keyHash }) => keyHash),
      (tree) => buildWitness(tree, writes),
    );
  }

  discard(): void {
    checkNoOptions('discard', arguments, 0, 'it drops the whole view');
    this.#outdateChildren('a view beneath it was discarded');
    this.#endReason ??= 'it was discarded';
    if (this.#parent) this.#parent.#children.delete(this);
  }

  #checkLive(): void {
    if (this.#endReason !== undefined) throw new AldbaranError('STALE_VIEW', `this view is stale: ${this.#endReason}`);
  }

  #write(key: Uint8Array, value: Uint8Array | undefined): void {
    this.#checkLive();
    this.#log.write(key, value);
    if (this.#children.size > 0) this.#outdateChildren('a view beneath it was written to');
  }

  #outdateChildren(reason: string): void {
    // A loop and not recursion, as views nest to any depth.
    const above = [...this.#children];
    this.#children.clear();
    for (const view of above) {
      view.#endReason = reason;
      for (const child of view.#children) above.push(child);
    }
  }

  #lastWrite(key: Uint8Array): RowCursor | undefined {
    this.#checkLive();
    checkKey(key);
    const hash = tableHash(key, 0, key.length);
    let written = this.#index.find(key, hash);
    for (let view = this.#parent; view && !written; view = view.#parent) written = view.#index.find(key, hash);
    return written;
  }

  /** The views from the state up to this one, with their versions. A version that is given stays the view's own. */
  #settleVersions(asked: number | undefined): { view: PastView; version: number }[] {
    const views: PastView[] = [this];
    for (const view of views) if (view.#parent) views.push(view.#parent);
    let last = this.#ground.place.commit.version;
    const settled = views.reverse().map((view) => ({
      view,
      version: (last = versionAfter(last, (view === this ? asked : undefined) ?? view.#version)),
    }));
    this.#version = asked ?? this.#version;
    return settled;
  }

  /** As they are at the call, whatever is written afterwards. */
  #blocks(asked: number | undefined): Block[] {
    this.#checkLive();
    const { trees } = this.#ground.reader;
    return this.#settleVersions(asked).map(({ view, version }) => ({
      version,
      writes: Array.from(view.#log.rows(), ({ key, value }) => ({
        keyHash: trees.hashKey(key),
        valueHash: value && trees.hashKey(value),
      })),
    }));
  }

  #withTree<T>(blocks: readonly Block[], otherPaths: readonly Uint8Array[], use: (tree: Tree) => T): Promise<T> {
    const { reader, place } = this.#ground;
    const paths = [...blocks.flatMap(({ writes }) => writes.map(({ keyHash }) => keyHash)), ...otherPaths];
    return reader.withStates([place], async ({ tree }) => {
      await new Pacer().run(findAll(reader.trees, tree, paths));
      return use(blocks.reduce((below, block) => layOver(below, block, batchHasherOf(reader.chain.suite)), tree));
    });
  }

  #answer(paths: readonly Uint8Array[], build: (tree: Tree) => Uint8Array): Promise<Proved> {
    const blocks = this.#blocks(undefined);
    const { version } = blocks[blocks.length - 1];
    return this.#withTree(blocks, paths, (tree) => ({ version, root: rootOf(tree), proof: build(tree) }));
  }
}
