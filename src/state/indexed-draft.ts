import type { Commit } from '../results.js';
import { BlockTables, START, type TableMark } from '../tables/block.js';
import type { CommittedTables } from '../tables/committed.js';
import { Rows } from '../tables/row-source.js';
import type { CheckedPacked } from '../writes/packed.js';
import type { Savepoint } from '../writes/write-index.js';
import type { Draft, Value } from './source.js';
import type { SharedBatch } from './types.js';

/**
 * A view's draft, with the indexes of its tables kept in step. The pages follow from the block's net writes, so they are
 * appended only when the block is taken as a whole, and taken back as soon as it is written to again.
 */
export class IndexedDraft {
  readonly inner: Draft;
  readonly tables: BlockTables;
  #below: IndexedDraft | undefined;
  /** Where the pages begin, while they are there. */
  #beforePages: Savepoint | undefined;
  /** Savepoints from before the first write to a table are not in it. */
  #marks: WeakMap<Savepoint, TableMark> | undefined;

  constructor(inner: Draft, committed: CommittedTables, below: IndexedDraft | undefined) {
    this.inner = inner;
    this.#below = below;
    this.tables = new BlockTables(committed, below?.tables, new Rows(inner));
  }

  write(key: Uint8Array, value: Value): void {
    if (this.#beforePages) this.#takeBackPages();
    this.inner.write(key, value);
    this.tables.note(key, value);
  }

  writePacked(writes: CheckedPacked): void {
    this.#takeBackPages();
    this.inner.writePacked(writes);
    this.tables.notePacked(writes);
  }

  writeShared(batch: SharedBatch): void {
    this.#takeBackPages();
    this.tables.noteRows(this.inner.writeShared!(batch));
  }

  savepoint(): Savepoint {
    const savepoint = this.#beforePages ?? this.inner.savepoint();
    if (!this.tables.isEmpty) (this.#marks ??= new WeakMap()).set(savepoint, this.tables.mark());
    return savepoint;
  }

  /** Returns whether any of the caller's writes was undone. */
  revertTo(savepoint: Savepoint): boolean {
    if (this.#beforePages && savepoint === this.#beforePages) return false;
    if (!this.inner.revertTo(savepoint)) return false;
    this.#beforePages = undefined;
    this.tables.revertTo(this.#marks?.get(savepoint) ?? START);
    return true;
  }

  /** The draft with its pages, over drafts that have theirs. */
  completed(): Draft {
    const lineage: IndexedDraft[] = [this];
    for (const draft of lineage) if (draft.#below) lineage.push(draft.#below);
    for (const draft of lineage.reverse()) draft.#appendPages();
    return this.inner;
  }

  /** The draft without its pages, for a handle that a later write, which takes them back, must not end. */
  uncompleted(): Draft {
    this.#takeBackPages();
    return this.inner;
  }

  /** After `completed`. */
  commit(version: number): Promise<Commit> {
    const committed = this.inner.commit!(version);
    this.tables.noteCommit(version);
    return committed;
  }

  lieOnBase(): void {
    this.#below = this.tables.below = undefined;
    this.inner.lieOnBase?.();
  }

  #appendPages(): void {
    if (this.#beforePages || this.tables.isEmpty) return;
    const mark = this.inner.savepoint();
    try {
      this.tables.writeIndexes((key, value) => this.inner.write(key, value), false);
    } catch (error) {
      this.inner.revertTo(mark);
      throw error;
    }
    this.#beforePages = mark;
  }

  #takeBackPages(): void {
    if (this.#beforePages) this.inner.revertTo(this.#beforePages);
    this.#beforePages = undefined;
  }
}
