// The benchmark's writes. Each is a pure function of its index, so any thread can generate any part of any block.
import type { PackedWrites } from '../pleiades/types.js';

export const KEY_BYTES = 32;

export interface Workload {
  /** Keys loaded first. Inserts and deletes then cancel out. */
  keys: number;
  blockSize: number;
  /** Mixed blocks before the clock starts. */
  warmUpBlocks: number;
  /** Mixed blocks that are timed. */
  blocks: number;
  distribution: 'uniform' | 'zipf';
  /** Bytes in each value, or the mix in `REALISTIC_VALUES`. */
  values: number | 'realistic';
}

/** Consecutive writes. Indexes below `keys` load the state; the rest are the mix. */
export interface Span {
  first: number;
  count: number;
}

/** Of each 20 mixed writes, the first inserts, the second deletes and the other 18 update. */
const MIX_PERIOD = 20;

/** Storage slots, accounts, token accounts and a little code, as runs within each 1,024 writes. */
const REALISTIC_PERIOD = 1024;
const REALISTIC_VALUES = [
  { end: 512, bytes: 32 },
  { end: 768, bytes: 104 },
  { end: 1016, bytes: 165 },
  { end: REALISTIC_PERIOD, bytes: 2048 },
];

const MAX_LOAD_BLOCK = 2 ** 20;
const MAX_RUN_BYTES = 2 ** 28;
const STREAMED_RUN_BYTES = 2 ** 18;
const GOLDEN_RATIO = 0x9e3779b9;

/** A permutation of 32-bit words (MurmurHash3's finalizer). */
function scramble(word: number): number {
  word = Math.imul(word ^ (word >>> 16), 0x85ebca6b);
  word = Math.imul(word ^ (word >>> 13), 0xc2b2ae35);
  return word ^ (word >>> 16);
}

/** The `draw`-th number in [0, 1) for an index, with 53 random bits. */
export function randomAt(index: number, draw: number): number {
  const high = scramble(scramble(index | 0) + Math.imul(draw * 4096 + Math.floor(index / 2 ** 32) + 1, GOLDEN_RATIO));
  return ((high >>> 0) + (scramble(high ^ index) >>> 11) / 2 ** 21) / 2 ** 32;
}

/** Distinct seeds give distinct first eight bytes. */
function fillRandom(target: DataView, offset: number, length: number, seed: number): void {
  const low = scramble(seed ^ GOLDEN_RATIO);
  const end = offset + length;
  let counter = low ^ Math.floor(seed / 2 ** 32);
  let word = low;
  for (; offset + 4 <= end; offset += 4) {
    target.setInt32(offset, word, true);
    counter = (counter + GOLDEN_RATIO) | 0;
    word = scramble(counter);
  }
  for (; offset < end; offset++, word >>>= 8) target.setUint8(offset, word);
}

/** Rank k, from 0, comes in proportion to 1 / (k + 1): a log-uniform draw, made exact by rejection. */
function zipfRank(index: number, ranks: number): number {
  for (let draw = 0; ; draw += 2) {
    const rank = Math.min(Math.floor((ranks + 1) ** randomAt(index, draw)), ranks);
    if (randomAt(index, draw + 1) * rank * Math.log1p(1 / rank) <= Math.LN2) return rank - 1;
  }
}

/** Keys with ids below this are never deleted, so that hot keys stay hot. The others leave oldest first. */
export function lastingKeys({ keys }: Workload): number {
  return Math.floor(keys / 2);
}

export function isDeleteAt({ keys }: Workload, index: number): boolean {
  return index >= keys && (index - keys) % MIX_PERIOD === 1;
}

/** Which of the live keys the update at `index` goes to. */
export function rankAt({ keys, distribution }: Workload, index: number): number {
  return distribution === 'zipf' ? zipfRank(index, keys) : Math.floor(randomAt(index, 0) * keys);
}

export function keyIdAt(workload: Workload, index: number): number {
  const { keys } = workload;
  if (index < keys) return index;
  const turn = Math.floor((index - keys) / MIX_PERIOD);
  const step = index - keys - turn * MIX_PERIOD;
  if (step === 0) return keys + turn;
  const lasting = lastingKeys(workload);
  if (step === 1) return lasting + turn;
  const rank = rankAt(workload, index);
  return rank < lasting ? rank : rank + turn + 1;
}

/** Keys in the state once the writes before `end` are committed. */
export function liveKeys({ keys }: Workload, end: number): number {
  return end <= keys ? end : keys + Number((end - keys) % MIX_PERIOD === 1);
}

export function keyOf(id: number): Uint8Array {
  const key = new Uint8Array(KEY_BYTES);
  fillRandom(new DataView(key.buffer), 0, KEY_BYTES, id);
  return key;
}

/** The size of the value at `index`, and how many writes from there on share it. */
function valueRunAt({ values }: Workload, index: number): { bytes: number; length: number } {
  if (values !== 'realistic') return { bytes: values, length: Infinity };
  const place = index % REALISTIC_PERIOD;
  const { end, bytes } = REALISTIC_VALUES.find((run) => place < run.end)!;
  return { bytes, length: end - place };
}

export function meanRowBytes({ values }: Workload): number {
  if (values !== 'realistic') return KEY_BYTES + values;
  const sizes = REALISTIC_VALUES.map(({ end, bytes }, i) => (end - (REALISTIC_VALUES[i - 1]?.end ?? 0)) * bytes);
  return KEY_BYTES + sizes.reduce((sum, size) => sum + size) / REALISTIC_PERIOD;
}

function* runsOf(
  workload: Workload,
  span: Span,
  maxRunBytes: number,
  allocate: (bytes: number) => ArrayBuffer,
): Generator<Required<PackedWrites>> {
  const end = span.first + span.count;
  for (let first = span.first; first < end;) {
    const { bytes: valueSize, length } = valueRunAt(workload, first);
    const rowBytes = KEY_BYTES + valueSize + 1;
    const count = Math.min(end - first, length, Math.ceil(maxRunBytes / rowBytes));
    const buffer = allocate(count * rowBytes);
    const keys = new Uint8Array(buffer, 0, count * KEY_BYTES);
    const values = new Uint8Array(buffer, keys.length, count * valueSize);
    const deletes = new Uint8Array(buffer, keys.length + values.length, count);
    fillRun(workload, first, new DataView(buffer), valueSize, deletes);
    yield { keys, keySize: KEY_BYTES, values, valueSize, deletes };
    first += count;
  }
}

function fillRun(workload: Workload, first: number, target: DataView, valueSize: number, deletes: Uint8Array): void {
  const count = deletes.length;
  for (let row = 0; row < count; row++) {
    const index = first + row;
    fillRandom(target, row * KEY_BYTES, KEY_BYTES, keyIdAt(workload, index));
    fillRandom(target, count * KEY_BYTES + row * valueSize, valueSize, -1 - index);
    deletes[row] = isDeleteAt(workload, index) ? 1 : 0;
  }
}

/** A span's writes, as runs of one value size each. */
export function buildRuns(workload: Workload, span: Span): Required<PackedWrites>[] {
  return [...runsOf(workload, span, MAX_RUN_BYTES, (bytes) => new ArrayBuffer(bytes))];
}

let scratch = new ArrayBuffer(0);

/** Generates a span into `target` through one small buffer, which leaves no garbage to count as memory. */
export function streamRuns(workload: Workload, span: Span, target: { writePacked(run: PackedWrites): void }): void {
  const reuse = (bytes: number): ArrayBuffer =>
    bytes > scratch.byteLength ? (scratch = new ArrayBuffer(bytes)) : scratch;
  for (const run of runsOf(workload, span, STREAMED_RUN_BYTES, reuse)) target.writePacked(run);
}

/** Cuts a span into pieces of `size` writes; the last may be short. */
export function cut({ first, count }: Span, size: number): Span[] {
  return Array.from({ length: Math.ceil(count / size) }, (_, i) => ({
    first: first + i * size,
    count: Math.min(size, count - i * size),
  }));
}

/** The blocks of each phase, in the order they are committed. */
export function phasesOf(workload: Workload): { load: Span[]; warmUp: Span[]; timed: Span[] } {
  const { keys, blockSize, warmUpBlocks, blocks } = workload;
  const mixed = cut({ first: keys, count: (warmUpBlocks + blocks) * blockSize }, blockSize);
  return {
    load: cut({ first: 0, count: keys }, loadBlockSize(workload)),
    warmUp: mixed.slice(0, warmUpBlocks),
    timed: mixed.slice(warmUpBlocks),
  };
}

/** Large enough to load quickly, and small enough for its buffers to weigh little beside the tree. */
export function loadBlockSize({ keys, blockSize }: Workload): number {
  return Math.max(blockSize, Math.min(Math.ceil(keys / 16), MAX_LOAD_BLOCK));
}
