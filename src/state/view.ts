// A view checks arguments, and knows which views lie on which, their versions, and when they go stale. Its writes, and
// all the hashing, are its draft's.
import { checkNoArguments, checkNoOptions, extraFields, refuseFields } from '../commitment/extras.js';
import { checkKey, checkValue } from '../commitment/guards.js';
import { versionAfter, versionIn } from '../commitment/versions.js';
import { AldbaranError } from '../errors.js';
import type { Bytes, Commit, Owned, VersionOption } from '../results.js';
import { sliceBytes } from '../runtime/flat.js';
import { pipelined } from '../runtime/pipelined.js';
import type { CommittedTables } from '../tables/committed.js';
import { type TableHost, WritableTable } from '../tables/table.js';
import { checkPacked, type PackedWrites } from '../writes/packed.js';
import type { Savepoint } from '../writes/write-index.js';
import { IndexedDraft } from './indexed-draft.js';
import { type Identity, WrittenFor } from './options.js';
import { identity, parts, provable, readable, type StateParts, StateReader, tableHost } from './reader.js';
import type { Base, Block, Draft, ProofSource, Source, Value } from './source.js';
import type { BlockWrite, SharedBatch, SharedState } from './types.js';

interface ViewBlock extends Block {
  readonly view: View;
}

function lastWrites(rows: Iterable<BlockWrite>): BlockWrite[] {
  const last = new Map<string, BlockWrite>();
  for (const row of rows)
    last.set(Buffer.from(row.key.buffer, row.key.byteOffset, row.key.length).toString('latin1'), row);
  const copy = (bytes: Uint8Array): Uint8Array => sliceBytes(bytes, 0, bytes.length);
  return Array.from(last.values(), ({ key, value }) => ({ key: copy(key), value: value && copy(value) }));
}

/**
 * A speculative block on top of the store, a pin, a past state or another view. Its reads see its own writes and those
 * of the views beneath it. It goes stale, and then throws STALE_VIEW, once what lies beneath it changes.
 *
 * @example
 * using block = state.view();
 * const mark = block.savepoint();
 * if (!execute(transaction, block)) block.revertTo(mark);
 * const { version, root } = await block.commit();
 */
export class View extends StateReader {
  readonly #base: Base;
  readonly #tables: CommittedTables;
  readonly #writtenFor: WrittenFor;
  readonly #children = new Set<View>();
  /** Undefined for a view that lies on the base. */
  #parent: View | undefined;
  #version: number | undefined;
  /** Undefined once the view has ended. */
  #draft: IndexedDraft | undefined;
  #endReason: string | undefined;

  /** Made by `view()`. */
  constructor(base: Base, tables: CommittedTables, parent: View | undefined, options: VersionOption) {
    super();
    this.#base = base;
    this.#tables = tables;
    this.#parent = parent;
    this.#writtenFor = new WrittenFor(base);
    this.#version = versionIn('view', options);
    versionAfter(parent ? parent.#lineage().at(-1)!.version : base.version, this.#version);
    const below = parent && parent.#live();
    this.#draft = new IndexedDraft(below ? below.inner.child() : base.draft(), tables, below);
    this.#siblings?.add(this);
  }

  /** Sets the key's value. With `{ version }`, the block can be committed as that version only. */
  put(key: Uint8Array, value: Uint8Array): void;
  put(key: Uint8Array, value: Uint8Array, options?: VersionOption): void;
  put(key: Uint8Array, value: Uint8Array, options?: unknown, next?: unknown): void {
    const version = this.#writtenFor.versionIn('put', options, next);
    checkKey(key);
    checkValue(value);
    this.#write(key, value, version);
  }

  /** Removes the key, if it is present. */
  delete(key: Uint8Array): void;
  delete(key: Uint8Array, options?: VersionOption): void;
  delete(key: Uint8Array, options?: unknown, next?: unknown): void {
    const version = this.#writtenFor.versionIn('delete', options, next);
    checkKey(key);
    this.#write(key, undefined, version);
  }

  /** Puts and deletes many rows of one width. */
  writePacked(writes: PackedWrites): void;
  writePacked(writes: PackedWrites, options?: VersionOption): void;
  writePacked(writes: PackedWrites, options?: unknown, next?: unknown): void {
    const version = this.#writtenFor.versionIn('writePacked', options, next);
    this.#live();
    const checked = checkPacked(writes);
    if (checked.count > 0) this.#live().writePacked(checked);
    this.#writtenFor.note(version);
    if (checked.count > 0) this.#noteChange();
  }

  /** Adds a `Producer`'s writes, after those already in the view. */
  writeShared(batch: SharedBatch): void;
  writeShared(batch: SharedBatch, options?: VersionOption): void;
  writeShared(batch: SharedBatch, options?: unknown, next?: unknown): void {
    const version = this.#writtenFor.versionIn('writeShared', options, next);
    if (!this.#live().inner.writeShared) throw this.#unsupported('writeShared');
    this.#live().writeShared(batch);
    this.#writtenFor.note(version);
    if (batch.writes !== 0) this.#noteChange();
  }

  /** A named set of keys in byte order, with this view's writes. */
  override table(name: string, ...extra: []): WritableTable {
    checkNoOptions('table', extra);
    return new WritableTable(name, this, this[tableHost]());
  }

  /** Marks the writes so far. Savepoints nest. */
  savepoint(...extra: []): Savepoint {
    checkNoArguments('savepoint', extra, 'it returns the mark for revertTo');
    return this.#live().savepoint();
  }

  /** Undoes the writes since the savepoint, which stays usable. Later savepoints do not. */
  revertTo(savepoint: Savepoint, ...extra: []): void {
    checkNoOptions('revertTo', extra, 'the savepoint stays usable');
    if (this.#live().revertTo(savepoint)) this.#noteChange();
  }

  /** What `commit` would write, each key once, and so what `applyWitness` needs. Views beneath it are not included. */
  writes(...extra: []): Owned<BlockWrite>[] {
    checkNoArguments('writes', extra);
    return lastWrites(this.#completed().rows()) as Owned<BlockWrite>[];
  }

  /** The block after this one. */
  view(options: VersionOption = {}, ...extra: []): View {
    checkNoOptions('view', extra);
    this.#live();
    return new View(this.#base, this.#tables, this, options);
  }

  /** A handle on the view as it is now, for a `Producer` on another thread to read from. */
  share(...extra: []): SharedState {
    checkNoArguments('share', extra);
    if (!this.#live().inner.share) throw this.#unsupported('share');
    return this.#live().uncompleted().share!(this.#lineage());
  }

  /** The root it would commit to. A version given here becomes the view's own. */
  async root(options: VersionOption = {}, ...extra: []): Promise<Bytes> {
    checkNoOptions('root', extra);
    return this.#completed().root(this.#lineage(versionIn('root', options))) as Promise<Bytes>;
  }

  /** Bytes for `applyWitness`, against the root beneath this view. One witness serves every version of the block. */
  witness(): Promise<Bytes>;
  witness(options?: VersionOption): Promise<Bytes>;
  async witness(...extra: unknown[]): Promise<Uint8Array> {
    const { version: _version, ...unknown } = extraFields('witness', extra);
    refuseFields('witness', unknown, "it covers the view's writes, and proveMany(keys) covers reads");
    return this.#completed().witness(this.#lineage());
  }

  /**
   * Commits the views beneath it first, each as its own block. Its children stay usable; all other views go stale.
   * A view of a pin or of a past state rejects with UNSUPPORTED.
   */
  commit(options: VersionOption = {}, ...extra: []): Promise<Owned<Commit>> {
    return pipelined(async () => {
      checkNoOptions('commit', extra, "the store's snapshot() makes commits durable");
      if (!this.#live().inner.commit) throw this.#unsupported('commit');
      this.#completed().prepareCommit?.();
      const asked = versionIn('commit', options);
      if (asked !== undefined) this.#writtenFor.check(asked);
      const blocks = this.#lineage(asked);
      for (const { view, version } of blocks) view.#writtenFor.check(version);
      for (const { draft } of blocks.slice(0, -1)) draft.prepareCommit?.();
      const commits = await Promise.all(blocks.map((block) => block.view.#commitOnBase(block)));
      return commits.at(-1) as Owned<Commit>;
    });
  }

  /** Ends the view and all above it, and frees their memory now. It does nothing to one that has ended. */
  discard(...extra: []): void {
    checkNoArguments('discard', extra, 'it drops the whole view');
    View.outdate(this.#children, 'a view beneath it was discarded');
    this.#end('it was discarded')?.free();
  }

  [Symbol.dispose](): void {
    this.discard();
  }

  /** Makes the views stale, and all above them. */
  static outdate(views: Iterable<View>, reason: string): void {
    for (const view of View.#withAllAbove(views)) view.#end(reason)?.free();
  }

  protected [readable](): Source {
    return this.#live().inner;
  }

  protected [tableHost](): TableHost {
    this.#live();
    const read: TableHost['read'] = () => this.#live().tables;
    return { read, written: read, complete: () => this.#completed() };
  }

  protected [provable](): ProofSource {
    return this.#completed().proofs(this.#lineage());
  }

  protected [parts](): StateParts {
    this.#completed();
    return { base: this.#base, drafts: this.#lineage().map(({ draft }) => draft) };
  }

  protected [identity](): Identity {
    this.#live();
    const { version } = this.#lineage().at(-1)!;
    const { hash, isPast } = this.#base;
    return { name: "the view's version", version, root: undefined, hash, isPast, owner: this.#base };
  }

  #live(): IndexedDraft {
    this.#base.checkLive();
    if (this.#draft) return this.#draft;
    throw new AldbaranError('STALE_VIEW', `this view is stale: ${this.#endReason}`);
  }

  /** Every call that takes the block as a whole gets its draft here. */
  #completed(): Draft {
    return this.#live().completed();
  }

  #write(key: Uint8Array, value: Value, version: number | undefined): void {
    this.#live().write(key, value);
    this.#writtenFor.note(version);
    this.#noteChange();
  }

  #noteChange(): void {
    if (this.#children.size > 0) View.outdate(this.#children, 'a view beneath it was written to');
  }

  #unsupported(call: string): Error {
    return new AldbaranError('UNSUPPORTED', `a view on ${this.#base.name} has no ${call}()`);
  }

  get #siblings(): Set<View> | undefined {
    return this.#parent ? this.#parent.#children : this.#base.views;
  }

  /** Returns the draft, unless the view had ended already. */
  #end(reason: string): Draft | undefined {
    const draft = this.#draft;
    this.#draft = undefined;
    this.#endReason ??= reason;
    this.#siblings?.delete(this);
    return draft?.inner;
  }

  #commitOnBase({ version }: Block): Promise<Commit> {
    const views = this.#base.views!;
    const draft = this.#draft!;
    this.#end(`it was committed as version ${version}`);
    View.outdate(views, `another view was committed as version ${version}`);
    for (const child of this.#children) {
      child.#parent = undefined;
      child.#draft!.lieOnBase();
      views.add(child);
    }
    this.#children.clear();
    return draft.commit(version);
  }

  static #withAllAbove(views: Iterable<View>): View[] {
    // A loop and not recursion, as views nest to any depth.
    const all = [...views];
    for (const view of all) for (const child of view.#children) all.push(child);
    return all;
  }

  /** The blocks from the base up to this view, which is live. A version that is given stays the view's own. */
  #lineage(asked?: number): ViewBlock[] {
    const views: View[] = [this];
    for (const view of views) if (view.#parent) views.push(view.#parent);
    let last = this.#base.version;
    const blocks = views.reverse().map((view) => {
      last = versionAfter(last, (view === this ? asked : undefined) ?? view.#version);
      return { view, draft: view.#draft!.inner, version: last };
    });
    this.#version = asked ?? this.#version;
    return blocks;
  }
}
