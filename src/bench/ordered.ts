// Writes and scans of one table, for any store that keeps its keys in order.
import { AldbaranError } from '../errors.js';
import type { Metrics } from './types.js';
import {
  cut,
  isDeleteAt,
  KEY_BYTES,
  keyIdAt,
  keyOf,
  liveKeys,
  phasesOf,
  type Span,
  type Workload,
} from './workload.js';

const ROWS_IN_SCAN = 100;
/** No workload has a key with such an id. */
const FIRST_START_ID = 2 ** 40;

type Row = { key: Uint8Array; value: Uint8Array };
type Write = [key: Uint8Array, isDelete: boolean];

export interface OrderedWriter {
  put(key: Uint8Array, value: Uint8Array): void;
  delete(key: Uint8Array): void;
}

export interface OrderedStore {
  /** Runs the work as one block. It may resolve while the block is still being committed. */
  block(work: (table: OrderedWriter) => void): Promise<void>;
  /** Resolves once every block is committed, with the bytes written so far if the store knows them. */
  finish(): Promise<number | undefined>;
  /** From `start` on, or in reverse from it down. */
  scan(start: Uint8Array, reverse: boolean, limit: number): Iterable<Row>;
}

function wrong(problem: string): Error {
  return new AldbaranError('ROOT_MISMATCH', `the table is not what was written: ${problem}`);
}

/** Its first byte is the key's, so that each scan can hold values against keys. */
function valueMaker({ values }: Workload): (key: Uint8Array) => Uint8Array {
  const value = new Uint8Array(Math.max(values === 'realistic' ? KEY_BYTES : values, 1));
  return (key) => ((value[0] = key[0]), value);
}

/** Rows a second, from random keys, every other scan in reverse. */
function timeScans(store: OrderedStore, count: number, limit: number): number {
  const starts = Array.from({ length: count }, (_, i) => keyOf(FIRST_START_ID * limit + i).reverse());
  let rows = 0;
  const startMs = performance.now();
  for (let i = 0; i < count; i++) {
    for (const { key, value } of store.scan(starts[i], i % 2 === 1, limit)) {
      if (value[0] !== key[0]) throw wrong('a row has the value of another');
      rows++;
    }
  }
  return (rows * 1000) / (performance.now() - startMs);
}

function checkAllRows(store: OrderedStore, expected: number): void {
  let previous: Uint8Array | undefined;
  let count = 0;
  for (const { key } of store.scan(new Uint8Array(1), false, expected + 1)) {
    if (previous && Buffer.compare(previous, key) >= 0) throw wrong('its keys are out of order');
    previous = key;
    count++;
  }
  if (count !== expected) throw wrong(`it has ${count} rows, and not ${expected}`);
}

/** Loads the keys, and then times the usual mix of writes, inserts alone, scans and seeks. */
export async function measureOrdered(
  store: OrderedStore,
  workload: Workload,
  onProgress: (share: number) => void = () => {},
): Promise<Metrics> {
  const { keys, blockSize, blocks } = workload;
  const valueFor = valueMaker(workload);
  const writesOf = ({ first, count }: Span, writeAt: (index: number) => Write): Write[] =>
    Array.from({ length: count }, (_, i) => writeAt(first + i));
  const mixedAt = (index: number): Write => [keyOf(keyIdAt(workload, index)), isDeleteAt(workload, index)];
  const commit = (writes: Write[]): Promise<void> =>
    store.block((table) => {
      for (const [key, isDelete] of writes) {
        if (isDelete) table.delete(key);
        else table.put(key, valueFor(key));
      }
    });

  async function timeWrites(spans: Span[], writeAt: (index: number) => Write): Promise<[rate: number, bytes?: number]> {
    const prepared = spans.map((span) => writesOf(span, writeAt));
    const bytesBefore = await store.finish();
    const startMs = performance.now();
    for (const writes of prepared) await commit(writes);
    const bytes = await store.finish();
    const count = blocks * blockSize;
    return [(count * 1000) / (performance.now() - startMs), bytes && (bytes - bytesBefore!) / count];
  }

  const { warmUp, timed } = phasesOf(workload);
  for (const span of [...cut({ first: 0, count: keys }, Math.max(blockSize, Math.ceil(keys / 128))), ...warmUp]) {
    await commit(writesOf(span, mixedAt));
    onProgress(Math.min((0.8 * span.first) / keys, 0.8));
  }
  const [updatesPerSecond] = await timeWrites(timed, mixedAt);
  const end = timed[blocks - 1].first + blockSize;
  const inserted = cut({ first: end, count: blocks * blockSize }, blockSize);
  const [insertsPerSecond, bytesWrittenPerInsert] = await timeWrites(inserted, (id) => [keyOf(id), false]);
  const scannedRowsPerSecond = timeScans(store, Math.ceil((blocks * blockSize) / 16), ROWS_IN_SCAN);
  const seeksPerSecond = timeScans(store, blocks * blockSize, 1);
  checkAllRows(store, liveKeys(workload, end) + blocks * blockSize);
  const rates = { updatesPerSecond, insertsPerSecond, scannedRowsPerSecond, seeksPerSecond };
  return bytesWrittenPerInsert === undefined ? rates : { ...rates, bytesWrittenPerInsert };
}
