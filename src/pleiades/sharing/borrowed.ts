// The state that a producer reads, under the producer's own writes.
import { findAddon } from '../../addon/addon.js';
import { describe } from '../../commitment/guards.js';
import type { PackedReads, PackedValues } from '../../commitment/reads.js';
import { AldbaranError, typeError } from '../../errors.js';
import type { SyncSource, Value } from '../../state/source.js';
import { NativeLeaves, stateEnded, TreeReader } from '../reading/native-leaves.js';
import { type Overlay, Reads } from '../reading/reads.js';
import { BorrowedFiles } from './borrowed-files.js';
import { type Handle, HANDLE_KIND } from './handle.js';

export class BorrowedState implements SyncSource {
  handle: Handle | undefined;
  readonly #own: Overlay;
  #reader: TreeReader | undefined;
  #files: BorrowedFiles | undefined;
  /** Undefined if the store was closed before its handle came. */
  #source: { leaves: NativeLeaves; reads: Reads } | undefined;

  constructor(own: Overlay) {
    this.#own = own;
  }

  moveTo(given: unknown): void {
    const handle = given as Handle;
    if (handle?.kind !== HANDLE_KIND || !(handle.progress instanceof Int32Array)) {
      throw typeError(`readFrom takes what share() returned, directly or by postMessage; got ${describe(given)}`);
    }
    const addon = findAddon();
    if (!addon) throw new AldbaranError('UNSUPPORTED', 'readFrom() needs the native addon on this thread too');
    this.handle = handle;
    this.#source = undefined;
    if (this.#reader?.treeId !== handle.treeId) {
      this.#files?.close();
      this.#reader = this.#files = undefined;
      try {
        this.#reader = new TreeReader(addon, handle);
      } catch (error) {
        if ((error as AldbaranError).code === 'CLOSED') return;
        throw error;
      }
    }
    if (handle.files) (this.#files ??= new BorrowedFiles(handle.hash)).moveTo(handle.files);
    const files = this.#files;
    const leaves = new NativeLeaves(this.#reader, handle.name, handle.tickets, false);
    const unfinished = files && { index: files.index, below: undefined };
    const values = handle.keepsValues ? 'kept' : files;
    this.#source = { leaves, reads: new Reads({ leaves, unfinished, values, afterRollback: undefined }, this.#own) };
  }

  getSync(key: Uint8Array): Value {
    return this.#read((reads) => reads.getSync(key));
  }

  hasSync(key: Uint8Array): boolean {
    return this.#read((reads) => reads.hasSync(key));
  }

  getPacked(packed: PackedReads, result: PackedValues): void {
    this.#read((reads) => reads.getPacked(packed, result));
  }

  /** Whatever came of a read counts only if the handle has outlasted it. */
  #read<Result>(read: (reads: Reads) => Result): Result {
    if (!this.handle) throw typeError('this producer has no state to read; call readFrom(handle) first');
    if (!this.#source) throw stateEnded();
    try {
      return read(this.#source.reads);
    } finally {
      this.#checkLive(this.#source.leaves);
    }
  }

  #checkLive(leaves: NativeLeaves): void {
    if (leaves.isLive) return;
    this.#files?.forgetWrites();
    this.#source = undefined;
    throw stateEnded();
  }
}
