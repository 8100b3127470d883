// All the hashing that one thread does outside a tree, on either back end.
import { jsBatchHasher } from '../addon/batch-hasher.js';
import type { LinkedHasher, NodeHasher } from '../commitment/batch.js';
import { HASH_BYTES } from '../commitment/constants.js';
import type { HashSuite } from '../commitment/suite.js';
import { PARTITION_COUNT, partitionOf } from '../commitment/partitions.js';
import { type Addon, findAddon } from '../addon/addon.js';
import { type Tray, PAIR_BYTES, ROW_BYTE_STARTS } from './staging/tray.js';
import { rowsOf } from '../snapshot/format/rows.js';
import type { Kernel, PleiadesInfo } from './types.js';

interface Primitives extends NodeHasher, LinkedHasher {
  kernelName: PleiadesInfo['kernel'];
  digest(data: Uint8Array): Uint8Array;
  /** Returns how many hashes it took. */
  route(tray: Tray): number;
}

function nativePrimitives(addon: Addon, kernel: Kernel, suite: HashSuite): Primitives {
  const hasher = new addon.Hasher(addon.kernels.indexOf(kernel), suite.name === 'sha256');
  const output = new Uint8Array(new ArrayBuffer(HASH_BYTES));
  return {
    kernelName: hasher.kernelName(),
    hashNodes: hasher.hashNodes.bind(hasher),
    hashLinked: hasher.hashLinked.bind(hasher),
    digest(data) {
      hasher.digest(data, output);
      return output.slice();
    },
    route: ({ rows, byteLength, rowCount, pairs, tags, starts }) =>
      hasher.route(rows, byteLength, rowCount, pairs, tags, starts),
  };
}

function routeInJs(suite: HashSuite, tray: Tray): number {
  // A user's hash may not take shared memory, and reading a private copy is faster too.
  const rows = new Uint8Array(tray.usedRows);
  const next = new Uint32Array(2 * ROW_BYTE_STARTS);
  const writes = [];
  let offset = 0;
  for (const { key, value } of rowsOf([rows])) {
    const keyHash = suite.digest(key);
    writes.push({ keyHash, valueHash: value && suite.digest(value), offset });
    next[partitionOf(keyHash) + 1]++;
    const end = (value ?? key).byteOffset + (value ?? key).length;
    next[ROW_BYTE_STARTS + partitionOf(keyHash) + 1] += end - offset;
    offset = end;
  }
  for (let partition = 0; partition < PARTITION_COUNT; partition++) {
    next[partition + 1] += next[partition];
    next[ROW_BYTE_STARTS + partition + 1] += next[ROW_BYTE_STARTS + partition];
  }
  tray.starts.set(next);
  let hashCount = 0;
  for (const write of writes) {
    const at = next[partitionOf(write.keyHash)]++;
    tray.pairs.set(write.keyHash, at * PAIR_BYTES);
    if (write.valueHash) tray.pairs.set(write.valueHash, at * PAIR_BYTES + HASH_BYTES);
    tray.tags[2 * at] = write.offset * 2 + (write.valueHash ? 0 : 1);
    hashCount += write.valueHash ? 2 : 1;
  }
  return hashCount;
}

function jsPrimitives(suite: HashSuite): Primitives {
  return { ...jsBatchHasher(suite), kernelName: 'js', digest: suite.digest, route: (tray) => routeInJs(suite, tray) };
}

export class Hashing implements NodeHasher, LinkedHasher {
  /** Undefined on the JS back end. */
  readonly addon: Addon | undefined;
  readonly kernelName: PleiadesInfo['kernel'];
  readonly digest: (data: Uint8Array) => Uint8Array;
  readonly #primitives: Primitives;
  hashCount = 0;

  constructor(suite: HashSuite, kernel: Kernel | undefined) {
    this.addon = kernel && findAddon();
    this.#primitives = this.addon && kernel ? nativePrimitives(this.addon, kernel, suite) : jsPrimitives(suite);
    this.kernelName = this.#primitives.kernelName;
    this.digest = this.#primitives.digest;
  }

  /** Hashes the tray's keys and values, and groups them by partition. */
  readonly route = (tray: Tray): void => {
    this.hashCount += this.#primitives.route(tray);
  };

  readonly hashLinked: LinkedHasher['hashLinked'] = (count, ...nodes) => {
    this.hashCount += count;
    return this.#primitives.hashLinked(count, ...nodes);
  };

  hashNodes(count: number, pairs: Uint8Array, versions: Float64Array, depths: Uint16Array, output: Uint8Array): void {
    this.#primitives.hashNodes(count, pairs, versions, depths, output);
    this.hashCount += count;
  }
}
