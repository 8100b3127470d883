import { BlockTables } from './block.js';
import { CommittedTables } from './committed.js';
import { type KeyReads, Rows } from './row-source.js';
import type { TableHost } from './table.js';

interface StoreSettings {
  keepValues: boolean;
  directory: string | undefined;
  rollbackDepth: number;
}

/** The tables of the store's own next commit, which its reads do not see, and under them those of its newest state. */
export class StoreTables extends BlockTables {
  readonly committed: CommittedTables;
  #host: TableHost | undefined;

  constructor(newest: KeyReads, settings: StoreSettings) {
    const hasValues = settings.keepValues || settings.directory !== undefined;
    const committed = new CommittedTables(new Rows(newest), hasValues, settings.rollbackDepth);
    // Only a revert or a view on top would read the block's own rows, and the store has neither.
    super(committed, undefined, committed.rows);
    this.committed = committed;
  }

  hostOver(newest: TableHost): TableHost {
    return (this.#host ??= { ...newest, written: () => (newest.read(), this) });
  }
}
