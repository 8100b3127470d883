// Values read back from the journal, by the places that their leaves keep.
import { rowStream } from '../../snapshot/format/address.js';
import { MAX_ROW_HEADER_BYTES, RowCursor } from '../../snapshot/format/rows.js';
import { RowBatch } from '../../snapshot/reader/row-batch.js';
import type { Streams } from '../../snapshot/reader/streams.js';
import type { LeafPlace, Leaves } from '../reading/leaves.js';
import type { StoredValueSource } from '../reading/reads.js';

/** A row's length is not known before it is read. This many bytes cost no more than fewer. */
const FIRST_READ_VALUE_BYTES = 256;

/** The journals, as the writer or another thread reaches them. */
export interface Journals {
  readonly streams: Streams & {
    readUnchecked(sequence: number, offset: number, length: number): Uint8Array | undefined;
  };
  /** Runs a read of the row of a leaf, with the file to ask for it, and again if the files change in its way. */
  readRow(leaf: LeafPlace, read: (sequence: number) => Uint8Array): Uint8Array;
}

export class StoredValues implements StoredValueSource {
  readonly #journals: Journals;
  readonly #row = new RowCursor();
  readonly #checkedRows: RowBatch;
  #leaves!: Leaves;

  constructor(journals: Journals) {
    this.#journals = journals;
    this.#checkedRows = new RowBatch(journals.streams);
  }

  get(leaves: Leaves, key: Uint8Array): Uint8Array | undefined {
    const leaf = (this.#leaves = leaves).find(key);
    if (!leaf) return undefined;
    const { partition, rowOffset } = leaf;
    return this.#journals.readRow(
      leaf,
      (sequence) =>
        this.#readDirectly(sequence, rowOffset, key.length) ?? this.#readChecked(sequence, partition, rowOffset),
    );
  }

  /** Undefined if the row is in memory or in an archive, or if it is damaged. */
  #readDirectly(sequence: number, offset: number, keyLength: number): Uint8Array | undefined {
    const { streams } = this.#journals;
    const row = this.#row;
    let bytes = streams.readUnchecked(sequence, offset, MAX_ROW_HEADER_BYTES + keyLength + FIRST_READ_VALUE_BYTES);
    if (!bytes || row.moveTo(bytes, 0).keyLength !== keyLength) return undefined;
    if (row.end > bytes.length) bytes = streams.readUnchecked(sequence, offset, row.end);
    return bytes && this.#valueIn(bytes);
  }

  #readChecked(sequence: number, partition: number, offset: number): Uint8Array {
    const rows = this.#checkedRows;
    rows.clear();
    rows.add(sequence, rowStream(partition), offset);
    const value = this.#valueIn(rows.bytes);
    if (value) return value;
    const problem = `the row at ${offset} in the journal of snapshot ${sequence} does not match its leaf`;
    throw this.#journals.streams.blame([sequence], problem);
  }

  /** The value of the row that the bytes start with, if it is the leaf's. */
  #valueIn(bytes: Uint8Array): Uint8Array | undefined {
    const row = this.#row.moveTo(bytes, 0);
    const isWhole = row.valueLength >= 0 && row.end <= bytes.length;
    return isWhole && this.#leaves.isValue(bytes, row.valueStart, row.valueLength) ? row.value() : undefined;
  }
}
