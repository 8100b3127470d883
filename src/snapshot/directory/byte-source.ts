// The files that a reader holds open: a bounded number, and none for long after it was removed.
import { LRUCache } from 'lru-cache';
import { AldbaranError } from '../../errors.js';
import { ReadableFile } from './readable-file.js';

const DEFAULT_OPEN_FILES = 64;
/** A removed file keeps its space while it is open, so even an idle reader looks for those this often. */
const RELEASE_EVERY_MS = 500;

export class ByteSource {
  isClosed = false;
  readonly #directory: string;
  readonly #pathOf: (sequence: number) => string;
  readonly #files: LRUCache<number, ReadableFile>;
  #releaseTimer: NodeJS.Timeout | undefined;

  constructor(directory: string, pathOf: (sequence: number) => string, maxOpenFiles = DEFAULT_OPEN_FILES) {
    this.#directory = directory;
    this.#pathOf = pathOf;
    this.#files = new LRUCache({ maxSize: maxOpenFiles, sizeCalculation: () => 1, dispose: (file) => file.close() });
  }

  /** The file that ends with the sequence. Valid until the next call, or until the caller yields to the event loop. */
  fileOf(sequence: number): ReadableFile {
    let file = this.#files.get(sequence);
    if (!file) {
      this.checkOpen();
      this.#files.set(sequence, (file = new ReadableFile(this.#pathOf(sequence))));
      this.#releaseTimer ??= setInterval(() => this.#releaseRemoved(), RELEASE_EVERY_MS).unref();
    }
    return file;
  }

  #releaseRemoved(): void {
    for (const [key, file] of Array.from(this.#files.entries())) if (file.isRemoved()) this.#files.delete(key);
    if (this.#files.size === 0) this.releaseAll();
  }

  releaseAll(): void {
    this.#files.clear();
    clearInterval(this.#releaseTimer);
    this.#releaseTimer = undefined;
  }

  checkOpen(): void {
    if (this.isClosed) throw new AldbaranError('CLOSED', `The history of ${this.#directory} is closed`);
  }
}
