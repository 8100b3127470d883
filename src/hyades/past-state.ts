import { checkNoOptions } from '../commitment/extras.js';
import { checkOptions } from '../commitment/guards.js';
import { owned } from '../commitment/owned.js';
import { typeError } from '../errors.js';
import type { ResolvedRange } from '../proof/build.js';
import type { Bytes, Owned, Proved } from '../results.js';
import type { Located } from '../snapshot/reader/versions.js';
import { FixedState } from '../state/committed.js';
import type { Base, Draft, Value } from '../state/source.js';
import type { View } from '../state/view.js';
import { chunksIteration, copyKeys, entriesIteration, signalOf } from './iterations.js';
import { PastDraft } from './past-draft.js';
import * as queries from './queries.js';
import type { Footing, Reader } from './reader.js';
import type { ChunkOptions, ProvedValue, SignalOption, StateEntry } from './types.js';

const ADVICE = 'a handle is of one state, and history.at() gives others';

class PastBase implements Base, Footing {
  readonly name = 'one past version';
  readonly isPast = true;
  readonly reader: Reader;
  readonly place: Located;
  readonly version: number;
  readonly root: Uint8Array;
  readonly hash: string;

  constructor({ reader, place }: Footing) {
    this.reader = reader;
    this.place = place;
    ({ version: this.version, root: this.root } = place.commit);
    this.hash = place.record.suiteName;
  }

  /** Each query finds out for itself whether the files still have the state. */
  checkLive(): void {}

  getSync(key: Uint8Array): Value {
    const { trees } = this.reader;
    return this.reader.withTreeSync(this.place, (tree) => trees.readValue(trees.paths.find(tree, trees.hashKey(key))));
  }

  hasSync(key: Uint8Array): boolean {
    const { trees } = this.reader;
    return this.reader.withTreeSync(this.place, (tree) => trees.paths.find(tree, trees.hashKey(key)) !== undefined);
  }

  get(key: Uint8Array): Promise<Value> {
    return queries.get(this.reader, this.place, key);
  }

  has(key: Uint8Array): Promise<boolean> {
    return queries.has(this.reader, this.place, key);
  }

  getMany(keys: readonly Uint8Array[]): Promise<Value[]> {
    const own = copyKeys(keys);
    return this.reader.withStates([this.place], (state) => queries.getMany(state, own));
  }

  prove(key: Uint8Array): Promise<ProvedValue> {
    return queries.prove(this.reader, this.place, key);
  }

  proveMany(keys: readonly Uint8Array[]): Promise<Proved> {
    const own = copyKeys(keys);
    return queries.proofOf(this.reader, this.place, (state) => queries.proveMany(state, own));
  }

  proveRange(range: ResolvedRange): Promise<Proved> {
    return queries.proofOf(this.reader, this.place, (state) => queries.proveRange(state, range));
  }

  draft(): Draft {
    this.reader.withTreeSync(this.place, () => {});
    return new PastDraft(this, undefined);
  }
}

/** A block on a past state. It is a `View` like any other, but cannot be committed. */
export type PastView = View;

/** For the parts of the package that build on a past state. */
export let footingOf: (past: PastState) => Footing;

/**
 * One state of the history, pinned to its root. It holds nothing open, and ends with its `Hyades`.
 *
 * @example
 * const past = await history.at({ version: 7 });
 * const { value, proof } = await past.prove(key);
 */
export class PastState extends FixedState<ProvedValue> {
  readonly #base: PastBase;

  static {
    footingOf = (past) => {
      if (past instanceof PastState) return past.#base;
      throw typeError('expected a past state, as `await history.at({ version })` gives');
    };
  }

  /** Made by `history.at()`. */
  constructor(footing: unknown) {
    const base = new PastBase(footing as Footing);
    super(base);
    this.#base = base;
  }

  /** Every key, in the order of key hashes. */
  entries(options: SignalOption = {}, ...extra: []): AsyncGenerator<Owned<StateEntry>, void, undefined> {
    const { reader, place } = this.#base;
    return owned(
      reader.iterate(() => {
        checkNoOptions('entries', extra, ADVICE);
        checkOptions('options', options, ['signal']);
        return entriesIteration(reader.chain, place, signalOf(options));
      }),
    );
  }

  /** The state in pieces for `importState`, each with the proof that it leaves nothing out. There is at least one. */
  chunks(options: ChunkOptions = {}, ...extra: []): AsyncGenerator<Bytes, void, undefined> {
    const { reader, place } = this.#base;
    return owned(
      reader.iterate(() => {
        checkNoOptions('chunks', extra, ADVICE);
        return chunksIteration(reader.chain, place, options);
      }),
    );
  }
}
