// The C core does what JavaScript is too slow for: hashing many messages at once, and holding the live tree. This loads it
// and says what native/binding/ exports. Nothing depends on its being there, as each use has a twin in JavaScript.
import { readFileSync } from 'node:fs';
import { createRequire } from 'node:module';
import type { BatchHasher } from '../commitment/batch.js';
import { installedPath } from '../runtime/installation.js';
import type { AddonBuilder, AddonReader, AddonTree, RoutedArrays } from './tree.js';

/** That of native/binding/module.cc. */
const INTERFACE_VERSION = 2;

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

export interface Addon {
  kernels: Kernel[];
  interfaceVersion: number;
  Hasher: new (kernelIndex: number, isSha256: boolean) => AddonHasher;
  Tree: new (
    keepsHistory: boolean,
    keepsValues: boolean,
    hugePages: HugePages,
    prefetch: boolean,
    maxBytes: number,
  ) => AddonTree;
  Builder: new (treeId: number, kernelIndex: number, isSha256: boolean) => AddonBuilder;
  Reader: new (treeId: number, kernelIndex: number, isSha256: boolean) => AddonReader;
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
  /** Gives the array's whole pages back to the system, without waiting for the garbage collector. They then read as zeros. */
  discardPages(bytes: Uint8Array): void;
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
    return addon.interfaceVersion === INTERFACE_VERSION
      ? { addon }
      : { reason: 'the addon is from another release; build it again' };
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
