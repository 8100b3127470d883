import { compareAt, type KeyList } from '../writes/key-list.js';

/** Runs this short are sorted by insertion. */
const SHORT_RUN = 24;
/** One for each byte, and the first for keys that have ended. */
const BUCKETS = 257;
const bucketEnds = new Int32Array(BUCKETS + 1);

/**
 * The indexes from `first` on, in the byte order of their keys, and those of equal keys ascending. All the keys agree in
 * their first `skip` bytes. It is a radix sort, so no choice of keys costs more than their bytes.
 */
export function sortedIndexes(keys: KeyList, first: number, skip: number): Int32Array {
  const order = new Int32Array(keys.count - first);
  for (let i = 0; i < order.length; i++) order[i] = first + i;
  const spare = new Int32Array(order.length);
  const runs = [0, order.length, skip];
  while (runs.length > 0) {
    const depth = runs.pop()!;
    const end = runs.pop()!;
    const start = runs.pop()!;
    if (end - start <= SHORT_RUN) sortByInsertion(keys, order, start, end, depth);
    else distribute(keys, order, spare, start, end, depth, runs);
  }
  return order;
}

function bucketOf(keys: KeyList, index: number, depth: number): number {
  const at = keys.startOf(index) + depth;
  return at < keys.ends[index] ? keys.bytes[at] + 1 : 0;
}

/** Orders a run by one byte, and adds to `runs` those that the next byte must order. */
function distribute(
  keys: KeyList,
  order: Int32Array,
  spare: Int32Array,
  start: number,
  end: number,
  depth: number,
  runs: number[],
): void {
  bucketEnds.fill(0);
  for (let i = start; i < end; i++) bucketEnds[bucketOf(keys, order[i], depth) + 1]++;
  bucketEnds[0] = start;
  for (let bucket = 0; bucket < BUCKETS; bucket++) {
    const count = bucketEnds[bucket + 1];
    bucketEnds[bucket + 1] += bucketEnds[bucket];
    if (bucket > 0 && count > 1) runs.push(bucketEnds[bucket], bucketEnds[bucket + 1], depth + 1);
  }
  for (let i = start; i < end; i++) spare[bucketEnds[bucketOf(keys, order[i], depth)]++] = order[i];
  for (let i = start; i < end; i++) order[i] = spare[i];
}

/** Compares two of the keys from `depth` on. */
export function compareFrom(keys: KeyList, a: number, b: number, depth: number): number {
  const aStart = keys.startOf(a) + depth;
  const bStart = keys.startOf(b) + depth;
  return compareAt(keys.bytes, aStart, keys.ends[a] - aStart, keys.bytes, bStart, keys.ends[b] - bStart);
}

function sortByInsertion(keys: KeyList, order: Int32Array, start: number, end: number, depth: number): void {
  for (let i = start + 1; i < end; i++) {
    const index = order[i];
    let place = i;
    for (; place > start && compareFrom(keys, order[place - 1], index, depth) > 0; place--)
      order[place] = order[place - 1];
    order[place] = index;
  }
}
