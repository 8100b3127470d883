// A snapshot while it is written: its journal grows with each commit, and the streams and the footer end it.
import { copyBytes } from '../../commitment/bits.js';
import { ByteReader } from '../../commitment/varint.js';
import type { Address } from '../format/address.js';
import type { Chain } from '../reader/chain.js';
import { defer } from '../../runtime/promises.js';
import { asStoreError, corruptFile } from '../format/faults.js';
import { skipBytes, takeBytes, totalBytes, type WritableFile } from '../directory/file-layer.js';
import { encodeFooter, readSection } from '../format/footer.js';
import { readRowAt, type ByteSource } from '../format/journal.js';
import { temporaryPath } from '../directory/names.js';
import {
  addDigests,
  JOURNAL_STREAM,
  PAGE_BYTES,
  PAGE_PAYLOAD_BYTES,
  paddedLength,
  sealedLength,
  sealPages,
} from '../format/pages.js';
import type { CommitRecord, SnapshotRecord } from '../format/record.js';
import { readRow, type Row } from '../format/rows.js';
import type { Store } from './store.js';
import { planBatches, writeBatches, type SealedStreams } from './stream-writes.js';

/** Below this, sealing an append here is cheaper than asking other threads. */
const SEALER_BYTES = 256 * 1024;

export interface SealedPages {
  pages: Uint8Array[];
  digest: number;
  release(): void;
}

/** Seals the first `length` payload bytes, whole pages, of `head` followed by the rows being appended. */
export type PageSealer = (job: { head: Uint8Array; length: number; firstPage: number }) => Promise<SealedPages>;

export interface DraftContents {
  commits: readonly CommitRecord[];
  rootAddress: Address | undefined;
  /** In ascending order. */
  groups: readonly SealedStreams[];
}

/** What a draft needs from its writer. */
export interface DraftContext {
  store: Store;
  chain: Chain;
  sequence: number;
  isAligned(bytes: Uint8Array): boolean;
  /** Settles when this draft may open its file. */
  turn: Promise<unknown>;
  previous: Pick<Draft, 'id' | 'done'>;
  /** Moves the synced file into the chain. */
  publish(path: string, record: SnapshotRecord, fileBytes: number): Promise<void>;
  onFailure(error: Error): void;
}

export class Draft {
  readonly sequence: number;
  /** Payload bytes appended so far, which is the next row's offset. */
  journalLength = 0;

  readonly #context: Omit<DraftContext, 'previous'>;
  /** Dropped once used, or each draft would keep all before it alive. */
  #previous: DraftContext['previous'] | undefined;
  readonly #path: string;
  readonly #id = defer<Uint8Array>();
  readonly #done = defer<void>();
  #file: WritableFile | undefined;
  /** The journal's bytes after its last whole page. Replaced, never changed. */
  #tail: Uint8Array = new Uint8Array(0);
  #digest = 0;
  /** The file's steps run one after another. Never rejects. */
  #queue: Promise<unknown> = Promise.resolve();
  #journalWritten = this.#queue;
  #failure: Error | undefined;
  #isDurable = false;

  constructor({ previous, ...context }: DraftContext) {
    this.#context = context;
    this.#previous = previous;
    this.sequence = context.sequence;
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
      const error =
        this.#failure ?? asStoreError(cause, `write snapshot ${this.sequence} in ${this.#context.store.directory}`);
      if (!this.#failure) this.#context.onFailure(error);
      throw error;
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

  #seal(pieces: readonly Uint8Array[], firstPage: number): SealedPages {
    const pages = Buffer.allocUnsafe(sealedLength(totalBytes(pieces)));
    const digest = sealPages(pages, pieces, { sequence: this.sequence, stream: JOURNAL_STREAM, firstPage });
    return { pages: [pages], digest, release: () => undefined };
  }

  /** `rows` are read only during the call. Resolves when they are written, which is not yet durable. */
  appendJournal(rows: readonly Uint8Array[], sealer?: PageSealer): Promise<void> {
    const head = this.#tail;
    const rowBytes = totalBytes(rows);
    const firstPage = (this.journalLength - head.length) / PAGE_PAYLOAD_BYTES;
    const length = Math.floor((head.length + rowBytes) / PAGE_PAYLOAD_BYTES) * PAGE_PAYLOAD_BYTES;
    const pieces = [head, ...rows];
    this.#tail = new Uint8Array(Buffer.concat(skipBytes(pieces, length)));
    this.journalLength += rowBytes;
    if (length === 0) return this.#failure ? Promise.reject(this.#failure) : Promise.resolve();

    const isShared = sealer !== undefined && rowBytes >= SEALER_BYTES;
    const sealing = isShared
      ? sealer({ head, length, firstPage })
      : Promise.resolve(this.#seal(takeBytes(pieces, length), firstPage));
    sealing.catch(() => undefined);
    const written = this.#enqueue(async () => {
      const sealed = await sealing;
      const { pages, digest } = sealed;
      try {
        this.#digest = addDigests(this.#digest, digest);
        await (
          await this.#open()
        ).write(pages, firstPage * PAGE_BYTES, isShared && pages.every((bytes) => this.#context.isAligned(bytes)));
      } finally {
        sealed.release();
      }
    });
    this.#journalWritten = this.#queue;
    return written;
  }

  /** Any appended row, also while and after the draft is finished. The caller owns it. */
  async readRow(offset: number): Promise<Row> {
    const tail = { bytes: this.#tail, start: this.journalLength - this.#tail.length };
    if (offset < tail.start) await this.#journalWritten;
    const { chain } = this.#context;
    const read = (source: ByteSource): Row => {
      const { key, value } = readRow(new ByteReader(readRowAt(source, offset), source.fail));
      return { key: copyBytes(key), value: value && copyBytes(value) };
    };
    if (offset < tail.start && this.#isDurable) return chain.attempt(() => read(chain.source(this.sequence)));
    const fail = (problem: string): Error => corruptFile(this.#path, problem);
    const section = { sequence: this.sequence, stream: JOURNAL_STREAM, position: 0, length: tail.start };
    const span: ByteSource['span'] = (from, ahead) => {
      if (from >= tail.start + tail.bytes.length) throw fail('a row runs past the end of the journal');
      if (from >= tail.start) return tail;
      if (this.#failure) throw this.#failure;
      return readSection(this.#file!, section, { from, to: from + ahead }, fail);
    };
    return read({ span, fail });
  }

  /** Resolves when the snapshot is durable. However it settles, the streams' buffers are then free. */
  finish(contents: Promise<DraftContents>): Promise<void> {
    contents.catch(() => undefined);
    return this.#enqueue(async () => {
      const { record, fileBytes } = await this.#writeEnd(await this.#unlessDropped(contents));
      await this.#unlessDropped(this.#previous!.done);
      this.#previous = undefined;
      await this.#context.publish(this.#path, record, fileBytes);
      this.#isDurable = true;
      await this.#close();
      this.#done.resolve();
    });
  }

  async #writeEnd({
    commits,
    rootAddress,
    groups,
  }: DraftContents): Promise<{ record: SnapshotRecord; fileBytes: number }> {
    const { sequence, journalLength } = this;
    if (commits.at(-1)?.journalEnd !== journalLength) throw new Error('the commits do not end where the journal does');
    const lastPage = Math.floor(journalLength / PAGE_PAYLOAD_BYTES);
    const tail = this.#seal([this.#tail], lastPage);
    const digest = groups.reduce((sum, group) => addDigests(sum, group.digest), addDigests(this.#digest, tail.digest));
    const fields = { sequence, commits, rootAddress, suiteName: this.#context.chain.suite.name };
    const predecessor = await this.#unlessDropped(this.#previous!.id);
    const { bytes, id } = encodeFooter({ ...fields, predecessor, digest }, groups);
    this.#id.resolve(id);

    const batches = planBatches(groups, paddedLength(journalLength), this.#context.isAligned);
    const bodyBytes = batches.at(-1)?.end ?? paddedLength(journalLength);
    const file = await this.#open();
    await writeBatches(file, [
      { buffers: tail.pages, position: lastPage * PAGE_BYTES, end: sealedLength(journalLength), isDirect: false },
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
