import { copyBytes } from '../commitment/bits.js';
import { checkNoOptions } from '../commitment/extras.js';
import { checkKey, checkOptions } from '../commitment/guards.js';
import { typeError } from '../errors.js';
import { resolveRange, type RangeOptions } from '../proof/build.js';
import type { Proved, VersionOption } from '../results.js';
import type { Located } from '../snapshot/reader/versions.js';
import { chunksIteration, entriesIteration, signalOf } from './iterations.js';
import { PastView } from './past-view.js';
import * as queries from './queries.js';
import type { Footing, Reader } from './reader.js';
import type { ChunkOptions, ProvedValue, SignalOption, StateEntry } from './types.js';

const ADVICE = 'a handle is of one state, and history.at() gives others';

/** For the parts of the package that build on a handle. */
export let footingOf: (past: PastState) => Footing;

/** One state of the history, pinned to its root. It holds nothing open, and ends with its `Hyades`. */
export class PastState {
  readonly #reader: Reader;
  readonly #place: Located;

  static {
    footingOf = (past) => {
      if (!(past instanceof PastState))
        throw typeError('expected a past state, as `await history.at({ version })` gives');
      return { reader: past.#reader, place: past.#place };
    };
  }

  /** Made by `history.at()`. */
  constructor(footing: unknown) {
    ({ reader: this.#reader, place: this.#place } = footing as Footing);
  }

  get version(): number {
    return this.#place.commit.version;
  }

  get root(): Uint8Array {
    return copyBytes(this.#place.commit.root);
  }

  /** The name of the hash suite. */
  get hash(): string {
    return this.#place.record.suiteName;
  }

  getSync(key: Uint8Array): Uint8Array | undefined {
    checkNoOptions('getSync', arguments, 1, ADVICE);
    checkKey(key);
    const { trees } = this.#reader;
    return this.#reader.withPathSync(this.#place, (tree) =>
      trees.readValue(trees.paths.find(tree, trees.hashKey(key))),
    );
  }

  hasSync(key: Uint8Array): boolean {
    checkNoOptions('hasSync', arguments, 1, ADVICE);
    checkKey(key);
    const { trees } = this.#reader;
    return this.#reader.withPathSync(this.#place, (tree) => trees.paths.find(tree, trees.hashKey(key)) !== undefined);
  }

  async get(key: Uint8Array): Promise<Uint8Array | undefined> {
    checkNoOptions('get', arguments, 1, ADVICE);
    return queries.get(this.#reader, this.#place, key);
  }

  async has(key: Uint8Array): Promise<boolean> {
    checkNoOptions('has', arguments, 1, ADVICE);
    return queries.has(this.#reader, this.#place, key);
  }

  /** In the order asked. */
  async getMany(keys: readonly Uint8Array[]): Promise<(Uint8Array | undefined)[]> {
    checkNoOptions('getMany', arguments, 1, ADVICE);
    return queries.getMany(this.#reader, this.#place, keys);
  }

  async prove(key: Uint8Array): Promise<ProvedValue> {
    checkNoOptions('prove', arguments, 1, ADVICE);
    return queries.prove(this.#reader, this.#place, key);
  }

  async proveMany(keys: readonly Uint8Array[]): Promise<Proved> {
    checkNoOptions('proveMany', arguments, 1, ADVICE);
    return queries.proveMany(this.#reader, this.#place, keys);
  }

  async proveRange(range?: RangeOptions): Promise<Proved> {
    checkNoOptions('proveRange', arguments, 1, ADVICE);
    return queries.proveRange(this.#reader, this.#place, resolveRange(range));
  }

  /** Every key, in the order of key hashes. */
  entries(options: SignalOption = {}): AsyncGenerator<StateEntry, void, undefined> {
    return queries.iterate(this.#reader, () => {
      checkNoOptions('entries', arguments, 1, ADVICE);
      checkOptions('options', options, ['signal']);
      return entriesIteration(this.#reader.chain, this.#place, signalOf(options));
    });
  }

  /** The state in pieces for `importState`, each with the proof that it leaves nothing out. There is at least one. */
  chunks(options: ChunkOptions = {}): AsyncGenerator<Uint8Array, void, undefined> {
    return queries.iterate(this.#reader, () => {
      checkNoOptions('chunks', arguments, 1, ADVICE);
      return chunksIteration(this.#reader.chain, this.#place, options);
    });
  }

  /** A block on top of this state, which is never committed. */
  view(options: VersionOption = {}): PastView {
    checkNoOptions('view', arguments, 1);
    this.#reader.withPathSync(this.#place, () => {});
    return new PastView({ ...footingOf(this), past: this }, undefined, options);
  }
}
