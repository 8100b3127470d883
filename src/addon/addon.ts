// Loads the C core, and says what native/binding.cc exports.
import { readFileSync } from 'node:fs';
import { createRequire } from 'node:module';
import type { BatchHasher } from '../commitment/batch.js';
import { PARTITION_BITS } from '../commitment/partitions.js';
import { installedPath } from '../runtime/installation.js';
import type { AddonProofs } from './proofs.js';
import type { AddonReads } from './reads.js';

/** The CPU instructions that the addon hashes with. */
export type Kernel = 'avx512' | 'avx2' | 'neon' | 'portable';
export type KernelName = Kernel | 'sha-ni' | 'js';

/** True asks for transparent huge pages; `'reserved'` takes them from the system's pool while it has any. */
export type HugePages = boolean | 'reserved';

/** What this machine and this installation offer. */
export interface Capabilities {
  native: boolean;
  /** Why the addon did not load. */
  reason: string | undefined;
  /** Widest first; empty without the addon. */
  kernels: Kernel[];
}

export interface AddonHasher extends BatchHasher {
  kernelName(): KernelName;
  digest(data: Uint8Array, output: Uint8Array): void;
  /** Returns how many hashes it took. */
  route(rows: Uint8Array, length: number, count: number, ...routed: RoutedArrays): number;
}

export type RoutedArrays = [pairs: Uint8Array, tags: Uint32Array, starts: Uint32Array];

/** Filled with the roots that changed; the method returns their count. */
export type RootArrays = [partitions: Uint16Array, hashes: Uint8Array, versions: Float64Array];

export interface AddonTree {
  /** Holds a chunk's arrays, which are shared memory, until it is detached. Either call ends the selection. */
  attach(id: number, rows: Uint8Array, ...routed: RoutedArrays): void;
  detach(id: number): void;
  /** The block of the next four methods: for each run, its chunk's id, row count, version and journal offset. */
  select(numbers: Float64Array): void;
  /** Adds each partition's writes and row bytes to `sizes`. Returns the row bytes of the partitions before the tree's. */
  measureRows(sizes: Float64Array): number;
  /** Copies the rows into pages, each to its partition's cursor plus `shift`, and notes its place. */
  groupRows(cursors: Float64Array, pages: Uint8Array, shift: number, payloadBytes: number, pageBytes: number): void;
  apply(...args: [...RootArrays, subtreeBits: number, oldPairs?: Uint8Array, oldVersions?: Float64Array]): number;
  /** On top of the layers `below`, lowest first. With an id, the new layer is kept until it is dropped. */
  speculate(...args: [...RootArrays, below: Float64Array, id: number | undefined]): number;
  dropLayer(id: number): void;
  id(): number;
  restore(...args: [pairs: Uint8Array, versions: Float64Array, ...RootArrays, rows?: Float64Array]): number;
  label(partition: number, labels: Uint32Array): boolean;
  /** Returns the stream's new length, or -1 minus that if `target` filled up first. */
  save(partition: number, sequence: number, target: Uint8Array, length: number): number;
  /** `hashes` gets the node's pair and its own hash; `fields` its version, depth, sequence and offset. */
  find(partition: number, path: Uint8Array, minDepth: number, hashes: Uint8Array, fields: Float64Array): boolean;
  /** `fields` gets keys, bytes, hashes, and how many old leaves the last `apply` listed. */
  measure(fields: Float64Array): void;
}

export interface Addon extends AddonProofs, AddonReads {
  kernels: Kernel[];
  partitionBits: number;
  Hasher: new (kernelIndex: number, isSha256: boolean) => AddonHasher;
  Tree: new (
    kernelIndex: number,
    isSha256: boolean,
    firstPartition: number,
    endPartition: number,
    keepsHistory: boolean,
    hugePages: HugePages,
    prefetch: boolean,
    maxBytes: number,
    keepsValues: boolean,
  ) => AddonTree;
  /** Returns the offset after the rows. */
  packRows(
    keys: Uint8Array,
    keySize: number,
    values: Uint8Array,
    valueSize: number,
    deletes: Uint8Array | undefined,
    first: number,
    count: number,
    target: Uint8Array,
    offset: number,
  ): number;
  /** Absent where the processor has no instructions for it. */
  crc32?: (bytes: Uint8Array, start: number, length: number, seed: number) => number;
  spread(pages: Uint8Array, payloadOffset: number, source: Uint8Array, payloadBytes: number, pageBytes: number): void;
  /** The array's address modulo 2 MiB. */
  misalignment(bytes: Uint8Array): number;
  adviseHugePages(bytes: Uint8Array): void;
  /** 0 for none, 1 if transparent ones can be asked for, 2 if reserved ones are wanted and free. */
  probeHugePages(wanted: HugePages): number;
  listAllowedCpus(cpus: Uint32Array): number;
  pinThread(cpu: number): boolean;
  /** On Linux. Takes an exclusive lock without waiting, and returns 0 or the error number. */
  flock?: (descriptor: number) => number;
  /** Has the system start reading a part of a file into its cache. Linux only. */
  willRead?: (descriptor: number, position: number, length: number) => void;
}

let loaded: { addon?: Addon; reason?: string } | undefined;

function load(): { addon?: Addon; reason?: string } {
  if (process.env.ALDBARAN_NO_NATIVE) return { reason: 'ALDBARAN_NO_NATIVE is set' };
  try {
    const findBuild = createRequire(installedPath('package.json'))('node-gyp-build') as (root: string) => Addon;
    const addon = findBuild(installedPath());
    return addon.partitionBits === PARTITION_BITS ? { addon } : { reason: 'the addon is from another release' };
  } catch (error) {
    return { reason: String((error as Error).message).split('\n')[0] };
  }
}

export function findAddon(): Addon | undefined {
  return (loaded ??= load()).addon;
}

/** Whether the addon loads on this machine, and which kernels the CPU can run. It opens no store. */
export function capabilities(): Capabilities {
  const addon = findAddon();
  return { native: addon !== undefined, reason: loaded?.reason, kernels: [...(addon?.kernels ?? [])] };
}

export function systemGivesHugePages(addon: Addon, wanted: HugePages): boolean {
  const kind = addon.probeHugePages(wanted);
  if (kind !== 1) return kind === 2;
  try {
    // The request for transparent huge pages succeeds even where they are switched off.
    return !readFileSync('/sys/kernel/mm/transparent_hugepage/enabled', 'utf8').includes('[never]');
  } catch {
    return false;
  }
}
