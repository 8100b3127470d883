// A tree knows its leaves by their hashes alone, and ICS-23 wants the keys and values beside an absent key. They are in a
// view's writes, or else in the files.
import { copyBytes, equalHashes } from '../../commitment/bits.js';
import { resolveSuite } from '../../commitment/suite.js';
import { AldbaranError } from '../../errors.js';
import { footingOf } from '../../hyades/past-state.js';
import { findAll } from '../../hyades/queries.js';
import type { Footing } from '../../hyades/reader.js';
import type { Leaf } from '../../proof/tree.js';
import { findLeaf } from '../../proof/walk.js';
import { partsOf, type StateReader } from '../../state/reader.js';
import type { Base } from '../../state/source.js';
import { withHistory } from './histories.js';

export interface Row {
  key: Uint8Array;
  value: Uint8Array;
}

export const SUITE = resolveSuite('sha256');

function storedRow({ reader, place }: Footing, { keyHash }: Leaf): Promise<Row | undefined> {
  return reader.withStates([place], function* (state) {
    yield* findAll(state, [keyHash]);
    const leaf = findLeaf(state.tree, keyHash);
    return leaf && state.trees.read(leaf);
  });
}

/** Finds the rows of one state's leaves. It is made in the same tick as their proof is asked for. */
export class RowFinder {
  readonly #state: StateReader;
  readonly #base: Base;
  readonly #baseVersion: number;

  constructor(state: StateReader) {
    this.#state = state;
    this.#base = partsOf(state).base;
    this.#baseVersion = this.#base.version ?? -1;
  }

  async rowOf(leaf: Leaf): Promise<Row> {
    const isWritten = leaf.version > this.#baseVersion;
    const row = isWritten ? this.#writtenRow(leaf) : await this.#committedRow(leaf);
    if (row && equalHashes(SUITE.digest(row.value), leaf.valueHash)) return row;
    if (isWritten) throw new AldbaranError('STALE_VIEW', 'the view was written to while its proof was being made');
    throw new AldbaranError('ROLLED_BACK', `version ${leaf.version} was rolled back while its proof was being made`);
  }

  #writtenRow({ keyHash, valueHash }: Leaf): Row | undefined {
    for (const draft of partsOf(this.#state).drafts) {
      for (const { key, value } of draft.rows()) {
        if (!value || !equalHashes(SUITE.digest(key), keyHash) || !equalHashes(SUITE.digest(value), valueHash))
          continue;
        return { key: copyBytes(key), value: copyBytes(value) };
      }
    }
    return undefined;
  }

  /** Any version from the leaf's own up to the state's has its row. */
  async #committedRow(leaf: Leaf): Promise<Row | undefined> {
    const base = this.#base;
    if (base.isPast) return storedRow(base as Base & Footing, leaf);
    if (!base.files) {
      const problem = 'an ICS-23 proof of absence holds the keys beside it, which only a store with a directory has';
      throw new AldbaranError('NO_DIRECTORY', `${problem}; prove(key) needs none`);
    }
    const { files } = base;
    return withHistory(files, async (history) => {
      const durable = async (): Promise<number> => (await history.latest())?.version ?? -1;
      if ((await durable()) < leaf.version) await files.flush();
      return storedRow(footingOf(await history.at({ version: Math.min(await durable(), this.#baseVersion) })), leaf);
    });
  }
}
