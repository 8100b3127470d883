// The native back end: the C core's tree behind the shard's interface.
import type { Addon } from '../../addon/addon.js';
import type { AddonBuilder, RootArrays } from '../../addon/tree.js';
import { HASH_BYTES, MAX_VERSION } from '../../commitment/constants.js';
import { PARTITION_COUNT } from '../../commitment/partitions.js';
import { AldbaranError } from '../../errors.js';
import { PAGE_BYTES, PAGE_PAYLOAD_BYTES } from '../../snapshot/format/pages.js';
import type { Restore } from '../../snapshot/reader/restore.js';
import type { Tray } from '../staging/tray.js';
import type { ShardConfig } from './config.js';
import type { RowGrouper } from './journal-part.js';
import type { Block, Built, Job, RootList, ShardTree } from './tree.js';

/** Offsets in a stream have 32 bits. */
const MAX_STREAM_BYTES = 2 ** 32 - 1;
const UNSAVED = 2 ** 32 - 1;
const NO_TRAYS: readonly Tray[] = [];

// What the addon's methods fill in. Every use is synchronous.
const roots: RootArrays = [
  new Uint16Array(PARTITION_COUNT),
  new Uint8Array(PARTITION_COUNT * HASH_BYTES),
  new Float64Array(PARTITION_COUNT),
];

function copyRoots(count: number): RootList {
  return {
    partitions: roots[0].slice(0, count),
    hashes: roots[1].slice(0, count * HASH_BYTES),
    versions: roots[2].slice(0, count),
  };
}

function hasDeletes({ starts, tags }: Tray, { first, end }: Job): boolean {
  for (let i = starts[first]; i < starts[end]; i++) if (tags[2 * i] & 1) return true;
  return false;
}

export class NativeTree implements ShardTree, RowGrouper {
  readonly #builder: AddonBuilder;
  readonly #subtreeBits: number;
  readonly #attached = new Set<number>();
  #selected: readonly Tray[] | undefined;
  #job!: Job;
  #stream = new Uint8Array(0);

  constructor(addon: Addon, { treeId, kernel, hash, subtreeBits }: ShardConfig) {
    this.#builder = new addon.Builder(treeId!, addon.kernels.indexOf(kernel!), hash === 'sha256');
    this.#subtreeBits = subtreeBits === 'auto' ? 0 : subtreeBits;
  }

  get hashCount(): number {
    return this.#builder.hashCount();
  }

  /** Makes the trays the addon's block, unless they are already. */
  #select(trays: readonly Tray[]): AddonBuilder {
    if (trays === this.#selected) return this.#builder;
    this.#selected = undefined;
    const numbers = new Float64Array(2 * trays.length);
    trays.forEach((tray, i) => {
      if (!this.#attached.has(tray.id)) {
        this.#builder.attach(tray.id, tray.rows, tray.pairs, tray.tags, tray.starts);
        this.#attached.add(tray.id);
      }
      numbers[2 * i] = tray.id;
      numbers[2 * i + 1] = tray.rowCount;
    });
    this.#builder.select(numbers);
    this.#selected = trays;
    return this.#builder;
  }

  forgetTray(id: number): void {
    this.#selected = undefined;
    if (this.#attached.delete(id)) this.#builder.detach(id);
  }

  begin(job: Job): void {
    this.#builder.begin(job.state, job.base, job.first, job.end, job.takesOver);
    this.#job = job;
  }

  measureRows(trays: readonly Tray[], sizes: Float64Array): number {
    return this.#select(trays).measureRows(sizes);
  }

  groupRows(trays: readonly Tray[], cursors: Float64Array, pages: Uint8Array, shift: number): void {
    this.#select(trays).groupRows(cursors, pages, shift, PAGE_PAYLOAD_BYTES, PAGE_BYTES);
  }

  build(trays: readonly Tray[], { version, journal, viewBytes = 0 }: Block): Built {
    return this.#built(this.#select(trays).build(...roots, version, journal?.start, this.#subtreeBits, viewBytes));
  }

  adopt(trays: readonly Tray[], { journal, inherits, isIncrement }: Block): RootList {
    // A key that one step adds and a later one deletes leaves copies of nodes that have not changed.
    if (inherits || (isIncrement && trays.some((tray) => hasDeletes(tray, this.#job))))
      this.#builder.inherit(false, MAX_VERSION);
    const written = copyRoots(this.#select(trays).noteRows(...roots, journal!.start));
    if (!this.#job.takesOver) return written;
    this.begin({ ...this.#job, state: this.#job.base });
    this.release();
    return written;
  }

  share(): void {
    this.#select(NO_TRAYS).build(...roots, 0, undefined, 0, 0);
  }

  release(): void {
    this.#builder.release();
  }

  restore({ pairs, versions, rows }: Restore): Built {
    return this.#built(this.#builder.restore(...roots, pairs, versions, rows));
  }

  loadValues(pairs: Uint8Array, rows: Uint8Array): void {
    this.#builder.loadValues(pairs, rows);
  }

  label(partition: number, labels: Uint32Array): boolean {
    return this.#builder.label(partition, labels);
  }

  save(sequence: number, version: number, take: (partition: number, entries: Uint8Array) => void): Uint32Array {
    const { state, base, first, end } = this.#job;
    const places = new Uint32Array(3 * (end - first));
    this.#builder.listPlaces(places);
    for (let i = 0; i < places.length; i += 3) {
      if (places[i + 1] === UNSAVED) take(places[i], this.#saveOne(places[i], sequence));
    }
    this.#builder.listPlaces(places);
    if (base !== state) this.#builder.inherit(true, version);
    return places;
  }

  takeNews(): undefined {}

  #saveOne(partition: number, sequence: number): Uint8Array {
    let result = this.#builder.save(partition, sequence, this.#stream, 0);
    while (result < 0) {
      if (this.#stream.length === MAX_STREAM_BYTES) {
        throw new AldbaranError('LIMIT_EXCEEDED', 'one partition of a snapshot passes 4 GiB; snapshot more often');
      }
      const grown = new Uint8Array(Math.min(2 * this.#stream.length + 4096, MAX_STREAM_BYTES));
      grown.set(this.#stream);
      this.#stream = grown;
      result = this.#builder.save(partition, sequence, grown, -1 - result);
    }
    return this.#stream.subarray(0, result);
  }

  #built(rootCount: number): Built {
    return { roots: copyRoots(rootCount), addedKeys: this.#builder.addedKeys() };
  }
}
