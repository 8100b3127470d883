// A file while it is written: its journal grows with each commit, and the streams and the footer end it.
import { defer } from '../../runtime/promises.js';
import { totalBytes, type WritableFile } from '../directory/file-layer.js';
import { temporaryPath } from '../directory/names.js';
import type { LockedDirectory } from '../directory/locked-directory.js';
import { JOURNAL_STREAM } from '../format/address.js';
import { asStoreError, corruptFile } from '../format/faults.js';
import { encodeFooter } from '../format/footer.js';
import { addDigests, checkPage, PAGE_BYTES, PAGE_PAYLOAD_BYTES, paddedLength, sealedLength } from '../format/pages.js';
import type { RecordFields, SnapshotRecord } from '../format/record.js';
import { readJournalUnchecked } from '../reader/unchecked.js';
import type { LentJournal } from './lent-journal.js';
import { findPage, JournalPages, type JournalPart } from './journal-pages.js';
import { type Batch, planBatches, writeBatches, type SealedStreams } from './stream-writes.js';

/** A smaller append is cheaper through the page cache. */
const MIN_DIRECT_BYTES = 256 * 1024;

export interface DraftContents extends Omit<RecordFields, 'sequence' | 'base' | 'isIndexed'> {
  /** The streams after those that were written already, in ascending order. */
  groups: readonly SealedStreams[];
}

/** What a draft needs from its writer. */
export interface DraftContext {
  store: LockedDirectory;
  suiteName: string;
  sequence: number;
  base: number;
  journalStart: number;
  isAligned(bytes: Uint8Array): boolean;
  /** Settles when this draft may open its file. */
  turn: Promise<unknown>;
  previous: Pick<FileDraft, 'id' | 'done'>;
  /** Moves the synced file into the chain. */
  publish(path: string, record: SnapshotRecord, fileBytes: number): Promise<void>;
  /** Returns the writer's first failure, so that a caller who has heard of that has heard of all. */
  onFailure(error: Error): Error;
}

export class FileDraft {
  readonly sequence: number;
  /** Where its rows begin in the journal of its stretch. */
  readonly journalStart: number;
  isDurable = false;

  readonly #context: Omit<DraftContext, 'previous'>;
  /** Dropped once used, or each draft would keep all before it alive. */
  #previous: DraftContext['previous'] | undefined;
  readonly #path: string;
  readonly #id = defer<Uint8Array>();
  readonly #done = defer<void>();
  #file: WritableFile | undefined;
  readonly #journal: JournalPages;
  /** The file's steps run one after another. Never rejects. */
  #queue: Promise<unknown> = Promise.resolve();
  #failure: Error | undefined;
  /** What the footer needs of the streams so far, and where they end. */
  readonly #streams: Omit<SealedStreams, 'pages'>[] = [];
  #streamsEnd: number | undefined;

  constructor({ previous, ...context }: DraftContext) {
    this.#context = context;
    this.#previous = previous;
    this.sequence = context.sequence;
    this.journalStart = context.journalStart;
    this.#journal = new JournalPages(context.sequence);
    this.#path = temporaryPath(context.store.directory, String(this.sequence));
  }

  get id(): Promise<Uint8Array> {
    return this.#id.promise;
  }

  /** Resolves when the snapshot is durable. */
  get done(): Promise<void> {
    return this.#done.promise;
  }

  #enqueue(step: () => Promise<void>): Promise<void> {
    const result = this.#queue.then(step).catch((cause: unknown) => {
      const action = `write snapshot ${this.sequence} in ${this.#context.store.directory}`;
      throw this.#failure ?? this.#context.onFailure(asStoreError(cause, action));
    });
    this.#queue = result.catch(() => undefined);
    return result;
  }

  /** Waits for something outside this draft, unless the draft is dropped first. */
  async #unlessDropped<T>(promise: Promise<T>): Promise<T> {
    const result = await Promise.race([promise, this.done]);
    if (this.#failure) throw this.#failure;
    return result as T;
  }

  async #open(): Promise<WritableFile> {
    if (this.#failure) throw this.#failure;
    if (this.#file) return this.#file;
    await this.#unlessDropped(this.#context.turn);
    return (this.#file = await this.#context.store.files.create(this.#path));
  }

  /** Resolves when the parts' pages are written, which is not yet durable. However it settles, they are then free. */
  appendJournal(parts: readonly JournalPart[], isCached = false): Promise<void> {
    const run = this.#journal.append(parts);
    const { firstPage, buffers } = run;
    if (buffers.length === 0) return this.#failure ? Promise.reject(this.#failure) : Promise.resolve();
    const isDirect =
      !isCached && totalBytes(buffers) >= MIN_DIRECT_BYTES && buffers.every((bytes) => this.#context.isAligned(bytes));
    this.#journal.unwritten.add(run);
    return this.#enqueue(async () => (await this.#open()).write(buffers, firstPage * PAGE_BYTES, isDirect)).finally(
      () => this.#journal.unwritten.delete(run),
    );
  }

  /** Up to `length` bytes of the journal, as `readJournalUnchecked` gives them. Undefined while they are in memory. */
  readUnchecked(offset: number, length: number): Uint8Array | undefined {
    const to = Math.min(offset + length, this.#journal.writtenLength);
    return offset < to && this.#file && !this.#failure ? readJournalUnchecked(this.#file, offset, to) : undefined;
  }

  /** The journal so far, for another thread. */
  lend(): LentJournal {
    const { length, writtenLength, unwritten, tail } = this.#journal;
    const { sequence, journalStart } = this;
    return {
      sequence,
      journalStart,
      path: this.#path,
      length,
      writtenLength,
      unwritten: [...unwritten],
      tail: tail.slice(),
    };
  }

  get hasStreams(): boolean {
    return this.#streamsEnd !== undefined;
  }

  /** Writes the next streams, ahead of the contents. The last append has come. However it settles, their pages are then free. */
  writeStreams(groups: readonly SealedStreams[]): Promise<void> {
    const batches = this.#layOut(groups);
    return this.#enqueue(async () => writeBatches(await this.#open(), batches));
  }

  #layOut(groups: readonly SealedStreams[]): Batch[] {
    const start = this.#streamsEnd ?? paddedLength(this.#journal.length);
    const batches = planBatches(groups, start, this.#context.isAligned);
    for (const { streams, lengths, digest } of groups) this.#streams.push({ streams, lengths, digest });
    this.#streamsEnd = batches.at(-1)?.end ?? start;
    return batches;
  }

  /** The payload of any page of the journal so far, until the draft is durable. It is good until the next append. */
  readJournalPage(page: number): Uint8Array {
    const inMemory = findPage(this.#journal, page);
    if (inMemory) return inMemory;
    if (this.#failure) throw this.#failure;
    const bytes = this.#file!.read(page * PAGE_BYTES, PAGE_BYTES);
    const place = { sequence: this.sequence, stream: JOURNAL_STREAM, firstPage: page };
    checkPage(bytes, 0, PAGE_PAYLOAD_BYTES, place, (problem) => corruptFile(this.#path, problem));
    return bytes.subarray(0, PAGE_PAYLOAD_BYTES);
  }

  /**
   * Resolves when the file is durable. However it settles, the streams' buffers are then free.
   * The last append comes before `contents` resolves.
   */
  async finish(contents: Promise<DraftContents>): Promise<void> {
    await Promise.race([contents, this.done]).catch(() => undefined);
    return this.#enqueue(async () => {
      const { record, fileBytes } = await this.#writeEnd(await this.#unlessDropped(contents));
      await this.#unlessDropped(this.#previous!.done);
      this.#previous = undefined;
      await this.#context.publish(this.#path, record, fileBytes);
      this.isDurable = true;
      await this.#close();
      this.#done.resolve();
    });
  }

  async #writeEnd({ groups, ...contents }: DraftContents): Promise<{ record: SnapshotRecord; fileBytes: number }> {
    const { sequence, base, suiteName } = this.#context;
    const journalLength = this.#journal.length;
    if (contents.commits.at(-1)?.journalEnd !== this.journalStart + journalLength) {
      throw new Error('the commits do not end where the journal does');
    }
    const tail = this.#journal.finish();
    const batches = this.#layOut(groups);
    const digest = this.#streams.reduce((sum, group) => addDigests(sum, group.digest), this.#journal.digest);
    const fields = { ...contents, sequence, base, isIndexed: true, suiteName };
    const predecessor = await this.#unlessDropped(this.#previous!.id);
    const { bytes, id } = encodeFooter({ ...fields, predecessor, digest }, this.#streams);
    this.#id.resolve(id);

    const bodyBytes = this.#streamsEnd!;
    const file = await this.#open();
    await writeBatches(file, [
      {
        buffers: tail.buffers,
        position: tail.firstPage * PAGE_BYTES,
        end: sealedLength(journalLength),
        isDirect: false,
      },
      ...batches,
      { buffers: [bytes], position: bodyBytes, end: bodyBytes + bytes.length, isDirect: false },
    ]);
    await file.sync();
    return { record: { ...fields, id }, fileBytes: bodyBytes + bytes.length };
  }

  async #close(): Promise<void> {
    const file = this.#file;
    this.#file = undefined;
    await file?.close();
  }

  /** Fails all that is still to do with the error. Resolves when the temporary file is gone; never rejects. */
  drop(error: Error): Promise<unknown> {
    if (this.#failure) return this.#queue;
    this.#failure = error;
    this.#id.reject(error);
    this.#done.reject(error);
    const discard = async (): Promise<void> => {
      if (this.#file) await this.#close().finally(() => this.#context.store.files.remove(this.#path));
    };
    return (this.#queue = this.#queue.then(discard).catch(() => undefined));
  }
}
