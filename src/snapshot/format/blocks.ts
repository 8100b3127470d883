// An archive's body is blocks of runs. A run is bytes of a stream, filed under the address they were first written at.
import { ByteReader, ByteWriter } from '../../commitment/varint.js';
import type { Address } from './address.js';
import { JOURNAL_STREAM, type Span } from './pages.js';
import { partitionPoint } from '../../runtime/search.js';

/** A block is closed before its runs pass this, so a read inflates little. */
export const BLOCK_BYTES = 16 * 1024;
/** No block is larger, with all the headers of its runs. */
export const MAX_BLOCK_BYTES = 2 * BLOCK_BYTES;

/** The journal, as far as one partition's leaves point into it. Only an archive stores these apart. */
export function rowStream(partition: number): number {
  return JOURNAL_STREAM + 1 + partition;
}

/** An archive's sort key. A partition's rows follow its nodes, so compaction can finish one partition at a time. */
export interface Place {
  lane: number;
  sequence: number;
  offset: number;
}

export function placeOf({ sequence, stream, offset }: Address): Place {
  return { lane: stream > JOURNAL_STREAM ? 2 * (stream - rowStream(0)) + 1 : 2 * stream, sequence, offset };
}

export function comparePlaces(a: Place, b: Place): number {
  return a.lane - b.lane || a.sequence - b.sequence || a.offset - b.offset;
}

/** The index of the last item at or before the place, or -1. */
export function findPlace(items: readonly Place[], place: Place): number {
  return partitionPoint(items.length, (index) => comparePlaces(items[index], place) <= 0) - 1;
}

export const FIRST_PLACE: Place = { lane: 0, sequence: 0, offset: 0 };

/** Each field counts from the previous place's, as long as the fields before it are unchanged. */
export function writePlace(output: ByteWriter, previous: Place, { lane, sequence, offset }: Place): void {
  const isSameLane = lane === previous.lane;
  output.varint(lane - previous.lane);
  output.varint(isSameLane ? sequence - previous.sequence : sequence);
  output.varint(isSameLane && sequence === previous.sequence ? offset - previous.offset : offset);
}

export function readPlace(input: ByteReader, previous: Place): Place {
  const lane = previous.lane + input.varint();
  const isSameLane = lane === previous.lane;
  const sequence = input.varint() + (isSameLane ? previous.sequence : 0);
  const offset = input.varint() + (isSameLane && sequence === previous.sequence ? previous.offset : 0);
  return { lane, sequence, offset };
}

interface Run extends Place {
  /** Of its bytes in the block. */
  position: number;
  length: number;
}

export class Block {
  readonly bytes: Uint8Array;
  readonly runs: Run[] = [];

  constructor(bytes: Uint8Array, fail: (problem: string) => Error) {
    this.bytes = bytes;
    const input = new ByteReader(bytes, fail);
    for (let previous = FIRST_PLACE; input.remaining > 0;) {
      const { lane, sequence, offset } = readPlace(input, previous);
      const length = input.varint();
      if (length === 0 || length > input.remaining) throw fail('a run does not fit its block');
      this.runs.push({ lane, sequence, offset, position: input.offset, length });
      input.offset += length;
      previous = { lane, sequence, offset: offset + length };
    }
  }

  /** The run that holds the place. */
  span(place: Place): Span | undefined {
    const run: Run | undefined = this.runs[findPlace(this.runs, place)];
    if (run?.lane !== place.lane || run.sequence !== place.sequence) return undefined;
    if (place.offset >= run.offset + run.length) return undefined;
    return { bytes: this.bytes.subarray(run.position, run.position + run.length), start: run.offset };
  }
}

/** Takes pieces in ascending order, and joins those that touch into one run. */
export class BlockBuilder {
  readonly first: Place;
  readonly #output = new ByteWriter();
  #previousEnd = FIRST_PLACE;
  #run: Place;
  #pieces: Uint8Array[] = [];
  #runBytes = 0;

  constructor(first: Place) {
    this.first = first;
    this.#run = first;
  }

  get length(): number {
    return this.#output.length + this.#runBytes;
  }

  add(place: Place, bytes: Uint8Array): void {
    const { lane, sequence, offset } = this.#run;
    if (place.lane !== lane || place.sequence !== sequence || place.offset !== offset + this.#runBytes) {
      this.#endRun();
      this.#run = place;
    }
    this.#pieces.push(bytes);
    this.#runBytes += bytes.length;
  }

  #endRun(): void {
    writePlace(this.#output, this.#previousEnd, this.#run);
    this.#output.varint(this.#runBytes);
    for (const piece of this.#pieces) this.#output.bytes(piece);
    this.#previousEnd = { ...this.#run, offset: this.#run.offset + this.#runBytes };
    this.#pieces = [];
    this.#runBytes = 0;
  }

  finish(): Uint8Array {
    this.#endRun();
    return this.#output.finish();
  }
}
