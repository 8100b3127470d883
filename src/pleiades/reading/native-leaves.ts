// The native back end's leaves, read where the shards built them, on the store's thread or on any other.
import type { Addon, Kernel } from '../../addon/addon.js';
import type { AddonGetter, AddonReader, AddonTree } from '../../addon/tree.js';
import { MAX_KEY_BYTES } from '../../commitment/constants.js';
import type { PackedReads, PackedValues } from '../../commitment/reads.js';
import { AldbaranError } from '../../errors.js';
import { sliceBytes } from '../../runtime/flat.js';
import type { Value } from '../../state/source.js';
import type { KeyList } from '../../writes/key-list.js';
import type { ValueList } from '../../writes/value-list.js';
import type { Forest } from '../forest.js';
import type { Settings } from '../options.js';
import { awaitTickets, type Tickets } from '../shard/progress.js';
import type { State } from '../state.js';
import type { LeafPlace, LeafSource, Leaves } from './leaves.js';

const PLACE_FIELDS = 4;
const STATE_ENDED = 2 ** 32 - 1;
const BATCH_KEYS = 1024;
const NO_ROOM = new Uint8Array(0);
/** A reader that waits for a state to be built looks this often whether it has ended meanwhile. */
const CHECK_EVERY_MS = 50;
/** A thread that blocks cannot hear that a shard has died. */
const MAX_WAIT_MS = 120_000;

// Keys and values pass through these, as handing the addon a small array would move it off the heap first.
const batch = {
  keys: new Uint8Array(MAX_KEY_BYTES),
  keyEnds: new Uint32Array(BATCH_KEYS),
  lengths: new Uint32Array(BATCH_KEYS),
  values: new Uint8Array(2 ** 18),
};

/** What names a tree in any thread. */
export interface TreeAddress {
  treeId: number;
  kernel: Kernel;
  hash: string;
  progress: Int32Array;
}

/** One thread's way into a tree, which all its leaves share. */
export class TreeReader {
  readonly treeId: number;
  readonly progress: Int32Array;
  readonly addon: AddonReader;
  readonly get: AddonGetter;
  readonly fields: Float64Array;
  readonly length: Uint32Array;
  readonly bytes: Uint8Array;
  selected: object | undefined;

  constructor(addon: Addon, { treeId, kernel, hash, progress }: TreeAddress) {
    this.treeId = treeId;
    this.progress = progress;
    this.addon = new addon.Reader(treeId, addon.kernels.indexOf(kernel), hash === 'sha256');
    this.get = this.addon.getter();
    this.fields = new Float64Array(this.get.window, 0, PLACE_FIELDS);
    this.length = new Uint32Array(this.get.window, this.fields.byteLength, 1);
    this.bytes = new Uint8Array(this.get.window, this.fields.byteLength + 4, MAX_KEY_BYTES);
  }
}

export function stateEnded(): AldbaranError {
  const causes = 'its view or pin has ended or was reverted, the store was closed, or its block failed';
  return new AldbaranError('STALE_VIEW', `this state is stale: ${causes}`);
}

/** The first read waits until the state is built. */
export class NativeLeaves implements Leaves {
  readonly name: number;
  readonly tickets: Tickets;
  readonly #reader: TreeReader;
  readonly #followsHeirs: boolean;
  readonly #place: LeafPlace = { partition: 0, version: 0, sequence: 0, rowOffset: 0 };

  constructor(reader: TreeReader, name: number, tickets: Tickets, followsHeirs: boolean) {
    this.#reader = reader;
    this.name = name;
    this.tickets = tickets;
    this.#followsHeirs = followsHeirs;
  }

  has(key: Uint8Array): boolean {
    return this.#lookUp(key) >= 0;
  }

  get(key: Uint8Array): Value {
    const length = this.#lookUp(key);
    if (length < 0) return undefined;
    return length <= MAX_KEY_BYTES ? sliceBytes(this.#reader.bytes, 0, length) : this.#getLarge(key, length);
  }

  getMany(keys: readonly Uint8Array[]): Value[] {
    const values: Value[] = [];
    while (values.length < keys.length) {
      const first = values.length;
      const count = this.#readBatch(keys, first, batch.values);
      const large: [index: number, length: number][] = [];
      for (let i = 0, offset = 0; i < count; i++) {
        const length = batch.lengths[i] - 1;
        const fits = length >= 0 && offset + length <= batch.values.length;
        values.push(fits ? sliceBytes(batch.values, offset, length) : undefined);
        if (fits) offset += length;
        else if (length > 0) large.push([first + i, length]);
      }
      for (const [index, length] of large) values[index] = this.#getLarge(keys[index], length);
    }
    return values;
  }

  getPacked({ keys, keySize, valueSize }: PackedReads, { values, present }: PackedValues): void {
    if (!this.select().readPacked(keys, keySize, values, valueSize, present)) throw stateEnded();
  }

  getEach(keys: KeyList, values: ValueList, maxBytes: number): void {
    if (keys.count === 1 && this.#getOne(keys, values)) return;
    const lengths = this.#readList(keys, values.bytes);
    let count = 0;
    let end = 0;
    for (; count < keys.count && end < maxBytes; count++) {
      values.starts[count] = end;
      values.lengths[count] = lengths[count] - 1;
      if (lengths[count] > 0) end += lengths[count] - 1;
    }
    if (end > values.bytes.length) {
      values.reserve(end);
      this.#readList(keys, values.bytes);
    }
    values.count = count;
    values.byteLength = end;
  }

  hasEach(keys: KeyList, flags: Uint8Array): void {
    const lengths = this.#readList(keys, NO_ROOM);
    for (let i = 0; i < keys.count; i++) flags[i] = lengths[i] > 0 ? 1 : 0;
  }

  find(key: Uint8Array): LeafPlace | undefined {
    if (this.#lookUp(key) < 0) return undefined;
    const [place, { fields }] = [this.#place, this.#reader];
    place.partition = fields[0];
    place.version = fields[1];
    place.sequence = fields[2];
    place.rowOffset = fields[3];
    return place;
  }

  isValue(bytes: Uint8Array, start: number, length: number): boolean {
    return this.#reader.addon.matches(bytes, start, length);
  }

  get isLive(): boolean {
    return this.select().isKnown();
  }

  close(): void {}

  /** The addon's reader, on this state. */
  select(): AddonReader {
    const reader = this.#reader;
    if (reader.selected === this) return reader.addon;
    reader.selected = undefined;
    reader.addon.select(this.name, this.#followsHeirs);
    for (let waitedMs = 0; !awaitTickets(reader.progress, this.tickets, CHECK_EVERY_MS);) {
      if (!reader.addon.isKnown()) throw stateEnded();
      if ((waitedMs += CHECK_EVERY_MS) < MAX_WAIT_MS) continue;
      throw new AldbaranError('TIMED_OUT', `the shards have not built this state in ${MAX_WAIT_MS / 1000} s`);
    }
    reader.selected = this;
    return reader.addon;
  }

  /** The value's length, or -1 if the key is absent. */
  #lookUp(key: Uint8Array): number {
    const reader = this.#reader;
    if (reader.selected !== this) this.select();
    reader.bytes.set(key);
    reader.length[0] = key.length;
    reader.get();
    if (reader.length[0] === STATE_ENDED) throw stateEnded();
    return reader.length[0] - 1;
  }

  /** Returns how many of the keys it has read. */
  #readBatch(keys: readonly Uint8Array[], first: number, output: Uint8Array): number {
    const limit = Math.min(keys.length - first, BATCH_KEYS);
    let count = 0;
    for (let end = 0; count < limit && end + keys[first + count].length <= batch.keys.length; count++) {
      batch.keys.set(keys[first + count], end);
      batch.keyEnds[count] = end += keys[first + count].length;
    }
    if (!this.select().readMany(batch.keys, batch.keyEnds, count, batch.lengths, output)) throw stateEnded();
    return count;
  }

  /** The getter is called for much less than `readMany` is. False for a value that its window cannot hold. */
  #getOne(keys: KeyList, values: ValueList): boolean {
    const length = this.#lookUp(keys.at(0));
    if (length > MAX_KEY_BYTES) return false;
    values.set(values.count++, this.#reader.bytes, 0, length);
    return true;
  }

  /** Returns the lengths, as `readMany` gives them. */
  #readList({ bytes, ends, count }: KeyList, output: Uint8Array): Uint32Array {
    const lengths = count > BATCH_KEYS ? new Uint32Array(count) : batch.lengths;
    if (!this.select().readMany(bytes, ends, count, lengths, output)) throw stateEnded();
    return lengths;
  }

  #getLarge(key: Uint8Array, length: number): Uint8Array {
    const value = new Uint8Array(length);
    this.#readBatch([key], 0, value);
    return value;
  }
}

/** Leaves on the store's thread, each under a name of their own that ends when they are closed. */
class LentLeaves extends NativeLeaves {
  readonly #tree: AddonTree;
  readonly #state: State;
  #hasHeir = false;

  constructor(reader: TreeReader, forest: Forest, state: State, followsHeirs: boolean) {
    super(reader, forest.newName(), state.tickets!, followsHeirs);
    this.#tree = forest.tree!;
    this.#state = state;
    this.#tree.lend(this.name, state.id);
  }

  passTo(heir: Leaves): void {
    this.#hasHeir = (heir as LentLeaves).#state !== this.#state;
    if (this.#hasHeir) this.#tree.setHeir(this.name, (heir as LentLeaves).name);
  }

  override close(): void {
    // Or a worker that still has the state would keep all later ones alive.
    if (this.#hasHeir) this.#tree.setHeir(this.name, undefined);
    this.#hasHeir = false;
    this.#tree.forget(this.name);
  }
}

export class NativeLeafSource implements LeafSource {
  readonly bytes = 0;
  readonly address: TreeAddress;
  readonly reader: TreeReader;
  readonly #forest: Forest;

  constructor(forest: Forest, { kernel, suite }: Settings) {
    this.#forest = forest;
    this.address = { treeId: forest.tree!.id(), kernel: kernel!, hash: suite.name, progress: forest.shards.progress };
    this.reader = new TreeReader(forest.hashing.addon!, this.address);
  }

  ofCommit(state: State): NativeLeaves {
    return new LentLeaves(this.reader, this.#forest, state, true);
  }

  ofHeld(state: State): NativeLeaves {
    return new LentLeaves(this.reader, this.#forest, state, false);
  }
}
