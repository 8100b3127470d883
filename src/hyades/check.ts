// Checks a whole store: every byte against its checksum, and every kept version against its root.
import { bitAt, equalHashes, firstDifferingBit } from '../commitment/bits.js';
import { checkHash, checkInteger, checkOptions } from '../commitment/guards.js';
import { resolveSuite, type HashOption } from '../commitment/suite.js';
import { AldbaranError } from '../errors.js';
import type { LeafNode, Subtree, Tree } from '../proof/tree.js';
import { diffTrees } from '../proof/walk.js';
import type { Commit } from '../results.js';
import { toHex } from '../snapshot/directory/file-description.js';
import { Chain } from '../snapshot/reader/chain.js';
import { checkListener } from '../snapshot/upkeep/compact.js';
import { systemCode } from '../snapshot/format/faults.js';
import { resolveDirectory } from '../snapshot/directory/names.js';
import type { ProgressListener } from '../snapshot/upkeep/merge.js';
import { Pacer } from '../runtime/pacer.js';
import { lastCommit, type SnapshotRecord } from '../snapshot/format/record.js';
import { verifyFile } from '../snapshot/reader/verify-file.js';
import { newestCommit, vouchedRecordAt } from '../snapshot/directory/versions.js';
import { statIfPresent } from '../snapshot/directory/watch.js';
import { DEFAULT_CACHE_BYTES } from './hyades.js';
import { survey } from './inspect.js';
import { commitOf, Reader } from './reader.js';
import { DEFAULT_MAX_REBUILD_WRITES } from './rebuild.js';

export interface CheckOptions {
  hash?: HashOption;
  /** A trusted root, which the newest version must have. */
  root?: Uint8Array;
  maxRebuildWrites?: number;
  onProgress?: ProgressListener;
}

export interface CheckResult {
  latest: Commit | undefined;
  /** Whose roots were recomputed. */
  versions: number;
  /** Versions more than `maxRebuildWrites` after a snapshot. Their rows were held against checksums only. */
  skippedVersions: number;
  files: number;
  bytes: number;
  /** In the newest version. */
  keys: number;
}

const hex = (bytes: Uint8Array): string => `0x${toHex(bytes)}`;

/** Rough weights, for progress alone. */
const BYTES_PER_KEY = 180;
const CHECKSUM_SPEEDUP = 64;

/** From the length of the leftmost path. */
function estimateKeys(tree: Subtree): number {
  let keys = 1;
  for (let node = tree.open(); node.kind === 'inner'; node = node.children[0].open()) keys *= 2;
  return keys;
}

class Checker {
  readonly #reader: Reader;
  readonly #pacer = new Pacer();
  readonly #result: CheckResult = { latest: undefined, versions: 0, skippedVersions: 0, files: 0, bytes: 0, keys: 0 };
  readonly #onProgress: ProgressListener | undefined;
  /** Work is counted in bytes to rehash. */
  #done = 0;
  #total = 0;

  constructor(reader: Reader, onProgress: ProgressListener | undefined) {
    this.#reader = reader;
    this.#onProgress = onProgress;
  }

  #advance(work: number): void {
    this.#done += work;
    this.#onProgress?.(this.#done, this.#total);
  }

  /** Key hashes are spread evenly, so the first byte tells how far a walk has come. */
  #pauseAt(keyHash: Uint8Array, work: number): Promise<void> {
    this.#onProgress?.(this.#done + Math.floor((work * keyHash[0]) / 256), this.#total);
    return this.#pacer.pause();
  }

  #fileBytes(sequence: number): number {
    const { chain } = this.#reader;
    return statIfPresent(chain.pathOf(sequence))?.size ?? 0;
  }

  /** For each file, and then for each snapshot's tree. */
  #estimateWork(newest: Tree): { files: number[]; trees: number[] } {
    const { chain } = this.#reader;
    const sizes: number[] = [];
    for (let sequence = Math.max(chain.through, 1); sequence <= chain.newest; sequence++) {
      sizes.push(this.#fileBytes(sequence));
    }
    const archived = chain.archived.map(() => Math.ceil(sizes[0] / chain.archived.length));
    const trees = [...archived, ...sizes.slice(Math.sign(chain.through))];
    const storeBytes = sizes.reduce((sum, size) => sum + size, 0);
    if (newest) trees[trees.length - 1] = Math.ceil(Math.min(BYTES_PER_KEY * estimateKeys(newest), storeBytes));
    const files = sizes.map((size) => Math.ceil(size / CHECKSUM_SPEEDUP));
    this.#total = [...files, ...trees].reduce((sum, work) => sum + work, 0);
    return { files, trees };
  }

  async run(trustedRoot: Uint8Array | undefined): Promise<CheckResult> {
    const { chain, trees } = this.#reader;
    const newest = newestCommit(chain);
    const latest = newest && commitOf(newest.commit);
    if (trustedRoot && !(latest && equalHashes(latest.root, trustedRoot))) {
      const found = latest
        ? `has the root ${hex(latest.root)} at its newest version, ${latest.version}`
        : 'holds no version';
      throw new AldbaranError('ROOT_MISMATCH', `${chain.directory} ${found}; expected ${hex(trustedRoot)}`);
    }
    if (newest) chain.useSuiteOf(newest.record);
    const work = this.#estimateWork(trees.treeOf(newest?.record));
    for (const [index, fileWork] of work.files.entries()) {
      const sequence = Math.max(chain.through, 1) + index;
      this.#result.bytes += (await verifyFile(chain.pathOf(sequence))).bytes;
      this.#result.files++;
      chain.vouch(sequence);
      this.#advance(fileWork);
    }
    let previous: Tree;
    for (const [index, treeWork] of work.trees.entries()) {
      const record = vouchedRecordAt(chain, index);
      await this.#replayBetween(record, index);
      const tree = trees.treeOf(record);
      if (index === work.trees.length - 1) await this.#checkWhole(record, tree, treeWork);
      else await this.#checkChanges(previous, tree, treeWork);
      if (!lastCommit(record).isDropped) this.#result.versions++;
      previous = tree;
      this.#advance(treeWork);
    }
    return { ...this.#result, latest };
  }

  async #replayBetween(record: SnapshotRecord, recordIndex: number): Promise<void> {
    let isTooFar = false;
    for (const [commitIndex, commit] of record.commits.slice(0, -1).entries()) {
      if (commit.isDropped) continue;
      try {
        if (!isTooFar) await this.#reader.rebuilder.treeOf({ record, recordIndex, commit, commitIndex });
      } catch (error) {
        if (systemCode(error) !== 'LIMIT_EXCEEDED') throw error;
        isTooFar = true;
      }
      this.#result[isTooFar ? 'skippedVersions' : 'versions']++;
      if (this.#pacer.isDue) await this.#pacer.pause();
    }
  }

  /** Opening a node rehashes it, and the walk opens every node that the previous tree lacks. */
  async #checkChanges(previous: Tree, tree: Tree, work: number): Promise<void> {
    const { trees } = this.#reader;
    for (const { keyHash, after } of trees.ascending(diffTrees(previous, tree))) {
      if (after) trees.read(after);
      if (this.#pacer.isDue) await this.#pauseAt(keyHash, work);
    }
  }

  /** Also holds the tree to the shape that the commitment demands of its leaves. */
  async #checkWhole(record: SnapshotRecord, tree: Tree, work: number): Promise<void> {
    const { chain, trees } = this.#reader;
    const misshapen = (): Error => chain.blame([record.sequence], 'its tree is not the one that its leaves make');
    // The walk's stack; with each subtree, the depth at which it parts from the leaf before it.
    const pending: [Subtree, number][] = tree ? [[tree, -1]] : [];
    let previous: LeafNode | undefined;
    for (let next = pending.pop(); next; next = pending.pop()) {
      const [subtree, depth] = next;
      const node = subtree.open();
      if (node.kind === 'inner') {
        const [left, right] = node.children;
        if (node.version !== Math.max(left.open().version, right.open().version)) throw misshapen();
        pending.push([right, node.depth], [left, depth]);
        continue;
      }
      if (previous && (firstDifferingBit(previous.keyHash, node.keyHash) !== depth || bitAt(node.keyHash, depth) === 0))
        throw misshapen();
      trees.read((previous = node));
      this.#result.keys++;
      if (this.#pacer.isDue) await this.#pauseAt(node.keyHash, work);
    }
  }
}

/** Rejects at the first fault, naming the file. It only reads, and works beside a live writer. */
export async function check(directory: string, options: CheckOptions = {}): Promise<CheckResult> {
  checkOptions('options', options, ['hash', 'root', 'maxRebuildWrites', 'onProgress']);
  const { hash, maxRebuildWrites = DEFAULT_MAX_REBUILD_WRITES, onProgress } = options;
  if (options.root !== undefined) checkHash('root', options.root);
  checkInteger('maxRebuildWrites', maxRebuildWrites, 0);
  checkListener(onProgress);
  const root = options.root && new Uint8Array(options.root);
  const chain = Chain.open(resolveDirectory(directory), hash === undefined ? undefined : resolveSuite(hash));
  return survey(chain, () =>
    new Checker(new Reader(chain, DEFAULT_CACHE_BYTES, maxRebuildWrites), onProgress).run(root),
  );
}
