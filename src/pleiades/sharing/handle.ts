// What a store lends to other threads. A worker reads the tree's memory itself, under a name that the store can take back.
// So a handle is only that name, and where values are in files, also how to reach the rows that the files do not have yet.
import type { LentJournal } from '../../snapshot/writer/lent-journal.js';
import type { StretchList } from '../history/stretches.js';
import type { TreeAddress } from '../reading/native-leaves.js';
import type { Tickets } from '../shard/progress.js';

export const HANDLE_KIND = 'aldbaran state';

export interface Handle extends TreeAddress {
  kind: typeof HANDLE_KIND;
  name: number;
  version: number;
  /** The jobs that build the state. */
  tickets: Tickets;
  keepsValues: boolean;
  files?: LentFiles;
}

export interface LentFiles extends StretchList {
  directory: string;
  /** Of the committed state, which a compaction may drop. */
  version: number;
  /** The files that are not in the directory yet. */
  drafts: LentJournal[];
  /** The trays of the blocks that are in no journal yet, oldest first. They lie over the state. */
  buffers: SharedArrayBuffer[];
}
