// Which snapshots a directory holds, in which files, and whether they form one chain.
import { join } from 'node:path';
import { LRUCache } from 'lru-cache';
import { equalHashes } from '../../commitment/bits.js';
import { AldbaranError } from '../../errors.js';
import { corruptFile, foreignFile, isFileFault } from '../format/faults.js';
import { readFooter, type Footer } from '../format/footer.js';
import { ArchivedRecords } from './archived-records.js';
import { readNamedArchive, type NamedArchive } from './cut-archive.js';
import { ReadableFile } from './readable-file.js';
import { canFollow, type SnapshotRecord } from '../format/record.js';
import { DirectoryWatch } from './watch.js';

const DEFAULT_OPEN_FILES = 64;
const DEFAULT_FOOTER_BYTES = 24 * 2 ** 20;
/** A walk goes back and forth between neighbours, so a few footers stay whatever the bound. */
const MIN_FOOTERS = 4;
/** The key of the archive among the open files; no snapshot has this sequence. */
const ARCHIVE_KEY = 0;
/** A removed file keeps its space while it is open, so even an idle reader looks for those this often. */
const RELEASE_EVERY_MS = 500;

/** What a parsed footer takes in memory. */
function footerBytes(footer: Footer): number {
  return 1500 + 250 * footer.commits.length + 18 * footer.streams.length;
}

export class Catalog {
  readonly directory: string;
  /** Rises when a compaction or a rollback may have changed what an address or a version means. */
  generation = 0;
  /** Less the snapshots that a rollback has voided. */
  archive: NamedArchive | undefined;
  archived: ArchivedRecords;
  /** Sequences up to here are in the archive or dropped; those after it, up to `newest`, have a file each. */
  through = 0;
  newest = 0;
  voidFrom: number | undefined;
  isClosed = false;

  readonly #watch: DirectoryWatch;
  readonly #files: LRUCache<number, ReadableFile>;
  readonly #footers: LRUCache<number, Footer>;
  #vouched = new WeakSet<object>();
  readonly #maxFooterBytes: number;
  #releaseTimer: NodeJS.Timeout | undefined;

  constructor(directory: string, maxOpenFiles = DEFAULT_OPEN_FILES, maxFooterBytes = DEFAULT_FOOTER_BYTES) {
    this.#maxFooterBytes = maxFooterBytes;
    this.archived = this.#listArchived();
    const share = Math.ceil(maxFooterBytes / MIN_FOOTERS) + 1;
    const sizeCalculation = (footer: Footer): number => Math.min(share, footerBytes(footer));
    this.#footers = new LRUCache({ maxSize: MIN_FOOTERS * share, sizeCalculation });
    this.directory = directory;
    this.#watch = new DirectoryWatch(directory);
    this.#files = new LRUCache({ maxSize: maxOpenFiles, sizeCalculation: () => 1, dispose: (file) => file.close() });
  }

  /** Catches up with the directory; cheap when nothing has changed. */
  refresh(): void {
    if (this.isClosed || !this.#watch.isCurrent()) this.rescan();
  }

  rescan(): void {
    this.#checkOpen();
    let read = { archive: this.archive, voidFrom: this.voidFrom };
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
    this.voidFrom = listing.voidFrom;
    this.archive = listing.archive === undefined ? undefined : read.archive;
    this.archived = this.#listArchived();
    this.through = this.archive?.through ?? 0;
    this.generation++;
    this.forget();
  }

  #listArchived(): ArchivedRecords {
    return new ArchivedRecords(this.archive, () => this.fileOf(this.through), this.#maxFooterBytes / 2);
  }

  /** Drops all that was read. */
  protected forget(): void {
    this.#files.clear();
    this.#footers.clear();
    this.#vouched = new WeakSet();
  }

  /** Catches up after an error, and says whether files that changed under the reader may explain it. */
  isOutdatedBy(error: unknown, generation: number): boolean {
    if (!isFileFault(error)) return false;
    this.rescan();
    if (this.generation !== generation) return true;
    // Once the file is replaced by a good one, nothing of the bad one may linger.
    this.forget();
    return false;
  }

  /** Runs a read, and again if a compaction or a rollback came in its way. */
  attempt<T>(read: () => T): T {
    for (;;) {
      const { generation } = this;
      try {
        return read();
      } catch (error) {
        if (!this.isOutdatedBy(error, generation)) throw error;
      }
    }
  }

  pathOf(sequence: number): string {
    if (this.archive && sequence <= this.through) return join(this.directory, this.archive.name);
    return this.#watch.pathOf(sequence, this.voidFrom);
  }

  /** Valid until the next call, which may close it, or until the caller yields to the event loop. */
  fileOf(sequence: number): ReadableFile {
    const key = sequence <= this.through ? ARCHIVE_KEY : sequence;
    let file = this.#files.get(key);
    if (!file) {
      this.#checkOpen();
      this.#files.set(key, (file = new ReadableFile(this.pathOf(sequence))));
      this.#releaseTimer ??= setInterval(() => this.#releaseRemoved(), RELEASE_EVERY_MS).unref();
    }
    return file;
  }

  #releaseRemoved(): void {
    for (const [key, file] of Array.from(this.#files.entries())) if (file.isRemoved()) this.#files.delete(key);
    if (this.#files.size > 0) return;
    clearInterval(this.#releaseTimer);
    this.#releaseTimer = undefined;
  }

  /** Of a snapshot after the archive. */
  footer(sequence: number): Footer {
    let footer = this.#footers.get(sequence);
    if (footer) return footer;
    footer = readFooter(this.fileOf(sequence));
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

  #checkOpen(): void {
    if (this.isClosed) throw new AldbaranError('CLOSED', `The history of ${this.directory} is closed`);
  }

  close(): void {
    this.isClosed = true;
    this.generation++;
    this.forget();
    clearInterval(this.#releaseTimer);
  }
}
