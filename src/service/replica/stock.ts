// The publisher's knowledge of which files the bucket has, and the work of adding and removing them.
import { open } from 'node:fs/promises';
import { join } from 'node:path';
import { HASH_BYTES } from '../../commitment/constants.js';
import { asStoreError, foreignFile, missingFile, systemCode } from '../../snapshot/format/faults.js';
import { verifyFile, type ChainFile } from '../../snapshot/writer/mirror.js';
import { settleAll } from '../../runtime/promises.js';
import { TRAILER_BYTES } from '../../snapshot/format/trailer.js';
import type { Bucket, BucketEntry } from './bucket.js';
import { isFileObject, labelOf, objectName } from './head.js';

const READ_BYTES = 512 * 1024;
/** New snapshots wait for no more removals than these. */
const REMOVALS_PER_ROUND = 16;
/** How long an object that the bucket lost may go unnoticed. */
const SURVEY_EVERY_MS = 30_000;

/** Reads through one descriptor, so that a compaction or a rollback cannot change the file half way. */
export async function* readVerified(directory: string, file: ChainFile): AsyncGenerator<Uint8Array> {
  const path = join(directory, file.name);
  const handle = await open(path).catch((error) => {
    throw systemCode(error) === 'ENOENT' ? missingFile(path) : asStoreError(error, `open ${path}`);
  });
  try {
    const { id } = await verifyFile(path);
    const { buffer } = await handle.read(Buffer.alloc(HASH_BYTES), 0, HASH_BYTES, file.bytes - TRAILER_BYTES);
    if (id !== file.id || buffer.toString('hex') !== id) throw foreignFile(path, 'it was replaced');
    yield* handle.createReadStream({ start: 0, highWaterMark: READ_BYTES, autoClose: false });
  } catch (error) {
    throw asStoreError(error, `read ${path}`);
  } finally {
    await handle.close();
  }
}

export class Stock {
  readonly #bucket: Bucket;
  #whole = new Set<string | undefined>();
  /** Those of the last survey that may be superseded. */
  #candidates: BucketEntry[] = [];
  #surveyedAtMs = -Infinity;

  constructor(bucket: Bucket) {
    this.#bucket = bucket;
  }

  get isStale(): boolean {
    return performance.now() - this.#surveyedAtMs > SURVEY_EVERY_MS;
  }

  markStale(): void {
    this.#surveyedAtMs = -Infinity;
  }

  async survey(): Promise<void> {
    const all = await this.#bucket.list();
    // Unfinished uploads go first, as the next one may need their room.
    for (const entry of all) if (entry.name === undefined) await entry.remove();
    const entries = all.filter(({ name }) => name !== undefined && isFileObject(name));
    this.#whole = new Set(entries.filter(({ isWhole }) => isWhole).map(({ name }) => name));
    this.#candidates = entries;
    this.#surveyedAtMs = performance.now();
  }

  has({ id }: ChainFile): boolean {
    return this.#whole.has(objectName(id));
  }

  async add(file: ChainFile, content: AsyncIterable<Uint8Array>): Promise<void> {
    const name = objectName(file.id);
    await this.#bucket.write(name, JSON.stringify(labelOf(file)), content);
    this.#whole.add(name);
  }

  /** Removes some of what is not among the files, and says whether that was all. */
  async sweep(files: readonly ChainFile[]): Promise<boolean> {
    if (this.#candidates.length === 0) return true;
    const wanted = new Set<string | undefined>(files.map(({ id }) => objectName(id)));
    this.#candidates = this.#candidates.filter(({ name }) => !wanted.has(name));
    const batch = this.#candidates.splice(0, REMOVALS_PER_ROUND);
    for (const { name } of batch) this.#whole.delete(name);
    await settleAll(batch.map((entry) => entry.remove()));
    return this.#candidates.length === 0;
  }
}
