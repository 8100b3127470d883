// The top levels of one state. A whole top takes 80 KiB, so one that differs little from another keeps only the difference.
import type { LinkedHasher } from '../commitment/batch.js';
import { HASH_BYTES } from '../commitment/constants.js';
import { PARTITION_COUNT } from '../commitment/partitions.js';
import { type RootList, Top } from '../proof/top.js';

const MAX_PATCHED_POSITIONS = 128;
const POSITION_BYTES = HASH_BYTES + 8;

interface Patch {
  positions: number[];
  hashes: Uint8Array;
  versions: number[];
}

// Where patched tops are opened.
const scratch = new Top();
let inScratch: Patch | undefined;

export class StateTop {
  readonly root: Uint8Array;
  readonly #whole: Top;
  readonly #patch: Patch | undefined;

  constructor(whole = new Top(), patch?: Patch, root = whole.root()) {
    this.#whole = whole;
    this.#patch = patch;
    this.root = root;
  }

  get bytes(): number {
    return (this.#patch?.positions.length ?? 2 * PARTITION_COUNT) * POSITION_BYTES;
  }

  /** To be read before any other top is opened or made. */
  open(): Top {
    if (!this.#patch) return this.#whole;
    if (inScratch !== this.#patch) this.#copyTo(scratch);
    inScratch = this.#patch;
    return scratch;
  }

  /** The top over these roots. */
  after(lists: readonly RootList[], hasher: LinkedHasher): StateTop {
    if (lists.every(({ partitions }) => partitions.length === 0)) return this;
    const positions = this.#patchedWith(lists);
    const top = positions ? scratch : new Top();
    if (!positions || !inScratch || inScratch !== this.#patch) this.#copyTo(top);
    if (positions) inScratch = undefined;
    top.update(lists, hasher);
    if (!positions) return new StateTop(top);
    const hashes = new Uint8Array(positions.length * HASH_BYTES);
    positions.forEach((position, i) => hashes.set(top.hashAt(position), i * HASH_BYTES));
    const versions = positions.map((position) => top.versionAt(position));
    inScratch = { positions, hashes, versions };
    return new StateTop(this.#whole, inScratch, top.root());
  }

  /** Undefined if they are too many for a patch. */
  #patchedWith(lists: readonly RootList[]): number[] | undefined {
    const positions = new Set(this.#patch?.positions);
    for (const { partitions } of lists) {
      for (const partition of partitions) {
        for (let position = PARTITION_COUNT + partition; position > 0; position >>= 1) positions.add(position);
        if (positions.size > MAX_PATCHED_POSITIONS) return undefined;
      }
    }
    return [...positions];
  }

  #copyTo({ hashes, versions }: Top): void {
    const patch = this.#patch;
    hashes.set(this.#whole.hashes);
    versions.set(this.#whole.versions);
    patch?.positions.forEach((position, i) => {
      hashes.set(patch.hashes.subarray(i * HASH_BYTES, (i + 1) * HASH_BYTES), position * HASH_BYTES);
      versions[position] = patch.versions[i];
    });
  }
}
