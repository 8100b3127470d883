import { checkNoArguments, checkNoOptions, extraFields, refuseFields } from '../commitment/extras.js';
import { isOfTable } from '../commitment/table-keys.js';
import { findAddon } from '../addon/addon.js';
import type { HashOption } from '../commitment/suite.js';
import type { SharedBatch, SharedState } from '../state/types.js';
import type { PackedWrites } from './types.js';
import { batchOf } from './staging/batch.js';
import { releaseAll } from './staging/tray.js';
import { checkPacked } from '../writes/packed.js';
import { TrayPool } from './staging/pool.js';
import { Stager } from './staging/stager.js';
import { BorrowedState } from './sharing/borrowed.js';
import type { Identity } from '../state/options.js';
import { identity, readable, SyncReader } from '../state/reader.js';
import type { SyncSource } from '../state/source.js';
import { nextTableRow } from '../tables/block.js';
import { ProducerTable } from '../tables/rows.js';
import { type Savepoint, WriteIndex } from '../writes/write-index.js';

const ADVICE = "a batch takes its version from the store's commit({ version })";

/**
 * Reads a shared state and stages writes on any thread, so that neither passes through the thread that owns the store.
 *
 * @example
 * const producer = new Producer();
 * producer.readFrom(handle); // From a view's share(), by postMessage.
 * producer.put(key, credit(producer.getSync(key)));
 * parentPort.postMessage(producer.seal()); // The store's thread gives it to writeShared.
 */
export class Producer extends SyncReader {
  readonly #stager = new Stager(new TrayPool(findAddon()), findAddon());
  readonly #own = { index: new WriteIndex(this.#stager), below: undefined };
  readonly #state = new BorrowedState(this.#own);
  /** Whether the batch has had a write to a table. The store looks at the rows of no other. */
  #hasTables = false;

  constructor(options?: { hash?: HashOption });
  constructor(...extra: unknown[]) {
    super();
    // A batch holds no hashes, so it suits any suite.
    const { hash: _hash, ...unknown } = extraFields('new Producer', extra);
    refuseFields('new Producer', unknown, 'Pleiades.open(options) configures the store');
  }

  /** From now on, its reads see its own unsealed writes and then that state. They throw STALE_VIEW once the handle has ended. */
  readFrom(handle: SharedState, ...extra: []): void {
    checkNoOptions('readFrom', extra);
    this.#state.moveTo(handle);
  }

  put(key: Uint8Array, value: Uint8Array): void;
  put(key: Uint8Array, value: Uint8Array, options?: unknown, next?: unknown): void {
    if (options !== undefined || next !== undefined) checkNoOptions('put', [options, next], ADVICE);
    this.#stager.put(key, value);
    if (isOfTable(key, 0, key.length)) this.#hasTables = true;
  }

  delete(key: Uint8Array): void;
  delete(key: Uint8Array, options?: unknown, next?: unknown): void {
    if (options !== undefined || next !== undefined) checkNoOptions('delete', [options, next], ADVICE);
    this.#stager.delete(key);
    if (isOfTable(key, 0, key.length)) this.#hasTables = true;
  }

  writePacked(writes: PackedWrites): void;
  writePacked(writes: PackedWrites, options?: unknown, next?: unknown): void {
    if (options !== undefined || next !== undefined) checkNoOptions('writePacked', [options, next], ADVICE);
    const checked = checkPacked(writes);
    this.#stager.writePacked(checked);
    this.#hasTables ||= nextTableRow(checked, 0) < checked.count;
  }

  /** A table's point reads, `put` and `delete`. The store that takes the batch keeps the index. */
  table(name: string, ...extra: []): ProducerTable {
    checkNoOptions('table', extra);
    return new ProducerTable(name, this);
  }

  /** Marks the writes since the last `seal`. Savepoints nest, and end at `seal` or `discard`. */
  savepoint(...extra: []): Savepoint {
    checkNoArguments('savepoint', extra, 'it returns the mark for revertTo');
    return this.#own.index.savepoint(this.#stager);
  }

  /** Undoes the writes since the savepoint, which stays usable. Later savepoints do not. */
  revertTo(savepoint: Savepoint, ...extra: []): void {
    checkNoOptions('revertTo', extra, 'the savepoint stays usable');
    this.#own.index.revertTo(this.#stager, savepoint);
  }

  /** Drops the writes since the last `seal`. */
  discard(...extra: []): void {
    checkNoArguments('discard', extra);
    releaseAll(this.#stager.drop());
    this.#startAfresh();
  }

  /** The writes since the last `seal`. Their memory comes back when the store has committed or discarded them. */
  seal(...extra: []): SharedBatch {
    checkNoArguments('seal', extra, ADVICE);
    const batch = batchOf(this.#stager.seal(), this.#hasTables);
    this.#startAfresh();
    return batch;
  }

  protected [readable](): SyncSource {
    return this.#state;
  }

  protected [identity](): Identity {
    const { version = 0, hash = 'blake2s' } = this.#state.handle ?? {};
    return { name: 'the shared version', version, root: undefined, hash, owner: this };
  }

  #startAfresh(): void {
    this.#hasTables = false;
    this.#own.index.release();
    this.#own.index = new WriteIndex(this.#stager);
  }
}
