// A store's directory holds a chain: at most one archive, and after it one file for each sequence, each naming the id of
// the one before. A file never changes once it has its name, so a reader needs no lock. It only has to notice three
// things: a new file at the end; a compaction, which moves bytes but keeps every address; and a rollback, after which a
// sequence may mean another file. The catalog is that reader's picture of the directory. `LockedDirectory` is the other
// side, which makes those changes.
import { join } from 'node:path';
import { LRUCache } from 'lru-cache';
import { equalHashes } from '../../commitment/bits.js';
import { AldbaranError } from '../../errors.js';
import { bareHex } from '../../runtime/hex.js';
import { corruptFile, foreignFile, isFileFault } from '../format/faults.js';
import { readFooter, type Footer } from '../format/footer.js';
import { ArchivedRecords } from './archived-records.js';
import { ByteSource } from './byte-source.js';
import { readNamedArchive, type NamedArchive } from './cut-archive.js';
import { canFollow, type SnapshotRecord } from '../format/record.js';
import { DirectoryWatch } from './watch.js';

const DEFAULT_FOOTER_BYTES = 24 * 2 ** 20;
/** A walk goes back and forth between neighbours, so a few footers stay whatever the bound. */
const MIN_FOOTERS = 4;

/** What a parsed footer takes in memory. */
function footerBytes(footer: Footer): number {
  return 1500 + 250 * footer.commits.length + 18 * footer.streams.length;
}

export interface CatalogOptions {
  maxOpenFiles?: number;
  maxFooterBytes?: number;
  /** Hears that all that was read is void, or else only what was read of the archive. */
  onForget?(isAll: boolean): void;
}

export class Catalog {
  readonly directory: string;
  readonly source: ByteSource;
  /** Rises when files may have moved or gone. That explains a failed read, and voids the indexes of records. */
  generation = 0;
  /** Rises when an address or a version may have come to mean something else, as after a rollback. */
  branch = 0;
  /** Less the snapshots that a rollback has voided. */
  archive: NamedArchive | undefined;
  archived: ArchivedRecords;
  /** Sequences up to here are in the archive or dropped; those after it, up to `newest`, have a file each. */
  through = 0;
  newest = 0;
  voidFrom: number | undefined;

  readonly #watch: DirectoryWatch;
  readonly #footers: LRUCache<number, Footer>;
  #vouched = new WeakSet<object>();
  readonly #maxFooterBytes: number;
  readonly #onForget: CatalogOptions['onForget'];

  constructor(
    directory: string,
    { maxOpenFiles, maxFooterBytes = DEFAULT_FOOTER_BYTES, onForget }: CatalogOptions = {},
  ) {
    this.#onForget = onForget;
    this.#maxFooterBytes = maxFooterBytes;
    this.archived = this.#listArchived();
    const share = Math.ceil(maxFooterBytes / MIN_FOOTERS) + 1;
    const sizeCalculation = (footer: Footer): number => Math.min(share, footerBytes(footer));
    this.#footers = new LRUCache({ maxSize: MIN_FOOTERS * share, sizeCalculation });
    this.directory = directory;
    this.#watch = new DirectoryWatch(directory);
    this.source = new ByteSource(directory, (sequence) => this.pathOf(sequence), maxOpenFiles);
  }

  /** Catches up with the directory; cheap when nothing has changed. */
  refresh(): void {
    if (this.source.isClosed || !this.#watch.isCurrent()) this.rescan();
  }

  rescan(): void {
    this.source.checkOpen();
    let read = { archive: this.archive, voidFrom: this.voidFrom };
    const oldNewest = this.newest;
    const listing = this.#watch.scan((name, voidFrom) => {
      if (read.archive?.name !== name || read.voidFrom !== voidFrom) {
        // A rollback to before the first snapshot leaves nothing of an archive.
        const archive =
          voidFrom === 1 ? undefined : readNamedArchive(join(this.directory, name), (voidFrom ?? Infinity) - 1);
        read = { archive, voidFrom };
      }
      return read.archive?.through ?? 0;
    });
    this.newest = listing.newest;
    if (listing.isAppended) return;
    const oldId = oldNewest > this.through ? listing.oldHead.id : this.archive && bareHex(this.archive.last.id);
    const archive = listing.archive === undefined ? undefined : read.archive;
    this.voidFrom = listing.voidFrom;
    this.generation++;
    this.source.releaseAll();
    if (archive !== this.archive) {
      this.archive = archive;
      this.archived = this.#listArchived();
      this.through = archive?.through ?? 0;
      this.#onForget?.(false);
    }
    // An id covers every file before it, so if the old end of the chain is still there, all that was read still holds.
    const id = oldNewest > this.through ? listing.oldHead.idNow : this.#archivedId(oldNewest);
    if (oldNewest === 0 || (oldNewest <= this.newest && id !== undefined && id === oldId)) return;
    this.branch++;
    this.forget();
  }

  #archivedId(sequence: number): string | undefined {
    try {
      const record = this.archived.withSequence(sequence);
      return record && bareHex(record.id);
    } catch (error) {
      // Whoever needs that record will meet the error again.
      if (error instanceof AldbaranError) return undefined;
      throw error;
    }
  }

  #listArchived(): ArchivedRecords {
    return new ArchivedRecords(this.archive, () => this.source.fileOf(this.through), this.#maxFooterBytes / 2);
  }

  /** Drops all that was read. */
  forget(): void {
    this.source.releaseAll();
    this.#footers.clear();
    this.#vouched = new WeakSet();
    this.#onForget?.(true);
  }

  pathOf(sequence: number): string {
    if (this.archive && sequence <= this.through) return join(this.directory, this.archive.name);
    return this.#watch.pathOf(sequence, this.voidFrom);
  }

  /** Of a snapshot after the archive. */
  footer(sequence: number): Footer {
    let footer = this.#footers.get(sequence);
    if (footer) return footer;
    footer = readFooter(this.source.fileOf(sequence));
    if (footer.sequence !== sequence) throw foreignFile(this.pathOf(sequence), `it is snapshot ${footer.sequence}`);
    this.#footers.set(sequence, footer);
    return footer;
  }

  /** The snapshots still known, archived or not. They are numbered from 0 without gaps, for searching. */
  get count(): number {
    return this.archived.length + this.newest - this.through;
  }

  recordAt(index: number): SnapshotRecord {
    return this.archived.at(index) ?? this.footer(this.through + 1 + index - this.archived.length);
  }

  /** `undefined` if the snapshot is dropped or still to come. */
  recordOf(sequence: number): SnapshotRecord | undefined {
    if (sequence > this.through) return sequence <= this.newest ? this.footer(sequence) : undefined;
    return this.archived.withSequence(sequence);
  }

  /** The newest file. */
  head(): SnapshotRecord | undefined {
    if (this.newest === 0) return undefined;
    this.vouch(this.newest);
    const head = this.recordOf(this.newest);
    if (!head) throw this.blame([this.newest], `it lacks snapshot ${this.newest}, which a rollback returns to`);
    return head;
  }

  /** The record of a file that another needs. */
  neededRecord(sequence: number): SnapshotRecord {
    const record = sequence > this.through ? this.footer(sequence) : this.recordOf(sequence);
    if (!record) throw this.blame([sequence], `it lacks snapshot ${sequence}, which a later one needs`);
    return record;
  }

  /** The last file with a tree before this one. */
  baseOf({ base, sequence }: SnapshotRecord): SnapshotRecord | undefined {
    const record = base === 0 ? undefined : this.neededRecord(base);
    if (record && !record.hasTree) throw this.blame([sequence, base], `snapshot ${base} has no tree to build on`);
    return record;
  }

  /** Whether a snapshot file follows the one before it; `undefined` if there is no such pair. */
  #isLinked(sequence: number): boolean | AldbaranError | undefined {
    if (sequence <= this.through || sequence > this.newest) return undefined;
    try {
      const previous = this.recordOf(sequence - 1);
      if (!previous) return undefined;
      const footer = this.footer(sequence);
      const isAlike = footer.suiteName === previous.suiteName;
      return equalHashes(previous.id, footer.predecessor) && canFollow(previous, footer) && isAlike;
    } catch (error) {
      if (isFileFault(error)) return error;
      throw error;
    }
  }

  /** Of two files that do not fit together, blames the one that fits its other neighbour less. */
  #brokenLink(sequence: number): AldbaranError {
    const [earlier, later] = [this.pathOf(sequence - 1), this.pathOf(sequence)];
    const [before, after] = [this.#isLinked(sequence - 1), this.#isLinked(sequence + 1)];
    return before === false || after === true
      ? foreignFile(earlier, `${later} follows another file`)
      : foreignFile(later, `it does not follow ${earlier}`);
  }

  /** Throws unless the file that holds the sequence fits its neighbours. One of the two may be unreadable. */
  vouch(sequence: number): void {
    const subject = sequence <= this.through ? this.archived : this.footer(sequence);
    if (this.#vouched.has(subject)) return;
    const own = Math.max(sequence, this.through);
    const links = [this.#isLinked(own), this.#isLinked(own + 1)];
    if (links.includes(false)) throw this.#brokenLink(own + links.indexOf(false));
    const fault = links.find((link) => link instanceof AldbaranError);
    if (fault && !links.includes(true)) throw fault;
    this.#vouched.add(subject);
  }

  /** The error for bad data in one of these snapshots. A foreign file among them is the likelier cause. */
  blame(sequences: readonly number[], problem: string): AldbaranError {
    for (const sequence of sequences) {
      try {
        this.vouch(sequence);
      } catch (error) {
        if (isFileFault(error) && error.code === 'FOREIGN_FILE') return error;
      }
    }
    return corruptFile([...new Set(sequences.map((sequence) => this.pathOf(sequence)))].join(' or '), problem);
  }

  close(): void {
    this.source.isClosed = true;
    this.generation++;
    this.branch++;
    this.forget();
  }
}
