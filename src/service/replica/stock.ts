// The publisher's knowledge of which files the bucket has, and the work of adding and removing them.
import { join } from 'node:path';
import { bareHex } from '../../runtime/hex.js';
import { ReadableFile } from '../../snapshot/directory/readable-file.js';
import { foreignFile } from '../../snapshot/format/faults.js';
import { verifyFile, type ChainFile } from '../../snapshot/writer/mirror.js';
import { settleAll } from '../../runtime/promises.js';
import { readTrailer } from '../../snapshot/format/trailer.js';
import { MAX_CHUNK_BYTES, type Bucket, type BucketEntry } from './bucket.js';
import { isFileObject, labelOf, objectName } from './head.js';

/** New snapshots wait for no more removals than these. */
const REMOVALS_PER_ROUND = 16;
/** How long an object that the bucket lost may go unnoticed. */
const SURVEY_EVERY_MS = 30_000;

/** Reads through one descriptor, so that a compaction or a rollback cannot change the file half way. */
export async function* readVerified(directory: string, file: ChainFile): AsyncGenerator<Uint8Array> {
  const path = join(directory, file.name);
  const source = new ReadableFile(path);
  try {
    const { id } = await verifyFile(path);
    if (id !== file.id || bareHex(readTrailer(source).id) !== id) throw foreignFile(path, 'it was replaced');
    for (let at = 0; at < file.bytes; at += MAX_CHUNK_BYTES) {
      yield source.read(at, Math.min(MAX_CHUNK_BYTES, file.bytes - at));
    }
  } finally {
    source.close();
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
