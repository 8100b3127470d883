// The committed states of the live tree, as sources: the newest, and those that are pinned.
import { HASH_BYTES } from '../commitment/constants.js';
import { AldbaranError } from '../errors.js';
import type { ResolvedRange } from '../proof/build.js';
import type { Proved } from '../results.js';
import type { Base, Draft, ProofSource } from '../state/source.js';
import type { View } from '../state/view.js';
import { CommittableDraft, type LiveDraft } from './draft.js';
import type { Engine } from './engine.js';
import { Proofs } from './proving/proofs.js';
import { type Ground, Reads } from './reading/reads.js';
import type { Loan } from './sharing/lend.js';
import type { Tray } from './staging/tray.js';
import type { Stager } from './staging/stager.js';
import type { State } from './state.js';

export abstract class LiveBase extends Reads implements Base {
  abstract readonly name: string;
  abstract readonly version: number | undefined;
  abstract readonly root: Uint8Array | undefined;
  readonly engine: Engine;
  readonly ground: Ground;
  readonly proofs: Proofs;
  readonly views = new Set<View>();
  /** Of itself and of its views. */
  readonly loans = new Set<Loan>();
  readonly #own: ProofSource;

  /** Without a version, proofs are of the last commit called. */
  constructor(engine: Engine, ground: Ground, proofs: Proofs, version?: number) {
    super(ground);
    this.engine = engine;
    this.ground = ground;
    this.proofs = proofs;
    this.#own = proofs.of(() => this.state(), version);
  }

  abstract state(): State;
  /** The state of the last commit in it that has started, and the writes of those that have not finished. */
  abstract started(): { state: State; trays: Tray[] };
  abstract checkLive(): void;
  abstract draftOn(parent: LiveDraft | undefined): Draft;

  get hash(): string {
    return this.engine.settings.suite.name;
  }

  get files(): Base['files'] {
    const { engine } = this;
    const { directory } = engine.settings;
    return directory === undefined ? undefined : { store: this.engine, directory, flush: () => engine.flush() };
  }

  prove(key: Uint8Array): Promise<Proved> {
    return this.#own.prove(key);
  }

  proveMany(keys: readonly Uint8Array[]): Promise<Proved> {
    return this.#own.proveMany(keys);
  }

  proveRange(range: ResolvedRange): Promise<Proved> {
    return this.#own.proveRange(range);
  }

  draft(): Draft {
    return this.draftOn(undefined);
  }
}

/** The state after the last commit called. */
export class NewestBase extends LiveBase {
  readonly name = 'the newest version';
  /** The store's own uncommitted writes, which no read sees. */
  readonly stager: Stager;

  constructor(engine: Engine) {
    super(engine, engine.newest, new Proofs(engine));
    this.stager = engine.newStager();
  }

  get version(): number | undefined {
    return this.engine.lastVersion;
  }

  get root(): Uint8Array | undefined {
    const { isSettled, latest } = this.engine;
    return isSettled ? (latest?.root ?? new Uint8Array(HASH_BYTES)) : undefined;
  }

  state(): State {
    return this.engine.lastState();
  }

  started(): { state: State; trays: Tray[] } {
    return { state: this.engine.head, trays: this.engine.newest.unfinishedTrays };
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

  draftOn(parent: LiveDraft | undefined): Draft {
    this.engine.dependentCount++;
    return new CommittableDraft(this, parent);
  }
}
