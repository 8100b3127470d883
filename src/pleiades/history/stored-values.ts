// Values read back from the journal, by the places that their leaves keep.
import { AldbaranError } from '../../errors.js';
import { rowStream } from '../../snapshot/format/address.js';
import { MAX_ROW_HEADER_BYTES, RowCursor } from '../../snapshot/format/rows.js';
import { RowBatch } from '../../snapshot/reader/row-batch.js';
import type { Leaves } from '../reading/leaves.js';
import type { ValueSource } from '../reading/reads.js';
import type { Recorder } from './recorder.js';

/** A row's length is not known before it is read. This many bytes cost no more than fewer. */
const FIRST_READ_VALUE_BYTES = 256;

export class StoredValues implements ValueSource {
  readonly #leaves: Leaves;
  readonly #recorder: Recorder;
  readonly #row = new RowCursor();
  readonly #checkedRows: RowBatch;

  constructor(leaves: Leaves, recorder: Recorder) {
    this.#leaves = leaves;
    this.#recorder = recorder;
    this.#checkedRows = new RowBatch(recorder.writer.streams);
  }

  expectReads(): void {
    this.#recorder.cachesJournal = true;
  }

  get(key: Uint8Array): Uint8Array | undefined {
    this.expectReads();
    const leaf = this.#leaves.find(key);
    if (!leaf) return undefined;
    const { partition, rowOffset } = leaf;
    const recorder = this.#recorder;
    const { writer } = recorder;
    const sequence = leaf.sequence || recorder.fileOfUnsaved(leaf.version);
    try {
      return writer.chain.attempt(
        () => this.#readDirectly(sequence, rowOffset, key.length) ?? this.#readChecked(sequence, partition, rowOffset),
      );
    } catch (error) {
      // The row may have been lost with a file that could not be written.
      const isLost = error instanceof AldbaranError && sequence > (writer.head?.sequence ?? 0);
      throw (isLost && recorder.failure) || error;
    }
  }

  getMany(keys: readonly Uint8Array[]): (Uint8Array | undefined)[] {
    return keys.map((key) => this.get(key));
  }

  /** Undefined if the row is in memory or in an archive, or if it is damaged. */
  #readDirectly(sequence: number, offset: number, keyLength: number): Uint8Array | undefined {
    const { streams } = this.#recorder.writer;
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
    throw this.#recorder.writer.streams.blame([sequence], problem);
  }

  /** The value of the row that the bytes start with, if it is the leaf's. */
  #valueIn(bytes: Uint8Array): Uint8Array | undefined {
    const row = this.#row.moveTo(bytes, 0);
    const isWhole = row.valueLength >= 0 && row.end <= bytes.length;
    return isWhole && this.#leaves.isValue(bytes, row.valueStart, row.valueLength) ? row.value() : undefined;
  }
}
