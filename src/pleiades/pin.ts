// A pin holds a committed state, which later commits then share instead of freeing.
import { checkNoArguments } from '../commitment/extras.js';
import { AldbaranError } from '../errors.js';
import { isFileFault } from '../snapshot/format/faults.js';
import { FixedState } from '../state/committed.js';
import type { Draft } from '../state/source.js';
import type { SharedState } from '../state/types.js';
import { View } from '../state/view.js';
import type { CommittedTables } from '../tables/committed.js';
import { LiveBase } from './base.js';
import { LiveDraft } from './draft.js';
import type { Engine } from './engine.js';
import { type HeldState, type PinHolder, releaseHeld } from './held.js';
import type { Proofs } from './proving/proofs.js';
import type { Ground, StoredValueSource } from './reading/reads.js';
import { lend, type Loan } from './sharing/lend.js';
import type { Tray } from './staging/tray.js';
import type { State } from './state.js';

/** The files go on without a pin: a rollback rewrites them, and a compaction may drop its rows. */
function groundInFiles({ newest, recorder }: Engine, { version, leaves }: HeldState): Ground {
  const get: StoredValueSource['get'] = (_, key) => {
    try {
      return (newest.values as StoredValueSource).get(leaves, key);
    } catch (cause) {
      if (!isFileFault(cause) || recorder!.writer.mayHaveVersion(version)) throw cause;
      throw new AldbaranError('STALE_VIEW', `the pin of version ${version} is stale: a compaction dropped it`, {
        cause,
      });
    }
  };
  return {
    leaves,
    unfinished: undefined,
    values: { get },
    get afterRollback() {
      return newest.afterRollback;
    },
  };
}

export class PinnedBase extends LiveBase implements PinHolder {
  readonly name = 'a pinned version';
  readonly version: number;
  readonly root: Uint8Array;
  readonly #held: HeldState;
  #loan: Loan | undefined;
  #ended: AldbaranError | undefined;

  constructor(engine: Engine, proofs: Proofs, held: HeldState) {
    const { values } = engine.newest;
    const inMemory = { leaves: held.leaves, unfinished: undefined, values, afterRollback: undefined };
    super(engine, typeof values === 'object' ? groundInFiles(engine, held) : inMemory, proofs, held.version);
    this.version = held.version;
    this.root = held.state.top!.root;
    this.#held = held;
    engine.pins.add(this);
  }

  state(): State {
    return this.#held.state;
  }

  started(): { state: State; trays: Tray[] } {
    return { state: this.#held.state, trays: [] };
  }

  checkLive(): void {
    if (this.#ended) throw this.#ended;
    this.engine.checkOpen();
  }

  draftOn(parent: LiveDraft | undefined): Draft {
    return new LiveDraft(this, parent);
  }

  share(): SharedState {
    this.checkLive();
    return (this.#loan ??= lend(
      this,
      this.version,
      () => this.state(),
      () => [],
    )).handle;
  }

  /** A handle names the files as they were. */
  noteRollback(): void {
    for (const loan of this.loans) if (loan.handle.files) loan.end();
    if (this.#loan?.handle.files) this.#loan = undefined;
  }

  end(error: AldbaranError): void {
    if (this.#ended) return;
    this.#ended = error;
    View.outdate(this.views, error.message);
    this.#loan?.end();
    releaseHeld(this.#held);
    this.engine.pins.delete(this);
  }
}

/**
 * One version of the store, which later commits do not change. It holds what they replace in memory, so release it.
 *
 * @example
 * using pinned = await state.pin();
 * const answer = { height: pinned.version, balance: pinned.getSync(account) };
 */
export class Pin extends FixedState {
  readonly #base: PinnedBase;

  /** Made by `pin()`. */
  constructor(base: PinnedBase, tables: CommittedTables) {
    super(base, tables);
    this.#base = base;
  }

  /** A handle on this state, for a `Producer` on another thread to read from. It ends with the pin. */
  share(...extra: []): SharedState {
    checkNoArguments('share', extra);
    return this.#base.share();
  }

  /** Ends the pin, its views and its handle. It does nothing to one that has ended. */
  release(...extra: []): void {
    checkNoArguments('release', extra);
    this.#base.end(
      new AldbaranError('STALE_VIEW', `the pin of version ${this.#base.version} is stale: it was released`),
    );
  }

  [Symbol.dispose](): void {
    this.release();
  }
}
