// Brings one partition from a stretch's tree to one of its commits.
import { batchHasherOf } from '../../addon/batch-hasher.js';
import { equalHashes } from '../../commitment/bits.js';
import { JOURNAL_STREAM } from '../format/address.js';
import type { Chain } from './chain.js';
import { RowBatch } from './row-batch.js';
import { findPartitionRoot } from './stored-top.js';
import {
  COMMIT,
  partitionOfRow,
  ROOT_AT,
  ROOT_VERSION,
  ROWS_END,
  ROWS_START,
  type Pieces,
  type Stretch,
} from './stretch.js';
import { TreeEditor } from './tree-editor.js';

export function wrongJournal({ chain, commits, sequences, base }: Stretch, index: number): Error {
  const problem = `its journal does not lead to the root it records for version ${commits[index].version}`;
  return chain.blame(base ? [sequences[index], base.sequence] : [sequences[index]], problem);
}

export class Replayer {
  readonly editor: TreeEditor;
  readonly rows: RowBatch;
  readonly #chain: Chain;

  constructor(chain: Chain) {
    this.#chain = chain;
    this.editor = new TreeEditor(chain);
    this.rows = new RowBatch(chain.pages);
  }

  /**
   * Leaves the editor hashed at `lastCommit`, and held against the index if there is one. With `onCommit`, it does so
   * at each commit that wrote the partition, and then calls that.
   */
  replay(
    stretch: Stretch,
    pieces: Pieces,
    partition: number,
    lastCommit: number,
    onCommit?: (index: number) => void,
  ): void {
    const { editor, rows } = this;
    const { fields } = pieces;
    const hasher = batchHasherOf(this.#chain.suite);
    const list = pieces.listOf(partition, lastCommit);
    editor.reset(findPartitionRoot(this.#chain, stretch.base?.rootAddress, partition));
    for (let i = 0; i < list.length; i++) {
      const at = list[i];
      const index = fields[at + COMMIT];
      for (let from = fields[at + ROWS_START]; from < fields[at + ROWS_END];) {
        from = rows.fill(stretch.sequences[index], JOURNAL_STREAM, from, fields[at + ROWS_END]);
        rows.hash(hasher);
        for (let row = 0; row < rows.count; row++)
          if (partitionOfRow(rows, row) !== partition) throw wrongJournal(stretch, index);
        editor.write(rows, stretch.commits[index].version);
      }
      if (i + 1 < list.length && (!onCommit || fields[list[i + 1] + COMMIT] === index)) continue;
      editor.rehash();
      const isAsIndexed = (): boolean =>
        editor.version === fields[at + ROOT_VERSION] &&
        equalHashes(editor.hash, stretch.readHashes(index, fields[at + ROOT_AT], 1));
      if (stretch.isIndexed && !isAsIndexed()) throw wrongJournal(stretch, index);
      onCommit?.(index);
    }
    if (list.length === 0) editor.rehash();
  }
}
