// The tree of any version. Between two trees, its top comes from the index, and a partition is replayed when it is opened.
import { batchHasherOf } from '../../addon/batch-hasher.js';
import { equalHashes } from '../../commitment/bits.js';
import { HASH_BYTES } from '../../commitment/constants.js';
import { PARTITION_COUNT } from '../../commitment/partitions.js';
import { AldbaranError } from '../../errors.js';
import { Top, type RootList } from '../../proof/top.js';
import { viewOf } from '../../runtime/flat.js';
import { finish } from '../../runtime/pacer.js';
import { isOnSnapshot, type Located } from './versions.js';
import { TOP_STREAM, type Address } from '../format/address.js';
import type { SnapshotRecord } from '../format/record.js';
import type { Chain } from './chain.js';
import { treeOfRecord, type Replayed, type StoredTree } from './nodes.js';
import { Replayer, wrongJournal } from './replay.js';
import { findPartitionRoot, loadTop } from './stored-top.js';
import { EntryReader, type Streams } from './streams.js';
import { BYTES, COMMIT, PIECE_BYTES, Pieces, Stretch, WRITES } from './stretch.js';

export const DEFAULT_MAX_REBUILD_WRITES = 2 ** 20;
const TOP_BYTES = 2 * PARTITION_COUNT * (HASH_BYTES + 8);
/** The least that a partition takes in a commit's index. */
const MIN_INDEX_BYTES = HASH_BYTES + 4;

/** Hears of work before it is done, and may throw. */
export interface RebuildListener {
  /** The journal bytes since the tree, in all the partitions of one state that the query touches, replayed or not. */
  onTouch?(bytes: number): void;
  /** Bytes of the journal or the index that are about to be worked through. */
  onRead?(bytes: number): void;
}

interface ReplayedPartition {
  entries: Uint8Array;
  root: Address | undefined;
  byteLength: number;
}

/** A commit without a tree. */
interface Target {
  stretch: Stretch;
  index: number;
}

/** One query's hold on the replayed partitions. */
class ReplayedStreams implements Replayed, Streams {
  bytes: Uint8Array = new Uint8Array(0);
  view = viewOf(this.bytes);
  available = 0;
  readonly isCut = false;
  readonly entries = new EntryReader(this);
  readonly sequence: number;
  readonly top: Top;
  readonly #target: Target;
  readonly #replay: (partition: number) => ReplayedPartition;
  #held = -1;

  constructor(target: Target, top: Top, replay: (partition: number) => ReplayedPartition) {
    this.sequence = target.stretch.sequences[target.index];
    this.top = top;
    this.#target = target;
    this.#replay = replay;
  }

  rootOf(partition: number): Address {
    const { root } = this.#hold(partition);
    if (!root) throw wrongJournal(this.#target.stretch, this.#target.index);
    return root;
  }

  #hold(partition: number): ReplayedPartition {
    const replayed = this.#replay(partition);
    this.view = viewOf((this.bytes = replayed.entries));
    this.#held = partition;
    return replayed;
  }

  seek(_sequence: number, stream: number, offset: number): number {
    if (stream !== this.#held) this.#hold(stream);
    this.available = this.bytes.length - offset;
    return offset;
  }

  blame(sequences: readonly number[], problem: string): Error {
    return this.#target.stretch.chain.blame(sequences, problem);
  }
}

export class Rebuilder {
  readonly #chain: Chain;
  readonly #maxWrites: number;
  readonly #replayer: Replayer;

  constructor(chain: Chain, maxWrites: number) {
    this.#chain = chain;
    this.#maxWrites = maxWrites;
    this.#replayer = new Replayer(chain);
  }

  /** Works a thing out once. `grow` may add to it, also when it was there. */
  #derive<T extends { readonly byteLength: number }>(key: string, make: () => T, grow?: (item: T) => void): T {
    const { derived } = this.#chain;
    const known = derived.get(key) as T | undefined;
    const item = known ?? make();
    const { byteLength } = item;
    grow?.(item);
    if (known && item.byteLength === byteLength) return item;
    derived.delete(key);
    derived.set(key, item);
    return item;
  }

  stretchOf(record: SnapshotRecord): Stretch {
    return this.#derive(
      `stretch ${record.base}`,
      () => new Stretch(this.#chain, record),
      (stretch) => stretch.extend(record),
    );
  }

  #targetOf({ record, commit }: Located): Target {
    const stretch = this.stretchOf(record);
    return { stretch, index: stretch.indexOf(commit.version) };
  }

  /** Those of as many partitions around this one as half the cache's share holds. */
  #piecesOf({ stretch, index }: Target, partition: number, listener?: RebuildListener): Pieces {
    stretch.checkCurrent();
    const wantedBytes = (stretch.commits[index].indexEnd / MIN_INDEX_BYTES) * PIECE_BYTES;
    const parts = 2 ** Math.ceil(Math.log2(Math.max(1, (4 * wantedBytes) / this.#chain.derived.maxSize)));
    const width = Math.max(1, PARTITION_COUNT / parts);
    const first = partition - (partition % width);
    return this.#derive(
      `pieces ${stretch.base?.sequence} ${first} ${width}`,
      () => new Pieces(first, first + width),
      (pieces) => {
        if (pieces.commitCount > index) return;
        listener?.onRead?.(stretch.commits[index].indexEnd - stretch.startOf(pieces.commitCount).indexEnd);
        while (pieces.commitCount <= index) pieces.advance(stretch, this.#replayer.rows);
      },
    );
  }

  #replayKey({ stretch, index }: Target, partition: number, lastWriter: number): string {
    return `partition ${stretch.sequences[index]} ${partition} ${lastWriter}`;
  }

  #refuse({ stretch, index }: Target): never {
    const problem = `The query needs more than ${this.#maxWrites} writes replayed for version ${stretch.commits[index].version}`;
    throw new AldbaranError('LIMIT_EXCEEDED', `${problem}; ask for a snapshot's version, or raise maxRebuildWrites`);
  }

  /** Gives one query the partitions, and counts their writes against the limit whether or not they are cached. */
  #replayerFor(target: Target, listener?: RebuildListener): (partition: number) => ReplayedPartition {
    const { stretch, index } = target;
    const touched = new Set<number>();
    let [writeCount, bytes] = [0, 0];
    return (partition) => {
      const pieces = this.#piecesOf(target, partition, listener);
      const last = pieces.lastOf(partition, index);
      if (last < 0) {
        const root = findPartitionRoot(this.#chain, stretch.base?.rootAddress, partition);
        return { entries: new Uint8Array(0), root, byteLength: 0 };
      }
      if (touched.size < touched.add(partition).size) {
        if ((writeCount += pieces.fields[last + WRITES]) > this.#maxWrites) this.#refuse(target);
        listener?.onTouch?.((bytes += pieces.fields[last + BYTES]));
      }
      return this.#derive(this.#replayKey(target, partition, pieces.fields[last + COMMIT]), () => {
        listener?.onRead?.(pieces.fields[last + BYTES]);
        this.#replayer.replay(stretch, pieces, partition, index);
        const saved = this.#replayer.editor.save(stretch.sequences[index], partition);
        return { ...saved, byteLength: saved.entries.length };
      });
    };
  }

  #cachedTop(version: number): Top | undefined {
    return (this.#chain.derived.get(`top ${version}`) as { top: Top; byteLength: number } | undefined)?.top;
  }

  #keepTop(version: number, top: Top): Top {
    return this.#derive(`top ${version}`, () => ({ top, byteLength: TOP_BYTES })).top;
  }

  /** The caller must not change it. */
  #baseTopOf(stretch: Stretch): Top {
    stretch.checkCurrent();
    const { base } = stretch;
    if (!base) return new Top();
    const { version } = base.commits[base.commits.length - 1];
    return this.#cachedTop(version) ?? this.#keepTop(version, loadTop(this.#chain, treeOfRecord(base)));
  }

  /** Goes back through the index until it knows every partition's root, or meets a top that it knows. */
  *#foldIndexedTop({ stretch, index }: Target, listener?: RebuildListener): Generator<undefined, Top> {
    const isKnown = new Uint8Array(PARTITION_COUNT);
    const lists: RootList[] = [];
    let start: Top | undefined;
    for (let at = index, left = PARTITION_COUNT; !start; at--) {
      if (at < 0) listener?.onRead?.(stretch.base ? TOP_BYTES / 16 : 0);
      start = left === 0 ? new Top() : at < 0 ? this.#baseTopOf(stretch) : this.#cachedTop(stretch.commits[at].version);
      if (start) break;
      listener?.onRead?.(stretch.commits[at].indexEnd - stretch.startOf(at).indexEnd);
      const { count, partitions } = stretch.readTable(at);
      const leftBefore = left;
      for (let i = 0; i < count; i++) left -= 1 - isKnown[partitions[i]];
      for (let i = 0; i < count; i++) isKnown[partitions[i]] = 1;
      if (left < leftBefore) lists.push(stretch.readRoots(at));
      yield;
    }
    const top = new Top(start);
    top.update(lists.reverse(), batchHasherOf(this.#chain.suite));
    return top;
  }

  /** Format 1 records no roots of partitions, so all are replayed. */
  *#foldReplayedTop(target: Target, listener?: RebuildListener): Generator<undefined, Top> {
    const { stretch, index } = target;
    const { journalEnd } = stretch.commits[index];
    listener?.onTouch?.(journalEnd);
    listener?.onRead?.(journalEnd);
    const pieces = new Pieces();
    for (; pieces.commitCount <= index; yield) {
      pieces.advance(stretch, this.#replayer.rows);
      if (pieces.writeCount > this.#maxWrites) this.#refuse(target);
    }
    const lists: RootList[] = [];
    for (let partition = 0; partition < PARTITION_COUNT; partition++) {
      if (pieces.lastOf(partition, index) < 0) continue;
      this.#replayer.replay(stretch, pieces, partition, index);
      const { hash, version } = this.#replayer.editor;
      lists.push({ partitions: Uint16Array.of(partition), hashes: hash.slice(), versions: Float64Array.of(version) });
      yield;
    }
    const top = new Top(this.#baseTopOf(stretch));
    top.update(lists, batchHasherOf(this.#chain.suite));
    return top;
  }

  /** Makes a tree for one query. It yields where other work may run, and the files must not change meanwhile. */
  *build(located: Located, listener?: RebuildListener): Generator<undefined, StoredTree> {
    if (isOnSnapshot(located)) return treeOfRecord(located.record);
    const { version, root } = located.commit;
    const target = this.#targetOf(located);
    let top = this.#cachedTop(version);
    if (!top) {
      top = yield* target.stretch.isIndexed
        ? this.#foldIndexedTop(target, listener)
        : this.#foldReplayedTop(target, listener);
      target.stretch.checkCurrent();
      if (!equalHashes(top.root(), root)) throw wrongJournal(target.stretch, target.index);
      this.#keepTop(version, top);
    }
    if (top.isEmpty(1)) return { root, address: undefined };
    const replayed = new ReplayedStreams(target, top, this.#replayerFor(target, listener));
    return { root, address: { sequence: replayed.sequence, stream: TOP_STREAM, offset: top.resolve(1) }, replayed };
  }

  treeOf(located: Located, listener?: RebuildListener): StoredTree {
    return isOnSnapshot(located) ? treeOfRecord(located.record) : finish(this.build(located, listener));
  }

  /** Refuses at once a query that is going to touch every partition. */
  checkWhole(located: Located): void {
    if (!isOnSnapshot(located) && located.commit.writeEnd > this.#maxWrites) this.#refuse(this.#targetOf(located));
  }

  /** The journal bytes that a query of every partition would replay now. */
  cost(located: Located): number {
    if (isOnSnapshot(located)) return 0;
    const target = this.#targetOf(located);
    if (!target.stretch.isIndexed && !this.#cachedTop(located.commit.version)) return located.commit.journalEnd;
    let bytes = 0;
    for (let partition = 0; partition < PARTITION_COUNT; partition++) {
      const pieces = this.#piecesOf(target, partition);
      const last = pieces.lastOf(partition, target.index);
      const isDue =
        last >= 0 && !this.#chain.derived.has(this.#replayKey(target, partition, pieces.fields[last + COMMIT]));
      if (isDue) bytes += pieces.fields[last + BYTES];
    }
    return bytes;
  }
}
