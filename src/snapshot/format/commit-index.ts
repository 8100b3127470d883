// A commit's part of the index: for each partition that it wrote, where its rows are and what its root became.
import { HASH_BYTES } from '../../commitment/constants.js';
import { PARTITION_COUNT } from '../../commitment/partitions.js';
import type { ByteReader, ByteWriter } from '../../commitment/varint.js';
import { ABSENT, type RootList } from '../../proof/top.js';

/** Some partitions of a commit, ascending. */
export interface WrittenPartitions extends RootList {
  writeCounts: ArrayLike<number>;
  rowBytes: ArrayLike<number>;
}

/** No table is longer: four numbers a partition. */
export const MAX_TABLE_BYTES = PARTITION_COUNT * (2 + 3 * 8);

/** The table, then the hashes, so that finding a partition's rows reads no hash. A commit without writes has neither. */
export function writeCommitIndex(output: ByteWriter, version: number, lists: readonly WrittenPartitions[]): void {
  let previous = -1;
  for (const { partitions, versions, writeCounts, rowBytes } of lists) {
    for (let i = 0; i < partitions.length; previous = partitions[i++]) {
      output.varint(partitions[i] - previous - 1);
      output.varint(writeCounts[i]);
      output.varint(rowBytes[i]);
      output.varint(versions[i] === ABSENT ? 0 : version - versions[i] + 1);
    }
  }
  for (const { hashes, versions } of lists) {
    for (let i = 0; i < versions.length; i++)
      if (versions[i] === ABSENT) hashes.fill(0, i * HASH_BYTES, (i + 1) * HASH_BYTES);
    output.bytes(hashes);
  }
}

/** One commit's table at a time, in columns that the next `read` overwrites. */
export class CommitTable {
  count = 0;
  readonly partitions = new Uint16Array(PARTITION_COUNT);
  readonly writeCounts = new Float64Array(PARTITION_COUNT);
  readonly rowBytes = new Float64Array(PARTITION_COUNT);
  readonly versions = new Float64Array(PARTITION_COUNT);

  /** The table ends where just its hashes are left of the commit's `indexBytes`. */
  read(input: ByteReader, indexBytes: number, commit: { version: number; writeCount: number; rowBytes: number }): void {
    let [count, writeCount, rowBytes] = [0, 0, 0];
    for (let partition = -1; input.offset + count * HASH_BYTES < indexBytes; count++) {
      partition += input.varint() + 1;
      const writes = input.varint();
      const bytes = input.varint();
      const age = input.varint();
      if (partition >= PARTITION_COUNT || writes === 0 || bytes < 2 * writes || age > commit.version + 1) {
        throw input.fail(`the index of version ${commit.version} is out of range`);
      }
      this.partitions[count] = partition;
      writeCount += this.writeCounts[count] = writes;
      rowBytes += this.rowBytes[count] = bytes;
      this.versions[count] = age === 0 ? ABSENT : commit.version + 1 - age;
    }
    const isWhole = writeCount === commit.writeCount && rowBytes === commit.rowBytes;
    if (!isWhole || input.offset + count * HASH_BYTES !== indexBytes) {
      throw input.fail(`the index of version ${commit.version} does not add up to its rows`);
    }
    this.count = count;
  }
}
