// The tree of any version. Between two trees, its top comes from the index, and a partition is replayed when it is opened.
import { batchHasherOf } from '../../addon/batch-hasher.js';
import { equalHashes } from '../../commitment/bits.js';
import { HASH_BYTES } from '../../commitment/constants.js';
import { PARTITION_COUNT } from '../../commitment/partitions.js';
import { AldbaranError } from '../../errors.js';
import { depthOfPosition, Top, type RootList } from '../../proof/top.js';
import { finish } from '../../runtime/pacer.js';
import { TOP_STREAM } from '../format/address.js';
import type { SnapshotRecord } from '../format/record.js';
import type { Chain } from './chain.js';
import { IS_PROMISED, IS_READ, REPLAYED, treeOfRecord, type Nodes, type Replayed, type StoredTree } from './nodes.js';
import { PIECE_BYTES, Pieces } from './pieces.js';
import { Replayer, wrongJournal } from './replay.js';
import type { Sketch } from './sketch.js';
import { loadTop } from './stored-top.js';
import { Stretch } from './stretch.js';
import { isOnSnapshot, type Located } from './versions.js';

export const DEFAULT_MAX_REBUILD_WRITES = 2 ** 20;
const TOP_BYTES = 2 * PARTITION_COUNT * (HASH_BYTES + 8);
/** The least that a partition takes in a commit's index. */
const MIN_INDEX_BYTES = HASH_BYTES + 4;
/** A walk lets other work run once it has replayed about this much. */
const BATCH_BYTES = 2 ** 19;

/** Hears of work before it is done, and may throw. */
export interface RebuildListener {
  /** The journal bytes since the tree, in all the partitions of one state that the query touches, replayed or not. */
  onTouch?(bytes: number): void;
  /** Bytes of the journal or the index that are about to be worked through. */
  onRead?(bytes: number): void;
}

/** A commit without a tree. */
interface Target {
  stretch: Stretch;
  index: number;
}

function tooManyWrites({ stretch, index }: Target, maxWrites: number): Error {
  const problem = `The query needs more than ${maxWrites} writes replayed for version ${stretch.commits[index].version}`;
  return new AldbaranError('LIMIT_EXCEEDED', `${problem}; ask for a snapshot's version, or raise maxRebuildWrites`);
}

const sketchKey = ({ base }: Stretch, partition: number, commit: number): string =>
  `sketch ${base?.sequence} ${partition} ${commit}`;

/** Gives the slot the node at a position of the top. Its children get their hashes, and so need no replay. */
function readPosition(nodes: Nodes, slot: number, top: Top): void {
  const position = nodes.offsets[slot];
  const first = nodes.addInputs(slot, depthOfPosition(position), top.versionAt(position));
  for (let side = 0; side < 2; side++) {
    const child = top.resolve(2 * position + side);
    nodes.setAddress(first + side, REPLAYED, TOP_STREAM, child);
    nodes.hashes.set(top.hashAt(child), (first + side) * HASH_BYTES);
    nodes.flags[first + side] = IS_PROMISED;
  }
  nodes.flags[slot] = IS_READ;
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
    const known = derived.get<T>(key);
    const item = known ?? make();
    const { byteLength } = item;
    try {
      grow?.(item);
    } finally {
      // Also if it stopped half way, so that queries with a small budget get there together.
      if (!known || item.byteLength !== byteLength) derived.set(key, item);
    }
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

  /** Those of as many partitions around this one as a quarter of the cache's share holds. */
  #piecesOf({ stretch, index }: Target, partition: number, listener?: RebuildListener): Pieces {
    stretch.checkCurrent();
    const wantedBytes = (stretch.commits[index].indexEnd / MIN_INDEX_BYTES) * PIECE_BYTES;
    const parts = 2 ** Math.ceil(Math.log2(Math.max(1, (4 * wantedBytes) / this.#chain.derived.maxBytes)));
    const width = Math.max(1, PARTITION_COUNT / parts);
    const first = partition - (partition % width);
    return this.#derive(
      `pieces ${stretch.base?.sequence} ${first} ${width}`,
      () => new Pieces(first, first + width),
      (pieces) => {
        const list = (): void => pieces.advance(stretch, this.#replayer.rows);
        for (let next; (next = pieces.commitCount) <= index; this.#chain.pages.checking(list)) {
          listener?.onRead?.(stretch.commits[next].indexEnd - stretch.startOf(next).indexEnd);
        }
      },
    );
  }

  /** Lays over the newest sketch that it has of the partition only the commits since. */
  #makeSketch(
    { stretch }: Target,
    pieces: Pieces,
    partition: number,
    last: number,
    onRead: (bytes: number) => void,
  ): Sketch {
    const { derived, pages } = this.#chain;
    const cursor = pieces.cursorOf(partition);
    let start = { commit: -1, bytes: 0 };
    while (cursor.nextCommit <= last) {
      cursor.next();
      const { commit, bytes } = cursor;
      if (derived.has(sketchKey(stretch, partition, commit))) start = { commit, bytes };
    }
    onRead(cursor.bytes - start.bytes);
    const key = sketchKey(stretch, partition, start.commit);
    const older = start.commit < 0 ? undefined : { sketch: derived.get<Sketch>(key)!, commit: start.commit };
    const sketch = pages.checking(() => this.#replayer.sketch(stretch, pieces, partition, last, older));
    derived.retire(key);
    return sketch;
  }

  /** One query's tree. The partitions that it touches count against the limit whether or not they are cached. */
  #replayedFor(target: Target, top: Top, listener?: RebuildListener): Replayed {
    const { stretch, index } = target;
    // A landmark's address holds in one sketch only, so the query keeps those that it has read.
    const touched = new Map<number, Sketch>();
    let [writeCount, touchedBytes, readBytes] = [0, 0, 0];
    const onRead = (bytes: number): void => {
      listener?.onRead?.(bytes);
      readBytes += bytes;
    };
    const touch = (partition: number): Sketch => {
      const pieces = this.#piecesOf(target, partition, listener);
      const { commit, writes, bytes } = pieces.tallyOf(partition, index);
      if (writeCount + writes > this.#maxWrites) throw tooManyWrites(target, this.#maxWrites);
      listener?.onTouch?.(touchedBytes + bytes);
      const make = (): Sketch => this.#makeSketch(target, pieces, partition, commit, onRead);
      const sketch = this.#derive(sketchKey(stretch, partition, commit), make);
      if (sketch.byteLength === 0) throw wrongJournal(stretch, index);
      touched.set(partition, sketch);
      writeCount += writes;
      touchedBytes += bytes;
      replayed.isSpent = readBytes > BATCH_BYTES || 2 * writeCount > this.#maxWrites;
      return sketch;
    };
    const read = (nodes: Nodes, slot: number): void => {
      if (nodes.streams[slot] === TOP_STREAM) {
        if (nodes.offsets[slot] < PARTITION_COUNT) return readPosition(nodes, slot, top);
        nodes.streams[slot] = nodes.offsets[slot] - PARTITION_COUNT;
        nodes.offsets[slot] = 0;
      }
      const partition = nodes.streams[slot];
      this.#replayer.sketches.read(nodes, slot, touched.get(partition) ?? touch(partition), stretch);
    };
    const replayed = { sequence: stretch.sequences[index], isSpent: false, read };
    return replayed;
  }

  #cachedTop(version: number): Top | undefined {
    return this.#chain.derived.get<{ top: Top; byteLength: number }>(`top ${version}`)?.top;
  }

  #keepTop(version: number, top: Top): Top {
    return this.#chain.derived.set(`top ${version}`, { top, byteLength: TOP_BYTES }).top;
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
      if (start && at >= 0) this.#chain.derived.retire(`top ${stretch.commits[at].version}`);
      if (start) break;
      listener?.onRead?.(stretch.commits[at].indexEnd - stretch.startOf(at).indexEnd);
      const { count, partitions } = this.#chain.attempt(() => stretch.readTable(at));
      const leftBefore = left;
      for (let i = 0; i < count; i++) left -= 1 - isKnown[partitions[i]];
      for (let i = 0; i < count; i++) isKnown[partitions[i]] = 1;
      if (left < leftBefore) lists.push(this.#chain.attempt(() => stretch.readRoots(at)));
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
      if (pieces.writeCount > this.#maxWrites) throw tooManyWrites(target, this.#maxWrites);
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

  /** Makes a tree for one query. It yields where other work may run, and fails if the chain is rolled back meanwhile. */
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
    const address = { sequence: REPLAYED, stream: TOP_STREAM, offset: top.resolve(1) };
    return { root, address, replayed: this.#replayedFor(target, top, listener) };
  }

  treeOf(located: Located, listener?: RebuildListener): StoredTree {
    return isOnSnapshot(located) ? treeOfRecord(located.record) : finish(this.build(located, listener));
  }

  /** Refuses at once a query that is going to touch every partition. */
  checkWhole(located: Located): void {
    if (!isOnSnapshot(located) && located.commit.writeEnd > this.#maxWrites)
      throw tooManyWrites(this.#targetOf(located), this.#maxWrites);
  }

  /** The journal bytes that a query of every partition would replay now, at most. */
  cost(located: Located): number {
    if (isOnSnapshot(located)) return 0;
    const target = this.#targetOf(located);
    if (!target.stretch.isIndexed && !this.#cachedTop(located.commit.version)) return located.commit.journalEnd;
    let bytes = 0;
    for (let partition = 0; partition < PARTITION_COUNT; partition++) {
      const tally = this.#piecesOf(target, partition).tallyOf(partition, target.index);
      if (!this.#chain.derived.has(sketchKey(target.stretch, partition, tally.commit))) bytes += tally.bytes;
    }
    return bytes;
  }
}
