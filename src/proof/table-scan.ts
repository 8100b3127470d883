// A scan proof is the paths of the keys that a scan reads, and then their values in the order in which it reads them.
// Prover and verifier make the same walk: one reads from the state, and the other from the proof.
import type { NodeHasher } from '../commitment/batch.js';
import { equalHashes } from '../commitment/bits.js';
import type { HashSuite } from '../commitment/suite.js';
import {
  INDEX,
  joinBytes,
  MAX_PAGE_BYTES,
  MAX_TABLE_HEIGHT,
  MAX_TABLE_KEY_BYTES,
  ROW,
  tablePrefix,
} from '../commitment/table-keys.js';
import { ByteReader, ByteWriter } from '../commitment/varint.js';
import { openProof, requireEnd, startProof } from './encoding.js';
import { provedLeaf } from './many.js';
import { PartialTree } from './partial.js';
import { compareKeys, type Interval } from './table-range.js';

/** A row of a table. */
export interface TableEntry {
  key: Uint8Array;
  value: Uint8Array;
}

/** What a scan proof shows. */
export interface ScanResult {
  /** In the order of the scan, with none left out. */
  entries: TableEntry[];
  /** False if the range has more rows than `limit` let through. */
  complete: boolean;
}

/** The value of a key of the store. */
export type Read = (key: Uint8Array) => Uint8Array | undefined;
export type OnPage = (level: number, keys: readonly Uint8Array[], isLastOfLevel: boolean) => void;
type Fail = (problem: string) => Error;

const isBelow = (key: Uint8Array, end: Uint8Array | undefined): boolean => !end || compareKeys(key, end) < 0;

/** A page's keys, as views of it. They must ascend from `bound` and stay below `end`. */
function keysOfPage(page: Uint8Array, bound: Uint8Array, end: Uint8Array | undefined, fail: Fail): Uint8Array[] {
  const keys: Uint8Array[] = [];
  if (page.length > MAX_PAGE_BYTES) throw fail('a page is malformed');
  const reader = new ByteReader(page, () => fail('a page is malformed'));
  do {
    const key = reader.bytes(reader.varint());
    const isInOrder = keys.length > 0 ? isBelow(keys[keys.length - 1], key) : !isBelow(key, bound);
    if (!isInOrder || !isBelow(key, end) || key.length > MAX_TABLE_KEY_BYTES) throw fail('a page is malformed');
    keys.push(key);
  } while (reader.remaining > 0);
  return keys;
}

/** The keys in the interval, whatever its limit. It reads the table's height, and each page when it gets there. */
export function* walkIndex(
  name: Uint8Array,
  interval: Interval,
  read: Read,
  fail: Fail,
  onPage?: OnPage,
): Generator<Uint8Array, void> {
  const { low, high, reverse } = interval;
  const prefix = tablePrefix(INDEX, name);

  function* keysUnder(level: number, bound: Uint8Array, end: Uint8Array | undefined): Generator<Uint8Array, void> {
    const page = read(joinBytes(prefix, joinBytes([level], bound)));
    if (!page) throw fail('a page is missing');
    const keys = keysOfPage(page, bound, end, fail);
    if (level > 0 && isBelow(bound, keys[0])) throw fail('a page is malformed');
    onPage?.(level, keys, !end);
    for (let step = 0; step < keys.length; step++) {
      const i = reverse ? keys.length - 1 - step : step;
      const next = keys.at(i + 1) ?? end;
      if (!isBelow(keys[i], high)) continue;
      if (level > 0 && isBelow(low, next)) yield* keysUnder(level - 1, keys[i], next);
      if (level === 0 && !isBelow(keys[i], low)) yield keys[i];
    }
  }

  const height = read(prefix);
  if (height && (height.length !== 1 || height[0] > MAX_TABLE_HEIGHT)) throw fail('its height is malformed');
  if (height && isBelow(low, high)) yield* keysUnder(height[0], new Uint8Array(0), undefined);
}

/** The entries are views of what was read. */
function walkScan(name: Uint8Array, interval: Interval, read: Read, fail: Fail, isFull?: () => boolean): ScanResult {
  const prefix = tablePrefix(ROW, name);
  const entries: TableEntry[] = [];
  for (const key of walkIndex(name, interval, read, fail)) {
    if (entries.length === interval.limit || (entries.length > 0 && isFull?.())) return { entries, complete: false };
    const value = read(joinBytes(prefix, key));
    if (!value) throw fail('a row is missing');
    entries.push({ key, value });
  }
  return { entries, complete: true };
}

function writeOptional(writer: ByteWriter, bytes: Uint8Array | undefined): void {
  writer.varint(bytes ? bytes.length + 1 : 0);
  if (bytes) writer.bytes(bytes);
}

/** Soundness does not need this in the proof. It is there so that no proof serves two ranges that have the same rows. */
function startScanProof(name: Uint8Array, { low, high, reverse }: Interval): ByteWriter {
  const writer = startProof('scan proof');
  writer.byte(Number(reverse));
  for (const field of [name, low, high]) writeOptional(writer, field);
  return writer;
}

export interface BegunScanProof extends ScanResult {
  /** That which the proof is for. */
  limit: number;
  keys: Uint8Array[];
  /** Takes the multiproof of `keys`, in the state that was read. */
  finish(multiproof: Uint8Array): Uint8Array;
}

/** It takes no further row once it has read `maxBytes`, which lowers the limit. */
export function beginScanProof(
  name: Uint8Array,
  interval: Interval,
  read: Read,
  fail: Fail,
  maxBytes = Infinity,
): BegunScanProof {
  const values = new ByteWriter();
  const keys: Uint8Array[] = [];
  const record: Read = (key) => {
    const value = read(key);
    keys.push(key);
    writeOptional(values, value);
    return value;
  };
  const { entries, complete } = walkScan(name, interval, record, fail, () => values.length >= maxBytes);
  const finish = (multiproof: Uint8Array): Uint8Array =>
    joinBytes(joinBytes(startScanProof(name, interval).written, multiproof.subarray(1)), values.written);
  return { entries, complete, limit: complete ? interval.limit : entries.length, keys, finish };
}

export function checkScanProof(
  root: Uint8Array,
  name: Uint8Array,
  interval: Interval,
  proof: Uint8Array,
  suite: HashSuite,
  hasher: NodeHasher,
): ScanResult {
  const reader = openProof('scan proof', proof);
  const question = startScanProof(name, interval).written.subarray(1);
  if (question.some((byte) => byte !== reader.byte())) throw reader.fail('it is of another table, range or direction');
  // The tree comes first, so that the walk never sees a value that is not the state's.
  const tree = new PartialTree(reader, root, hasher);
  const replay: Read = (key) => {
    const length = reader.varint() - 1;
    const value = length < 0 ? undefined : reader.bytes(length);
    const leaf = provedLeaf(tree, suite.digest(key));
    if (leaf && value ? equalHashes(leaf.valueHash, suite.digest(value)) : !leaf && !value) return value;
    throw reader.fail("a row or a page is not the state's");
  };
  const { entries, complete } = walkScan(name, interval, replay, reader.fail);
  requireEnd(reader);
  tree.requireAllUsed();
  return {
    entries: entries.map(({ key, value }) => ({ key: new Uint8Array(key), value: new Uint8Array(value) })),
    complete,
  };
}
