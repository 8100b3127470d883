// The parts of a check: files against their checksums, indexes against the roots, and partitions against both.
import { batchHasherOf } from '../../addon/batch-hasher.js';
import { bitAt, equalHashes } from '../../commitment/bits.js';
import { HASH_BYTES } from '../../commitment/constants.js';
import { PARTITION_BITS, PARTITION_COUNT } from '../../commitment/partitions.js';
import type { RootList } from '../../proof/top.js';
import { sliceBytes } from '../../runtime/flat.js';
import { vouchedRecordAt } from '../reader/versions.js';
import { isSameAddress, type Address } from '../format/address.js';
import { lastCommit, needsJournal, type SnapshotRecord } from '../format/record.js';
import type { Chain } from '../reader/chain.js';
import { ChangeWalk, MAX_BATCH_CHANGES, type WalkStart } from '../reader/change-walk.js';
import { EMPTY_TREE, IS_OPEN, treeOfRecord, type StoredTree } from '../reader/nodes.js';
import { Pieces } from '../reader/pieces.js';
import { Replayer, wrongJournal } from '../reader/replay.js';
import { findPartitionRoot, loadTop, misshapen, readTopLayout } from '../reader/stored-top.js';
import { Stretch } from '../reader/stretch.js';
import { verifyFileSteps } from '../reader/verify-file.js';
import { CopyChecker } from './copies.js';

/** A partition is replayed through several stretches in a row, which finds its nodes open and in the processor's cache. */
const MAX_QUEUED = { stretches: 32, bytes: 16 * 2 ** 20 };

interface FilesTask {
  kind: 'check files';
  sequences: number[];
  bytes: number;
}

interface Scope {
  /** How many of the chain's records are checked. */
  recordCount: number;
  maxWrites: number;
}

interface PartitionsTask extends Scope {
  kind: 'check partitions';
  first: number;
  end: number;
  /** Whether the cache holds all that the files have of these partitions. */
  readsAhead: boolean;
  /** What `findWholeTree` gives. */
  wholeTree: number;
}

export type CheckTask = FilesTask | (Scope & { kind: 'check roots' }) | PartitionsTask;

export interface Tally {
  versions: number;
  skippedVersions: number;
  files: number;
  bytes: number;
  keys: number;
  /** Above 0 if the files hold any table's rows or pages. */
  tableSightings: number;
}

export const emptyTally = (): Tally => ({
  versions: 0,
  skippedVersions: 0,
  files: 0,
  bytes: 0,
  keys: 0,
  tableSightings: 0,
});

export function* checkFiles(chain: Chain, { sequences, bytes }: FilesTask): Generator<number, Tally> {
  const tally = emptyTally();
  let done = 0;
  for (const sequence of sequences) {
    const steps = verifyFileSteps(chain.catalog.pathOf(sequence));
    try {
      let step = steps.next();
      for (; !step.done; step = steps.next()) yield (done += step.value) / bytes;
      tally.bytes += step.value.bytes;
      tally.files++;
    } finally {
      steps.return(undefined as never);
    }
  }
  return tally;
}

interface CheckedStretch {
  /** Its last record. */
  record: SnapshotRecord;
  share: number;
  /** Only if a kept version needs it, with the last such commit. */
  journal?: { stretch: Stretch; lastCommit: number };
}

function* stretchesOf(chain: Chain, recordCount: number): Generator<CheckedStretch> {
  for (let index = 0, isJournalled = false; index < recordCount; index++) {
    const record = vouchedRecordAt(chain, index);
    isJournalled ||= needsJournal(record);
    if (!record.hasTree && index + 1 < recordCount) continue;
    const stretch = isJournalled ? new Stretch(chain, record) : undefined;
    const own = record.hasTree ? lastCommit(record).version : Infinity;
    const last = stretch?.commits.findLastIndex(({ version, isDropped }) => !isDropped && version < own) ?? -1;
    yield {
      record,
      share: index / recordCount,
      journal: stretch && last >= 0 ? { stretch, lastCommit: last } : undefined,
    };
    isJournalled = false;
  }
}

/** How many of a stretch's commits, up to the last that is needed, lie within the limit of writes. */
function indexedCommitCount(
  { stretch, lastCommit: last }: NonNullable<CheckedStretch['journal']>,
  maxWrites: number,
): number {
  return stretch.commits.findLastIndex(({ writeEnd }, index) => index <= last && writeEnd <= maxWrites) + 1;
}

/** Whether the stretch's tree is checked by replaying it, which reads less than a walk of what it changed. */
function isTreeReplayed({ record, journal }: CheckedStretch, maxWrites: number): boolean {
  return journal?.stretch.isIndexed === true && record.hasTree && lastCommit(record).writeEnd <= maxWrites;
}

/**
 * The sequence of the tree to read whole, or 0. Each later one is held against a replay from the one before, so its shape
 * and its keys follow.
 */
export function* findWholeTree(chain: Chain, { recordCount, maxWrites }: Scope): Generator<undefined, number> {
  let [whole, previous] = [0, 0];
  for (const stretch of stretchesOf(chain, recordCount)) {
    const { hasTree, base, sequence } = stretch.record;
    if (hasTree && !(base === previous && isTreeReplayed(stretch, maxWrites))) whole = sequence;
    previous = sequence;
    yield;
  }
  return whole;
}

/** Throws unless the top of a replayed tree holds, and the partitions that were not written stay where they were. */
function checkReplayedTop(chain: Chain, record: SnapshotRecord, stretch: Stretch): void {
  loadTop(chain, treeOfRecord(record));
  const isWritten = new Uint8Array(PARTITION_COUNT);
  for (const index of stretch.commits.keys()) {
    const { count, partitions } = stretch.readTable(index);
    for (let i = 0; i < count; i++) isWritten[partitions[i]] = 1;
  }
  const [before, after] = [stretch.base, record].map((each) => readTopLayout(chain, each?.rootAddress).partitions);
  if (!after.every((address, partition) => isWritten[partition] || isSameAddress(address, before[partition]))) {
    throw wrongJournal(stretch, stretch.commits.length - 1);
  }
}

/** For each commit within the limit, the roots that its rows lead to. Format 1 has no index to take them from. */
function* replayRoots(
  replayer: Replayer,
  stretch: Stretch,
  last: number,
  maxWrites: number,
): Generator<undefined, RootList[][]> {
  const pieces = new Pieces();
  let count = 0;
  for (; count <= last && pieces.writeCount <= maxWrites; yield) {
    pieces.advance(stretch, replayer.rows);
    if (pieces.writeCount <= maxWrites) count = pieces.commitCount;
  }
  const roots = Array.from({ length: count }, () => ({
    partitions: [] as number[],
    versions: [] as number[],
    hashes: [] as number[],
  }));
  for (let partition = 0; partition < PARTITION_COUNT; partition++) {
    if (pieces.lastOf(partition, count - 1) < 0) continue;
    replayer.replay(stretch, pieces, partition, count - 1, (index) => {
      roots[index].partitions.push(partition);
      roots[index].versions.push(replayer.editor.version);
      roots[index].hashes.push(...replayer.editor.hash);
    });
    yield;
  }
  return roots.map(({ partitions, versions, hashes }) => [
    {
      partitions: Uint16Array.from(partitions),
      versions: Float64Array.from(versions),
      hashes: Uint8Array.from(hashes),
    },
  ]);
}

/** Folds the partitions' roots at each version between trees, and counts the versions. */
export function* checkRoots(chain: Chain, { recordCount, maxWrites }: Scope): Generator<number, Tally> {
  const tally = emptyTally();
  const replayer = new Replayer(chain);
  for (const { record, share, journal } of stretchesOf(chain, recordCount)) {
    if (record.hasTree && !lastCommit(record).isDropped) tally.versions++;
    yield share;
    if (!journal) continue;
    const { stretch, lastCommit: last } = journal;
    if (isTreeReplayed({ record, share, journal }, maxWrites)) checkReplayedTop(chain, record, stretch);
    let replayed: RootList[][] | undefined;
    if (!stretch.isIndexed) {
      const steps = replayRoots(replayer, stretch, last, maxWrites);
      for (let step = steps.next(); !replayed; step = steps.next()) {
        if (step.done) replayed = step.value;
        yield share;
      }
    }
    const count = replayed?.length ?? indexedCommitCount(journal, maxWrites);
    const top = loadTop(chain, treeOfRecord(stretch.base));
    for (let index = 0; index <= last; index++) {
      const { root, isDropped } = stretch.commits[index];
      if (!isDropped) tally[index < count ? 'versions' : 'skippedVersions']++;
      if (index >= count) continue;
      top.update(replayed?.[index] ?? [stretch.readRoots(index)], batchHasherOf(chain.suite));
      if (!equalHashes(top.root(), root)) throw wrongJournal(stretch, index);
      yield share;
    }
  }
  return tally;
}

function firstKeyOf(partition: number): Uint8Array {
  const keyHash = new Uint8Array(HASH_BYTES);
  new DataView(keyHash.buffer).setUint16(0, partition << (16 - PARTITION_BITS));
  return keyHash;
}

class PartitionChecker {
  keys = 0;
  readonly #chain: Chain;
  readonly #task: PartitionsTask;
  readonly #walk: ChangeWalk;
  readonly #replayer: Replayer;
  readonly #queue: { stretch: Stretch; pieces: Pieces; last: SnapshotRecord; isSaved: boolean }[] = [];

  constructor(chain: Chain, task: PartitionsTask) {
    this.#chain = chain;
    this.#task = task;
    const copies = new CopyChecker(chain, task);
    this.#walk = new ChangeWalk(chain, (older, newer) => copies.check(older, newer));
    this.#replayer = new Replayer(chain);
  }

  get sawTable(): boolean {
    return this.#replayer.rows.sawTable;
  }

  #reading(work: () => void): void {
    if (this.#task.readsAhead) this.#chain.pages.walking(work);
    else work();
  }

  #checkBatch(older: StoredTree, newer: StoredTree, start: WalkStart | undefined): void {
    const walk = this.#walk;
    walk.next(older, newer, start, MAX_BATCH_CHANGES, this.#task.end);
    for (let change = 0; change < walk.count;) change = walk.readRows(this.#replayer.rows, change, false);
  }

  /** Verifies every entry that the older tree lacks. */
  *checkChanges(older: StoredTree, newer: StoredTree): Generator<undefined, void> {
    const walk = this.#walk;
    for (let start: WalkStart = { keyHash: firstKeyOf(this.#task.first), isAfter: false }; ; yield) {
      this.#reading(() => this.#checkBatch(older, newer, start));
      if (walk.isAtEnd) return;
      start = walk.startAfter(walk.count - 1);
    }
  }

  /** `last` is the stretch's last record, and `isSaved` whether its tree is held against the replay. */
  *queueJournal(stretch: Stretch, count: number, last: SnapshotRecord, isSaved: boolean): Generator<undefined, void> {
    const pieces = new Pieces(this.#task.first, this.#task.end);
    for (; pieces.commitCount < count; yield) pieces.advance(stretch, this.#replayer.rows);
    this.#queue.push({ stretch, pieces, last, isSaved });
    const bytes = this.#queue.reduce((sum, each) => sum + each.pieces.byteLength + each.stretch.byteLength, 0);
    if (this.#queue.length >= MAX_QUEUED.stretches || bytes >= MAX_QUEUED.bytes) yield* this.checkJournals();
  }

  /** Holds each partition's root at each commit against the index, and at a stretch's end against its tree. */
  *checkJournals(): Generator<undefined, void> {
    const { first, end, wholeTree } = this.#task;
    const [replayer, queue] = [this.#replayer, this.#queue.splice(0)];
    for (let partition = first; partition < end; partition++) {
      for (const { stretch, pieces, last, isSaved } of queue) {
        const index = pieces.commitCount - 1;
        if (pieces.lastOf(partition, index) < 0) continue;
        this.#reading(() => {
          replayer.replay(stretch, pieces, partition, index, () => {});
          if (!isSaved) return;
          const root = findPartitionRoot(this.#chain, last.rootAddress, partition);
          if (!replayer.editor.isSavedAt(last.sequence, root)) throw wrongJournal(stretch, index);
        });
        if (last.sequence > wholeTree) this.keys += replayer.editor.addedKeys;
        yield;
      }
    }
  }

  /** Reads a partition whole, and holds it to the shape that the commitment demands of its leaves. */
  *checkWhole(sequence: number, address: Address, root: Uint8Array): Generator<undefined, void> {
    const walk = this.#walk;
    const { nodes, leaves } = walk.after;
    for (let start: WalkStart | undefined; ; yield) {
      this.#chain.pages.walking(() => this.#checkBatch(EMPTY_TREE, { root, address }, start));
      // The path of the last leaf must lead to it, or the walk would pass over others.
      let isSound = !start || nodes.departure(nodes.follow(start.keyHash), start.keyHash) === 8 * HASH_BYTES;
      for (let change = 0; change < walk.count; change++) {
        const depth = nodes.partings[leaves[change]] - 1;
        const [previous, at] = change > 0 ? [nodes.hashes, nodes.keyAt(leaves[change - 1])] : [start?.keyHash, 0];
        if (previous)
          isSound &&=
            nodes.departure(leaves[change], previous, at) === depth &&
            bitAt(nodes.hashes, 8 * nodes.keyAt(leaves[change]) + depth) === 1;
      }
      if (!isSound || !this.#areVersionsSound(nodes.root)) throw misshapen(this.#chain, sequence);
      this.keys += walk.count;
      if (walk.isAtEnd) return;
      start = walk.startAfter(walk.count - 1);
    }
  }

  #areVersionsSound(slot: number): boolean {
    const { flags, links, versions } = this.#walk.after.nodes;
    if (!(flags[slot] & IS_OPEN)) return true;
    const left = links[slot];
    const isHighest = versions[slot] === Math.max(versions[left], versions[left + 1]);
    return isHighest && this.#areVersionsSound(left) && this.#areVersionsSound(left + 1);
  }
}

export function* checkPartitions(chain: Chain, task: PartitionsTask): Generator<number, Tally> {
  const { first, end, recordCount, maxWrites, wholeTree } = task;
  const checker = new PartitionChecker(chain, task);
  let previous = EMPTY_TREE;
  for (const { record, share, journal } of stretchesOf(chain, recordCount)) {
    const isReplayed = isTreeReplayed({ record, share, journal }, maxWrites);
    if (journal?.stretch.isIndexed) {
      const { stretch } = journal;
      const count = isReplayed ? stretch.commits.length : indexedCommitCount(journal, maxWrites);
      for (const _ of checker.queueJournal(stretch, count, record, isReplayed)) yield share;
    }
    if (!record.hasTree) continue;
    const tree = treeOfRecord(record);
    if (record.sequence !== wholeTree) {
      if (!isReplayed) for (const _ of checker.checkChanges(previous, tree)) yield share;
    } else {
      const top = loadTop(chain, tree);
      for (let partition = first; partition < end; partition++) {
        const address = findPartitionRoot(chain, tree.address, partition);
        const root = sliceBytes(top.hashAt(PARTITION_COUNT + partition), 0, HASH_BYTES);
        if (address) for (const _ of checker.checkWhole(record.sequence, address, root)) yield share;
      }
    }
    previous = tree;
    yield share;
  }
  for (const _ of checker.checkJournals()) yield 1;
  return { ...emptyTally(), keys: checker.keys, tableSightings: Number(checker.sawTable) };
}
