// Brings one partition from a stretch's tree to one of its commits.
import { batchHasherOf } from '../../addon/batch-hasher.js';
import { equalHashes } from '../../commitment/bits.js';
import { HASH_BYTES } from '../../commitment/constants.js';
import { ABSENT } from '../../proof/top.js';
import { JOURNAL_STREAM } from '../format/address.js';
import type { Chain } from './chain.js';
import { REPLAYED, type Nodes } from './nodes.js';
import { partitionOfRow, type PieceCursor, type Pieces } from './pieces.js';
import { RowBatch } from './row-batch.js';
import { SketchReader, type Sketch } from './sketch.js';
import { findPartitionRoot } from './stored-top.js';
import type { Stretch } from './stretch.js';
import { TreeEditor } from './tree-editor.js';

export function wrongJournal({ chain, commits, sequences, base }: Stretch, index: number): Error {
  const problem = `its journal does not lead to the root it records for version ${commits[index].version}`;
  return chain.blame(base ? [sequences[index], base.sequence] : [sequences[index]], problem);
}

export class Replayer {
  readonly editor: TreeEditor;
  readonly rows: RowBatch;
  readonly sketches: SketchReader;
  readonly #chain: Chain;

  constructor(chain: Chain) {
    this.#chain = chain;
    this.editor = new TreeEditor(chain);
    this.sketches = new SketchReader(new RowBatch(chain.pages));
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
    this.editor.reset(findPartitionRoot(this.#chain, stretch.base?.rootAddress, partition));
    this.#layPieces(stretch, pieces.cursorOf(partition), partition, lastCommit, onCommit);
  }

  /** The partition at `lastCommit`, from the tree, or from a sketch of it at an earlier commit. */
  sketch(
    stretch: Stretch,
    pieces: Pieces,
    partition: number,
    lastCommit: number,
    older?: { sketch: Sketch; commit: number },
  ): Sketch {
    if (older) {
      const cursor = pieces.cursorOf(partition);
      while (cursor.nextCommit <= older.commit) cursor.next();
      const read = (nodes: Nodes, slot: number): void => this.sketches.read(nodes, slot, older.sketch, stretch);
      const root = older.sketch.byteLength > 0 ? { sequence: REPLAYED, stream: partition, offset: 0 } : undefined;
      this.editor.reset(root, { sequence: stretch.sequences[older.commit], read }, older.sketch.hash);
      this.#layPieces(stretch, cursor, partition, lastCommit);
    } else this.replay(stretch, pieces, partition, lastCommit);
    return this.editor.sketch(stretch, older?.sketch);
  }

  #layPieces(
    stretch: Stretch,
    piece: PieceCursor,
    partition: number,
    lastCommit: number,
    onCommit?: (index: number) => void,
  ): void {
    const { editor, rows } = this;
    const hasher = batchHasherOf(this.#chain.suite);
    if (piece.nextCommit > lastCommit) editor.rehash();
    for (let index = piece.nextCommit, next; index <= lastCommit; index = next) {
      piece.next();
      const { version, indexEnd } = stretch.commits[index];
      for (let from = piece.start; from < piece.end;) {
        from = rows.fill(stretch.sequences[index], JOURNAL_STREAM, from, piece.end);
        rows.hash(hasher);
        for (let row = 0; row < rows.count; row++)
          if (partitionOfRow(rows, row) !== partition) throw wrongJournal(stretch, index);
        editor.write(rows, index, version);
      }
      next = piece.nextCommit;
      if (next <= lastCommit && (!onCommit || next === index)) continue;
      editor.rehash();
      const isAsIndexed =
        !stretch.isIndexed ||
        (editor.version === (piece.rootAge === 0 ? ABSENT : version + 1 - piece.rootAge) &&
          equalHashes(editor.hash, stretch.readHashes(index, indexEnd - piece.rootRank * HASH_BYTES, 1)));
      if (!isAsIndexed) throw wrongJournal(stretch, index);
      onCommit?.(index);
    }
  }
}
