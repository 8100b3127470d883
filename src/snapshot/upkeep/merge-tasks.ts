// The copying that makes an archive's blocks. It needs no hash suite: bytes are held against their checksums only.
import { LEAF_DEPTH } from '../../commitment/constants.js';
import { copyRange, viewOf, withRoom } from '../../runtime/flat.js';
import { MaxHeap } from '../../runtime/max-heap.js';
import { rowStream } from '../format/address.js';
import { BlockPacker, laneOf, type PackedBlocks } from '../format/blocks.js';
import type { Chain } from '../reader/chain.js';
import { EntryReader, RowHeader } from '../reader/streams.js';

const ENTRIES_PER_STEP = 4096;
const JOURNAL_BYTES_PER_STEP = 2 ** 18;

interface CopyTask {
  isCompressed: boolean;
}

interface PartitionsTask extends CopyTask {
  kind: 'copy partitions';
  expectedBytes: number;
  /** Ascending. `roots` has the sequence and the offset of each node that a kept tree enters the partition by. */
  partitions: { partition: number; roots: number[] }[];
}

interface JournalsTask extends CopyTask {
  kind: 'copy journals';
  /** In the archive's order. */
  parts: { stream: number; sequence: number; from: number; to: number }[];
}

export type MergeTask = (PartitionsTask & { journals: ReadonlySet<number> }) | JournalsTask;

function copyBytes(
  chain: Chain,
  packer: BlockPacker,
  sequence: number,
  stream: number,
  from: number,
  to: number,
): void {
  for (let offset = from; offset < to; offset += chain.pages.available) {
    const at = chain.pages.seek(sequence, stream, offset);
    packer.add(laneOf(stream), sequence, offset, chain.pages.view, at, Math.min(chain.pages.available, to - offset));
  }
}

/**
 * The entries of one stream that some roots reach. References lead only backwards, so taking the highest address first
 * reads each file once and backwards, and meets an entry that several trees share in one place.
 */
export class Reachable {
  /** By ascending sequence, where its leaves' rows are. */
  readonly rows: { sequence: number; offsets: number[] }[] = [];

  readonly #chain: Chain;
  readonly #entry: EntryReader;
  readonly #sequenceHeap = new MaxHeap();
  readonly #offsetHeap = new MaxHeap();
  /** By sequence, the offsets still to read. */
  readonly #pending = new Map<number, number[]>();
  #stream = 0;
  /** The entries found, highest address first: their bytes, and for each its sequence, offset and length. */
  #bytes = new Uint8Array(4096);
  #view = viewOf(this.#bytes);
  #byteLength = 0;
  #found = new Uint32Array(3 * 64);
  #count = 0;

  constructor(chain: Chain) {
    this.#chain = chain;
    this.#entry = new EntryReader(chain.pages);
  }

  #want(sequence: number, offset: number): void {
    const offsets = this.#pending.get(sequence);
    if (offsets) return void offsets.push(offset);
    this.#pending.set(sequence, [offset]);
    this.#sequenceHeap.push(sequence);
  }

  /** `onCrossing` hears of references into other streams. */
  *find(
    stream: number,
    roots: readonly number[],
    onCrossing?: (sequence: number, stream: number, offset: number) => void,
  ): Generator<undefined, void> {
    this.#stream = stream;
    this.#count = this.#byteLength = this.rows.length = 0;
    for (let i = 0; i < roots.length; i += 2) this.#want(roots[i], roots[i + 1]);
    while (this.#sequenceHeap.size > 0) {
      const sequence = this.#sequenceHeap.pop();
      for (const offset of this.#pending.get(sequence)!) this.#offsetHeap.push(offset);
      this.#pending.delete(sequence);
      const offsets: number[] = [];
      this.rows.push({ sequence, offsets });
      for (let end = Infinity; this.#offsetHeap.size > 0; yield) {
        end = this.#chain.pages.walking(() => this.#readSome(sequence, end, offsets, onCrossing));
      }
    }
    this.rows.reverse();
  }

  /** `end` is the offset last read, and so is the result. */
  #readSome(sequence: number, end: number, rowOffsets: number[], onCrossing: Parameters<Reachable['find']>[2]): number {
    const [entry, heap, stream] = [this.#entry, this.#offsetHeap, this.#stream];
    for (let left = ENTRIES_PER_STEP; left > 0 && heap.size > 0; left--) {
      const offset = heap.pop();
      if (offset === end) continue;
      entry.read(sequence, stream, offset);
      if (offset + entry.end - entry.start > end) throw this.#chain.blame([sequence], 'two entries overlap');
      end = offset;
      this.#keep(sequence, offset);
      if (entry.depth === LEAF_DEPTH) {
        rowOffsets.push(entry.rowOffset);
        continue;
      }
      const { children } = entry;
      for (let at = 0; at < 6; at += 3) {
        if (children[at + 1] !== stream) onCrossing?.(children[at], children[at + 1], children[at + 2]);
        else if (children[at] === sequence) heap.push(children[at + 2]);
        else this.#want(children[at], children[at + 2]);
      }
    }
    return end;
  }

  #keep(sequence: number, offset: number): void {
    const { view, start, end } = this.#entry;
    const to = this.#byteLength;
    const at = 3 * this.#count++;
    if ((this.#byteLength += end - start) > this.#bytes.length) {
      this.#view = viewOf((this.#bytes = withRoom(this.#bytes, this.#byteLength)));
    }
    copyRange(this.#view, to, view, start, end - start);
    if (at === this.#found.length) this.#found = withRoom(this.#found, at + 3);
    this.#found[at] = sequence;
    this.#found[at + 1] = offset;
    this.#found[at + 2] = end - start;
  }

  pack(packer: BlockPacker): void {
    const [found, lane] = [this.#found, laneOf(this.#stream)];
    for (let at = 3 * this.#count - 3, start = this.#byteLength; at >= 0; at -= 3) {
      packer.add(lane, found[at], found[at + 1], this.#view, (start -= found[at + 2]), found[at + 2]);
    }
  }
}

/** Integers sort much faster, and few journals pass 4 GiB. */
function sorted(offsets: readonly number[]): ArrayLike<number> {
  return (offsets.every((offset) => offset < 2 ** 32) ? new Uint32Array(offsets) : new Float64Array(offsets)).sort();
}

function copyRows(
  chain: Chain,
  packer: BlockPacker,
  sequence: number,
  stream: number,
  offsets: ArrayLike<number>,
): void {
  const header = new RowHeader(chain.pages);
  const lane = laneOf(stream);
  for (let i = 0, end = 0; i < offsets.length; i++) {
    const offset = offsets[i];
    if (i > 0 && offset === offsets[i - 1]) continue;
    if (offset < end) throw chain.blame([sequence], 'two rows overlap');
    end = offset + header.measure(sequence, stream, offset);
    if (header.at >= 0) packer.add(lane, sequence, offset, chain.pages.view, header.at, end - offset);
    else copyBytes(chain, packer, sequence, stream, offset, end);
  }
}

export function* copyPartitions(
  chain: Chain,
  task: Extract<MergeTask, PartitionsTask>,
  spare: ArrayBuffer | undefined,
): Generator<number, PackedBlocks> {
  const { partitions, journals } = task;
  const packer = new BlockPacker(task.isCompressed, spare ?? task.expectedBytes);
  const reachable = new Reachable(chain);
  for (const [index, { partition, roots }] of partitions.entries()) {
    const share = index / partitions.length;
    for (const _ of reachable.find(partition, roots)) yield share;
    reachable.pack(packer);
    for (const { sequence, offsets } of reachable.rows) {
      if (journals.has(sequence) || offsets.length === 0) continue;
      chain.pages.walking(() => copyRows(chain, packer, sequence, rowStream(partition), sorted(offsets)));
      yield share;
    }
  }
  return packer.finish();
}

export function* copyJournals(
  chain: Chain,
  { parts, isCompressed }: JournalsTask,
  spare: ArrayBuffer | undefined,
): Generator<number, PackedBlocks> {
  const packer = new BlockPacker(isCompressed, spare);
  for (const [index, { stream, sequence, from, to }] of parts.entries()) {
    for (let offset = from; offset < to; offset += JOURNAL_BYTES_PER_STEP) {
      chain.pages.walking(() =>
        copyBytes(chain, packer, sequence, stream, offset, Math.min(to, offset + JOURNAL_BYTES_PER_STEP)),
      );
      yield index / parts.length;
    }
  }
  return packer.finish();
}
