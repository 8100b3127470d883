// The native back end: the C core's tree behind the shard's interface.
import { HASH_BYTES, LEAF_DEPTH } from '../../commitment/constants.js';
import { AldbaranError } from '../../errors.js';
import type { Subtree, Tree, TreeNode } from '../../proof/tree.js';
import { PARTITION_COUNT } from '../../commitment/partitions.js';
import type { Addon, AddonTree, RootArrays } from '../../addon/addon.js';
import type { AddonValues } from '../../addon/reads.js';
import { PAGE_BYTES, PAGE_PAYLOAD_BYTES } from '../../snapshot/format/pages.js';
import { PAIR_BYTES } from '../staging/chunk.js';
import type { ShardConfig } from './config.js';
import type { RowGrouper } from './journal-part.js';
import { copyHash } from './runs.js';
import type {
  LayerStack,
  LeafList,
  LeafNews,
  PartitionRange,
  Place,
  RootList,
  Run,
  ShardTree,
  TreeSize,
} from './tree.js';

/** Offsets in a stream have 32 bits. */
const MAX_STREAM_BYTES = 2 ** 32 - 1;
const ANY_PATH = new Uint8Array(HASH_BYTES);

// What the addon's methods fill in. Every use is synchronous.
const foundHashes = new Uint8Array(PAIR_BYTES + HASH_BYTES);
const foundPath = new Uint8Array(new ArrayBuffer(HASH_BYTES));
const fields = new Float64Array(4);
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

/** Names a node by the turns that lead to it, so that no pointer leaves the addon. */
class NativeSubtree implements Subtree {
  readonly hash: Uint8Array;
  readonly #tree: AddonTree;
  readonly #partition: number;
  readonly #path: Uint8Array;
  readonly #minDepth: number;

  constructor(tree: AddonTree, partition: number, path: Uint8Array, minDepth: number, hash: Uint8Array) {
    this.#tree = tree;
    this.#partition = partition;
    this.#path = path;
    this.#minDepth = minDepth;
    this.hash = hash;
  }

  open(): TreeNode {
    this.#find();
    const [version, depth] = fields;
    const first = copyHash(foundHashes, 0);
    const second = copyHash(foundHashes, HASH_BYTES);
    if (depth === LEAF_DEPTH) return { kind: 'leaf', keyHash: first, valueHash: second, version };
    const rightPath = copyHash(this.#path, 0);
    rightPath[depth >> 3] |= 0x80 >> (depth & 7);
    const child = (path: Uint8Array, hash: Uint8Array): Subtree =>
      new NativeSubtree(this.#tree, this.#partition, path, depth + 1, hash);
    return { kind: 'inner', version, depth, children: [child(this.#path, first), child(rightPath, second)] };
  }

  place(): Place {
    this.#find();
    return { sequence: fields[2], offset: fields[3] };
  }

  #find(): void {
    // Handing the addon a small array would move it off the heap first.
    foundPath.set(this.#path);
    this.#tree.find(this.#partition, foundPath, this.#minDepth, foundHashes, fields);
  }
}

export class NativeTree implements ShardTree, RowGrouper {
  readonly #tree: AddonTree;
  readonly #values: AddonValues | undefined;
  readonly #range: PartitionRange;
  readonly #subtreeBits: number;
  readonly #attached = new Set<number>();
  #selected: readonly Run[] | undefined;
  #stream = new Uint8Array(0);

  constructor(addon: Addon, config: ShardConfig) {
    const { range, hugePages, prefetch, maxMemoryBytes } = config;
    const kernelIndex = addon.kernels.findIndex((kernel) => kernel === config.kernel);
    const keepsHistory = config.directory !== undefined;
    this.#tree = new addon.Tree(
      kernelIndex,
      config.hash === 'sha256',
      range.first,
      range.end,
      keepsHistory,
      hugePages,
      prefetch,
      maxMemoryBytes,
      config.keepValues,
    );
    this.#values = config.keepValues ? new addon.Values(this.#tree.id()) : undefined;
    this.#range = range;
    this.#subtreeBits = config.subtreeBits === 'auto' ? 0 : config.subtreeBits;
  }

  /** Makes the runs the addon's block, unless they are already. */
  #select(runs: readonly Run[]): AddonTree {
    if (runs === this.#selected) return this.#tree;
    this.#selected = undefined;
    const numbers = new Float64Array(4 * runs.length);
    for (let i = 0; i < runs.length; i++) {
      const { chunk, version, journalOffset } = runs[i];
      if (!this.#attached.has(chunk.id)) {
        this.#tree.attach(chunk.id, chunk.rows, chunk.pairs, chunk.tags, chunk.starts);
        this.#attached.add(chunk.id);
      }
      numbers[4 * i] = chunk.id;
      numbers[4 * i + 1] = chunk.rowCount;
      numbers[4 * i + 2] = version;
      numbers[4 * i + 3] = journalOffset;
    }
    this.#tree.select(numbers);
    this.#selected = runs;
    return this.#tree;
  }

  forgetChunk(id: number): void {
    this.#selected = undefined;
    if (this.#attached.delete(id)) this.#tree.detach(id);
  }

  measureRows(runs: readonly Run[], sizes: Float64Array): number {
    return this.#select(runs).measureRows(sizes);
  }

  groupRows(runs: readonly Run[], cursors: Float64Array, pages: Uint8Array, shift: number): void {
    this.#select(runs).groupRows(cursors, pages, shift, PAGE_PAYLOAD_BYTES, PAGE_BYTES);
  }

  apply(runs: readonly Run[], listsReplaced: boolean): { roots: RootList; replaced?: LeafList } {
    if (!listsReplaced) return { roots: this.#write(runs) };
    const { first, end } = this.#range;
    const writeCount = runs.reduce((count, { chunk }) => count + chunk.starts[end] - chunk.starts[first], 0);
    const pairs = new Uint8Array(writeCount * PAIR_BYTES);
    const versions = new Float64Array(writeCount);
    this.#values?.beginUndoable(writeCount);
    const changed = this.#write(runs, pairs, versions);
    this.#values?.endUndoable();
    this.#tree.measure(fields);
    return { roots: changed, replaced: { pairs, versions: versions.subarray(0, fields[3]) } };
  }

  #write(runs: readonly Run[], oldPairs?: Uint8Array, oldVersions?: Float64Array): RootList {
    return copyRoots(this.#select(runs).apply(...roots, this.#subtreeBits, oldPairs, oldVersions));
  }

  speculate(runs: readonly Run[], { id, below }: LayerStack): RootList {
    return copyRoots(this.#select(runs).speculate(...roots, below, id));
  }

  dropLayer(id: number): void {
    this.#tree.dropLayer(id);
  }

  undo(replaced: LeafList): RootList {
    const changed = this.restore(replaced);
    this.#values?.undo();
    return changed;
  }

  forget(): void {
    this.#values?.forget();
  }

  loadValues(pairs: Uint8Array, rows: Uint8Array): void {
    this.#values?.load(pairs, rows);
  }

  get id(): number {
    return this.#tree.id();
  }

  takeNews(): LeafNews {
    return this.id;
  }

  restore({ pairs, versions, rows }: LeafList): RootList {
    return copyRoots(this.#tree.restore(pairs, versions, ...roots, rows));
  }

  label(partition: number, labels: Uint32Array): boolean {
    return this.#tree.label(partition, labels);
  }

  save(partition: number, sequence: number): Uint8Array {
    let result = this.#tree.save(partition, sequence, this.#stream, 0);
    while (result < 0) {
      if (this.#stream.length === MAX_STREAM_BYTES) {
        throw new AldbaranError('LIMIT_EXCEEDED', 'one partition of a snapshot passes 4 GiB; snapshot more often');
      }
      const grown = new Uint8Array(Math.min(2 * this.#stream.length + 4096, MAX_STREAM_BYTES));
      grown.set(this.#stream);
      this.#stream = grown;
      result = this.#tree.save(partition, sequence, grown, -1 - result);
    }
    return this.#stream.subarray(0, result);
  }

  partition(partition: number): Tree {
    if (!this.#tree.find(partition, ANY_PATH, 0, foundHashes, fields)) return undefined;
    return new NativeSubtree(this.#tree, partition, ANY_PATH, 0, copyHash(foundHashes, PAIR_BYTES));
  }

  placeOf(subtree: Subtree): Place {
    return (subtree as NativeSubtree).place();
  }

  size(): TreeSize {
    this.#tree.measure(fields);
    return { keys: fields[0], memoryBytes: fields[1], hashes: fields[2] };
  }
}
