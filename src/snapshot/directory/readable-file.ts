// Synchronous reads: from the page cache they cost a tenth of a trip through the thread pool.
import { closeSync, fstatSync, openSync, readSync, statSync } from 'node:fs';
import { findAddon } from '../../addon/addon.js';
import { asStoreError, corruptFile, missingFile, systemCode } from '../format/faults.js';

/**
 * Where reads should start in a large buffer. The C library puts those 16 bytes past a page boundary, and on Zen 3 the
 * system's copy of a page to such an address is several times slower.
 */
export const READ_OFFSET = 48;

/** Its contents are arbitrary. */
export function allocateFresh(length: number): Uint8Array {
  return new Uint8Array(Buffer.allocUnsafeSlow(length).buffer, 0, length);
}

export class ReadableFile {
  readonly path: string;
  readonly #descriptor: number;

  constructor(path: string) {
    this.path = path;
    try {
      this.#descriptor = openSync(path, 'r');
    } catch (error) {
      throw systemCode(error) === 'ENOENT' ? missingFile(path) : asStoreError(error, `open ${path}`);
    }
  }

  size(): number {
    return fstatSync(this.#descriptor).size;
  }

  read(position: number, length: number, allocate = allocateFresh): Uint8Array {
    return readExactly(this.#descriptor, this.path, position, allocate(length));
  }

  readInto(target: Uint8Array, start: number, position: number, length: number): void {
    readExactly(this.#descriptor, this.path, position, target, start, length);
  }

  /** A hint, so that the disk works while the caller does something else. */
  willRead(position: number, length: number): void {
    findAddon()?.willRead?.(this.#descriptor, position, length);
  }

  /** Whether its name is gone, or leads to another file. */
  isRemoved(): boolean {
    try {
      return statSync(this.path).ino !== fstatSync(this.#descriptor).ino;
    } catch {
      return true;
    }
  }

  close(): void {
    closeSync(this.#descriptor);
  }
}

export function readExactly(
  descriptor: number,
  path: string,
  position: number,
  bytes: Uint8Array,
  start = 0,
  length = bytes.length,
): Uint8Array {
  try {
    for (let done = 0; done < length;) {
      const count = readSync(descriptor, bytes, start + done, Math.min(length - done, 2 ** 30), position + done);
      if (count === 0) throw corruptFile(path, 'it is cut short');
      done += count;
    }
  } catch (error) {
    throw asStoreError(error, `read ${path}`);
  }
  return bytes;
}

export function withFile<T>(path: string, use: (file: ReadableFile) => T): T {
  const file = new ReadableFile(path);
  try {
    return use(file);
  } finally {
    file.close();
  }
}
