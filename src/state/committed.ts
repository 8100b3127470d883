// The states that are no views, each a reader over its base.
import { checkNoOptions } from '../commitment/extras.js';
import type { Bytes, Proved, VersionOption } from '../results.js';
import { CommittedTables } from '../tables/committed.js';
import { Rows } from '../tables/row-source.js';
import type { TableHost } from '../tables/table.js';
import type { Identity } from './options.js';
import { identity, parts, provable, readable, type StateParts, StateReader, tableHost } from './reader.js';
import type { Base, ProofSource, Source } from './source.js';
import { View } from './view.js';

/** A committed state, on which blocks can be built. */
export abstract class CommittedState<KeyProof extends Proved = Proved> extends StateReader<KeyProof> {
  readonly #base: Base;
  readonly #tables: CommittedTables;
  #tableHost: TableHost | undefined;

  constructor(base: Base, tables = new CommittedTables(new Rows(base), true)) {
    super();
    this.#base = base;
    this.#tables = tables;
  }

  /** A speculative block on top of this state. Only one on the store itself can be committed. */
  view(options: VersionOption = {}, ...extra: []): View {
    checkNoOptions('view', extra);
    this.#base.checkLive();
    return new View(this.#base, this.#tables, undefined, options);
  }

  protected [readable](): Source {
    this.#base.checkLive();
    return this.#base;
  }

  protected [provable](): ProofSource {
    this.#base.checkLive();
    return this.#base;
  }

  protected [tableHost](): TableHost {
    this.#base.checkLive();
    const read = (): CommittedTables => (this.#base.checkLive(), this.#tables);
    return (this.#tableHost ??= { read, written: read, complete: read });
  }

  protected [parts](): StateParts {
    this.#base.checkLive();
    return { base: this.#base, drafts: [] };
  }

  protected [identity](): Identity {
    const { name, version = 0, root, hash, isPast } = this.#base;
    return { name, version, root, hash, isPast, owner: this.#base };
  }
}

/** A state that never changes, so its base always knows its root. */
export abstract class FixedState<KeyProof extends Proved = Proved> extends CommittedState<KeyProof> {
  get version(): number {
    return this[identity]().version;
  }

  get root(): Bytes {
    return new Uint8Array(this[identity]().root!);
  }

  /** The name of the hash suite. */
  get hash(): string {
    return this[identity]().hash;
  }
}
