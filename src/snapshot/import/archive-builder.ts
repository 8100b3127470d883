// Turns a state's verified chunks, in key order, into an archive. It hashes nothing: a chunk shows every node above its
// leaves, and each is written after the last leaf below it.
import { HASH_BITS, HASH_BYTES } from '../../commitment/constants.js';
import { PARTITION_BITS } from '../../commitment/partitions.js';
import { ByteWriter, writeVarint } from '../../commitment/varint.js';
import { AldbaranError, ProofError } from '../../errors.js';
import type { ChunkVerifier } from '../../proof/chunk.js';
import { copyRange, viewOf } from '../../runtime/flat.js';
import { partitionPoint } from '../../runtime/search.js';
import type { WritableFile } from '../directory/file-layer.js';
import { rowStream, TOP_STREAM, type Address } from '../format/address.js';
import { BlockPacker, laneOf, type PackedBlocks } from '../format/blocks.js';
import { INNER_TAG, LEAF_TAG, MAX_ENTRY_BYTES, writeEntry } from '../format/entries.js';
import type { ArchiveWriter } from '../upkeep/merge.js';
import { positionOf } from './spans.js';

/** The first sequence stands for the history before the state, which is missing as if a compaction had dropped it. */
export const IMPORTED_SEQUENCE = 2;

const WRITE_BYTES = 4 * 2 ** 20;
const HELD_ROW_BYTES = 4 * 2 ** 20;
const MAX_STREAM_BYTES = 2 ** 32;

/** A partition's rows, which must wait for its last node. What outgrows the buffer waits in a file. */
class HeldRows {
  length = 0;
  readonly #spill: WritableFile;
  readonly #buffer = new Uint8Array(HELD_ROW_BYTES);
  #spilled = 0;

  constructor(spill: WritableFile) {
    this.#spill = spill;
  }

  async add(rows: Uint8Array): Promise<void> {
    for (let done = 0; done < rows.length;) {
      const piece = rows.subarray(done, done + HELD_ROW_BYTES - (this.length - this.#spilled));
      this.#buffer.set(piece, this.length - this.#spilled);
      done += piece.length;
      if ((this.length += piece.length) - this.#spilled < HELD_ROW_BYTES) return;
      await this.#spill.write([this.#buffer], this.#spilled);
      this.#spilled = this.length;
    }
  }

  *drain(): Generator<{ offset: number; bytes: Uint8Array }> {
    for (let offset = 0; offset < this.#spilled; offset += HELD_ROW_BYTES) {
      yield { offset, bytes: this.#spill.read(offset, HELD_ROW_BYTES) };
    }
    yield { offset: this.#spilled, bytes: this.#buffer.subarray(0, this.length - this.#spilled) };
    this.length = this.#spilled = 0;
  }
}

/** Its bytes depend on the state alone, however that was cut into chunks. */
export class ArchiveBuilder {
  readonly #output: ArchiveWriter;
  readonly #chunk: ChunkVerifier;
  readonly #hashes: DataView;
  readonly #rows: HeldRows;
  #packer = newPacker();
  readonly #packed: PackedBlocks[] = [];
  readonly #entry = new Uint8Array(MAX_ENTRY_BYTES);
  readonly #entryView = viewOf(this.#entry);
  #partition = -1;
  #streamLength = 0;
  readonly #top = new ByteWriter();
  readonly #topEnds: number[] = [];
  /** The subtrees that are written and still lack their parent, the rightmost last. */
  #orphans = 0;
  readonly #streams = new Uint16Array(HASH_BITS + 1);
  readonly #offsets = new Float64Array(HASH_BITS + 1);
  readonly #versions = new Float64Array(HASH_BITS + 1);

  constructor(output: ArchiveWriter, spill: WritableFile, chunk: ChunkVerifier) {
    this.#output = output;
    this.#rows = new HeldRows(spill);
    this.#chunk = chunk;
    this.#hashes = viewOf(chunk.hashes);
  }

  /** Adds the rows of the chunk that the verifier holds, from a key hash on. */
  async add(from: bigint): Promise<void> {
    const { rowCount, rowStarts, bytes } = this.#chunk;
    const isBefore = (row: number): boolean => positionOf(this.#chunk.keyHashOfRow(row)) < from;
    for (let first = partitionPoint(rowCount, isBefore), end; first < rowCount; first = end) {
      const partition = this.#partitionOf(first);
      if (partition !== this.#partition) await this.#endPartition();
      this.#partition = partition;
      end = this.#addNodes(first);
      await this.#rows.add(bytes.subarray(rowStarts[first], rowStarts[end]));
      await this.#write();
    }
  }

  #partitionOf(row: number): number {
    return this.#hashes.getUint16(this.#chunk.links[this.#chunk.slotOfRow(row)] * HASH_BYTES) >> (16 - PARTITION_BITS);
  }

  /** Of the rows in the current partition. Returns the row after them. */
  #addNodes(first: number): number {
    const chunk = this.#chunk;
    const rowBase = this.#rows.length - chunk.rowStarts[first];
    let row = first;
    for (; row < chunk.rowCount && this.#partitionOf(row) === this.#partition; row++) {
      let slot = chunk.slotOfRow(row);
      this.#addLeaf(slot, rowBase + chunk.rowStarts[row]);
      while ((slot = chunk.nodeEndingWith(slot)) >= 0) this.#addInner(slot);
    }
    if (this.#streamLength < MAX_STREAM_BYTES) return row;
    throw new AldbaranError('LIMIT_EXCEEDED', 'The state is too large: the nodes of one partition pass 4 GiB');
  }

  #addLeaf(slot: number, rowOffset: number): void {
    const { links, versions } = this.#chunk;
    const entry = this.#entry;
    entry[0] = LEAF_TAG;
    copyRange(this.#entryView, 1, this.#hashes, links[slot] * HASH_BYTES, 2 * HASH_BYTES);
    this.#versions[this.#orphans] = versions[slot];
    this.#addEntry(
      this.#orphans++,
      writeVarint(entry, writeVarint(entry, 1 + 2 * HASH_BYTES, versions[slot]), rowOffset),
    );
  }

  #addInner(slot: number): void {
    const version = this.#chunk.versions[slot];
    const depth = this.#chunk.depths[slot];
    const left = --this.#orphans - 1;
    // One chunk cannot show this of a node that reaches beyond it.
    if (left < 0 || version !== Math.max(this.#versions[left], this.#versions[left + 1])) throw misshapen();
    this.#versions[left] = version;
    if (depth < PARTITION_BITS) return this.#addTopNode(slot, left);
    if (this.#streams[left] !== this.#partition) throw misshapen();
    const entry = this.#entry;
    entry[0] = INNER_TAG;
    entry[1] = depth;
    copyRange(this.#entryView, 2, this.#hashes, slot * HASH_BYTES, HASH_BYTES);
    let end = writeVarint(entry, 2 + HASH_BYTES, version);
    end = writeVarint(entry, end, this.#streamLength - this.#offsets[left]);
    this.#addEntry(left, writeVarint(entry, end, this.#streamLength - this.#offsets[left + 1]));
  }

  #addEntry(orphan: number, length: number): void {
    this.#streams[orphan] = this.#partition;
    this.#offsets[orphan] = this.#streamLength;
    this.#pack(this.#partition, this.#streamLength, this.#entryView, 0, length);
    this.#streamLength += length;
  }

  #addressOf(orphan: number): Address {
    return { sequence: IMPORTED_SEQUENCE, stream: this.#streams[orphan], offset: this.#offsets[orphan] };
  }

  #addTopNode(slot: number, left: number): void {
    const { hashes, versions, depths } = this.#chunk;
    const children: [Address, Address] = [this.#addressOf(left), this.#addressOf(left + 1)];
    const hash = hashes.subarray(slot * HASH_BYTES, (slot + 1) * HASH_BYTES);
    this.#streams[left] = TOP_STREAM;
    this.#offsets[left] = this.#top.length;
    const node = { kind: 'inner', hash, version: versions[slot], depth: depths[slot], children } as const;
    writeEntry(this.#top, this.#addressOf(left), node);
    this.#topEnds.push(this.#top.length);
  }

  #pack(stream: number, offset: number, source: DataView, start: number, length: number): void {
    this.#packer.add(laneOf(stream), IMPORTED_SEQUENCE, offset, source, start, length);
    if (this.#packer.length < WRITE_BYTES) return;
    this.#packed.push(this.#packer.finish());
    this.#packer = newPacker();
  }

  async #write(): Promise<void> {
    for (const blocks of this.#packed.splice(0)) await this.#output.add(blocks);
  }

  async #endPartition(): Promise<void> {
    for (const { offset, bytes } of this.#rows.drain()) {
      this.#pack(rowStream(this.#partition), offset, viewOf(bytes), 0, bytes.length);
      await this.#write();
    }
    this.#streamLength = 0;
  }

  /** Writes the last blocks, and resolves to the address of the root. */
  async finish(): Promise<Address | undefined> {
    if (this.#orphans > 1) throw misshapen();
    await this.#endPartition();
    const top = viewOf(this.#top.written);
    let start = 0;
    for (const end of this.#topEnds) {
      this.#pack(TOP_STREAM, start, top, start, end - start);
      start = end;
    }
    this.#packed.push(this.#packer.finish());
    await this.#write();
    return this.#orphans > 0 ? this.#addressOf(0) : undefined;
  }
}

function newPacker(): BlockPacker {
  return new BlockPacker(false, WRITE_BYTES + WRITE_BYTES / 8);
}

function misshapen(): ProofError {
  return new ProofError('The chunks lead to the root, but its tree is not the one that its leaves make');
}
