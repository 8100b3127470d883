// The writer's view of its streams: the chain, and the journals of the files that are not yet in it.
import { viewOf } from '../../runtime/flat.js';
import { TOP_STREAM } from '../format/address.js';
import { PAGE_PAYLOAD_BYTES } from '../format/pages.js';
import type { Chain } from '../reader/chain.js';
import type { Streams } from '../reader/streams.js';

/** The journal of a file that is being written. */
export interface DraftJournal {
  readonly sequence: number;
  readonly journalStart: number;
  readonly isDurable: boolean;
  readUnchecked(offset: number, length: number): Uint8Array | undefined;
  readJournalPage(page: number): Uint8Array;
}

/** Reads go within the chain's `attempt`. A row may be asked of any file of its stretch, from its own on. */
export class LiveStreams implements Streams {
  bytes: Uint8Array = new Uint8Array(0);
  view = viewOf(this.bytes);
  available = 0;
  isCut = false;
  readonly #chain: Chain;
  readonly #drafts: () => readonly DraftJournal[];

  constructor(chain: Chain, drafts: () => readonly DraftJournal[]) {
    this.#chain = chain;
    this.#drafts = drafts;
  }

  /** The file to ask for an offset of the journal: the draft that has it, or else one of the chain. */
  #fileOf(sequence: number, offset: number): DraftJournal | number {
    const drafts = this.#drafts();
    for (let index = sequence - (drafts[0]?.sequence ?? Infinity); index >= 0; index--, sequence--) {
      const draft = drafts[index];
      if (!draft || draft.isDurable) break;
      if (offset >= draft.journalStart) return draft;
    }
    return sequence;
  }

  /** Up to `length` bytes of a journal, if one read of a file gives them. The caller holds them against a hash. */
  readUnchecked(sequence: number, offset: number, length: number): Uint8Array | undefined {
    const file = this.#fileOf(sequence, offset);
    if (typeof file === 'number') return this.#chain.pages.readUnchecked(file, offset, length);
    return file.readUnchecked(offset - file.journalStart, length);
  }

  seek(sequence: number, stream: number, offset: number): number {
    const file = stream > TOP_STREAM ? this.#fileOf(sequence, offset) : sequence;
    if (typeof file !== 'number') {
      const within = (offset - file.journalStart) % PAGE_PAYLOAD_BYTES;
      this.bytes = file.readJournalPage((offset - file.journalStart - within) / PAGE_PAYLOAD_BYTES);
      this.view = viewOf(this.bytes);
      this.available = this.bytes.length - within;
      if (this.available <= 0) throw this.blame([file.sequence], 'a row runs past the end of the journal');
      return within;
    }
    const chain = this.#chain;
    const at = chain.pages.seek(file, stream, offset);
    this.bytes = chain.pages.bytes;
    this.view = chain.pages.view;
    this.available = chain.pages.available;
    this.isCut = chain.pages.isCut;
    return at;
  }

  blame(sequences: readonly number[], problem: string): Error {
    return this.#chain.blame(sequences, problem);
  }
}
